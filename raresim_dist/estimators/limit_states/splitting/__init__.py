"""What generalized splitting and subset simulation share: particles, their moves, and the pilot."""
