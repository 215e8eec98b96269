# What does a larger budget buy? Red keeps its 10N throughout.
network:
  dataset: facebook
  stand_in: {generator: posts-and-users, users: 987, posts: 376, edges: 2425, seed: 1}
problem: init
budget: 10N
delta: 5
steps: 100
trials: 500
policies: [gradient, uniform, inner-central, layered-central, horizon]
sweep: {budget.black: [2.5N, 5N, 10N, 20N, 40N]}
