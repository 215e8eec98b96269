name: format1_run
network: {generator: barabasi-albert, seed: 1, nodes: 6, m: 1, largest_component: false, exact_centrality: false}
problem: init
budget: {red: 10N, black: 10N}
delta: {red: 5, black: 5}
opponent: {policy: uniform, label: uniform}
memory: infinite
steps: 3
trials: 5
seed: 1
policies:
- {policy: uniform, label: uniform}
- {policy: inner-central, label: =mine}
- {policy: horizon, label: horizon, step: last, tolerance: null, max_iterations: null}
