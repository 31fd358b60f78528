# Ten log-normal terms: the logarithm of term i has mean i − 10 and variance i (Handbook, Example 10.8).
_target_: raresim_dist.models.Sum
terms:
  - {dist: lognorm, s: 1.0, scale: 0.00012340980408667956}
  - {dist: lognorm, s: 1.4142135623730951, scale: 0.00033546262790251185}
  - {dist: lognorm, s: 1.7320508075688772, scale: 0.0009118819655545162}
  - {dist: lognorm, s: 2.0, scale: 0.0024787521766663585}
  - {dist: lognorm, s: 2.23606797749979, scale: 0.006737946999085467}
  - {dist: lognorm, s: 2.449489742783178, scale: 0.01831563888873418}
  - {dist: lognorm, s: 2.6457513110645907, scale: 0.049787068367863944}
  - {dist: lognorm, s: 2.8284271247461903, scale: 0.1353352832366127}
  - {dist: lognorm, s: 3.0, scale: 0.36787944117144233}
  - {dist: lognorm, s: 3.1622776601683795, scale: 1.0}
level: 40000
