# Two ends of a network of 14 nodes are cut apart (Handbook of Monte Carlo Methods, Figure 16.3).
_target_: raresim_dist.models.Network
graph: [
  [1, 2], [1, 3], [1, 4], [2, 5], [2, 6], [3, 7], [4, 7], [5, 8], [6, 8], [7, 9],
  [7, 10], [7, 11], [8, 9], [9, 13], [10, 14], [11, 12], [12, 14], [13, 14]]
terminals: [1, 14]
failure: 1e-6
