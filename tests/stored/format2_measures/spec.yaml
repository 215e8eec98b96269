name: format2_measures
network: {file: kept_network.json, largest_component: false, exact_centrality: false}
problem: injection
budget: {red: 10N, black: 10N}
initial: {red: 10, black: 10}
delta: {red: 5, black: 5}
opponent: {policy: uniform, label: uniform}
memory: 2
steps: 4
trials: 5
seed: 1
schedule:
  red: {}
  black: {1: 1, 2: 0}
  repeat: 2
importance: {column: people, times: 1}
cost: {formula: 1 + (region == 'south')}
forget_initial: true
groups: {column: region}
measures: {at_risk: sum(susceptibility >= 0.6)}
control_variate: true
policies:
- {policy: uniform, label: uniform}
- policy: formula
  label: =mine
  score: people * exposure ** k
  amount: null
  with: {k: 2}
