name: format2_sweep
network: {generator: barabasi-albert, seed: 1, nodes: 6, m: 1, largest_component: false, exact_centrality: false}
problem: init
budget: {red: 10N, black: 10N}
delta: {red: 5, black: 5}
opponent: {policy: uniform, label: uniform}
memory: infinite
steps: 3
trials: 4
seed: 1
replicates: 2
policies:
- {policy: inner-central, label: =mine}
- {policy: ranked, by: pagerank}
sweep:
  policies.*.top: [1, 3]
