# The study's curing experiment, on the Facebook network.
network:
  dataset: facebook             # the real network, once `polya fetch facebook` has been run
  stand_in:                     # until then; every output says that it was used
    {generator: posts-and-users, users: 987, posts: 376, edges: 2425, seed: 1}
problem: curing
initial: 10                     # balls of each colour in each urn
budget: 10N                     # what each side spreads, at every step
steps: 100
trials: 500
control_variate: true           # narrower intervals from the same trials
seed: 1
policies: [gradient, uniform, inner-uniform, inner-central, layered-uniform,
           layered-central, dense-uniform, dense-central, all-central, horizon, tuned]
