# A large loss on 1,000 loans with 21 common factors (Handbook, Example 10.13).
_target_: raresim_dist.models.credit_portfolio
level: 40000
