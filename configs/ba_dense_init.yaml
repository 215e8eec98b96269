# The study's initialization experiment, on a dense Barabási–Albert graph of its size (100 nodes, 945 edges).
network: {generator: barabasi-albert, nodes: 100, m: 10, seed: 1}
problem: init
budget: 10N                     # what each side spreads, once
delta: 5                        # balls added by a draw
steps: 100
trials: 1000
seed: 1
policies: [gradient, uniform, inner-uniform, inner-central, layered-uniform,
           layered-central, dense-uniform, dense-central, all-central, horizon]
