# The study's curing experiment, on a sparse Barabási–Albert graph of its size (100 nodes, 99 edges).
network: {generator: barabasi-albert, nodes: 100, m: 1, seed: 1}
problem: curing
initial: 10                     # balls of each colour in each urn
budget: 10N                     # what each side spreads, at every step
steps: 100
trials: 500
control_variate: true           # narrower intervals from the same trials
seed: 1
policies: [gradient, uniform, inner-uniform, inner-central, layered-uniform,
           layered-central, dense-uniform, dense-central, all-central, horizon, tuned]
