# What does it cost not to know the edges? Every policy plays on the whole network, against an even red.
network:
  dataset: facebook
  stand_in: {generator: posts-and-users, users: 987, posts: 376, edges: 2425, seed: 1}
problem: init
budget: 10N
delta: 5
steps: 100
trials: 0                       # the curves are exact
replicates: 5                   # each draws anew which edges are unknown
policies:
  - {policy: horizon, label: horizon on a partial map, assumes: {network.missing_ties: 0}}
  - {policy: layered-central, assumes: {network.missing_ties: 0}}
  - horizon                     # knows every edge, and where red is
  - equilibrium                 # knows every edge, and needs no guess about red
  - {policy: ranked, by: acquaintance, label: acquaintance}   # needs no map: each node names a neighbour
sweep: {policies.*.assumes.network.missing_ties: [0, 0.1, 0.2, 0.35, 0.5, 0.7, 0.9]}
