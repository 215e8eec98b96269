# How many sites are enough? Every policy spends the same budget, at no more than that many nodes.
network:
  dataset: facebook
  stand_in: {generator: posts-and-users, users: 987, posts: 376, edges: 2425, seed: 1}
problem: init
budget: 10N
delta: 5
steps: 100
trials: 0                       # the curves are exact
policies: [horizon, gradient, layered-central, all-degree]
sweep: {limits.sites: [5, 10, 20, 50, 100, 200, 400]}
