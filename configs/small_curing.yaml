# The study's 8-node comparison. Its own graph is not available, so this is ours: two hubs and a triangle.
network: eight_nodes.csv
problem: curing
initial: 10
budget: 80
steps: 100
trials: 500
control_variate: true           # narrower intervals from the same trials
seed: 1
policies: [gradient, uniform, inner-uniform, inner-central, layered-uniform,
           layered-central, dense-uniform, dense-central, all-central, horizon, tuned]
