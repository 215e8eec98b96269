name: format2_run
network: {file: kept_network.json, largest_component: false, exact_centrality: false}
problem: curing
budget: {red: 10N, black: 10N}
initial:
  red:
    between: [1, 20]
  black: {column: beds, times: 1}
opponent: {policy: uniform, label: uniform}
memory: infinite
steps: 3
trials: 5
seed: 1
schedule:
  red: {}
  black: {1: 0, 2: 1}
limits: {sites: 3, cap: 30, whole: true}
record: [trial_curves, node_curves]
sis: {beta: 0.15, recovery: 0.2}
policies:
- {policy: uniform, label: uniform}
- {policy: inner-central, label: =mine}
- policy: all-degree
  label: blind
  assumes: {network.missing_ties: 0.3}
