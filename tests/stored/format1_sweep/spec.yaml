name: format1_sweep
network: {generator: barabasi-albert, seed: 1, nodes: 6, m: 1, largest_component: false, exact_centrality: false}
problem: curing
initial: {red: 10, black: 10}
opponent: {policy: uniform, label: uniform}
steps: 3
trials: 5
seed: 1
policies:
- {policy: uniform, label: uniform}
- {policy: inner-central, label: =mine}
sweep:
  budget.black: [5N, 20N]
  memory: [1, 2]
