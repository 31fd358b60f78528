"""Estimators for a model that is a function of `rng`."""
