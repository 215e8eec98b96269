# Does curing work better when the urns forget?
network:
  dataset: facebook
  stand_in: {generator: posts-and-users, users: 987, posts: 376, edges: 2425, seed: 1}
problem: curing
initial: 10
budget: 10N
steps: 100
trials: 500
control_variate: true           # narrower intervals from the same trials
policies: [uniform, inner-central, layered-central, all-central, horizon, tuned]
sweep: {memory: [1, 2, 5, 10, 20, 50, infinite]}
