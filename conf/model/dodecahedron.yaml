# Opposite corners of a dodecahedron are cut apart (Handbook of Monte Carlo Methods, Examples 16.3 to 16.6).
_target_: raresim_dist.models.Network
graph: [
  [1, 2], [1, 3], [1, 4], [2, 5], [2, 6], [3, 7], [3, 8], [4, 9], [4, 10], [5, 8],
  [5, 11], [6, 9], [6, 12], [7, 10], [7, 13], [8, 14], [9, 15], [10, 16], [11, 12], [11, 17],
  [12, 18], [13, 14], [13, 19], [14, 17], [15, 16], [15, 18], [16, 19], [17, 20], [18, 20], [19, 20]]
terminals: [1, 20]
failure: 1e-3
correlation: 0
