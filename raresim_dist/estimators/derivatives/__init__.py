"""Estimators of a `Derivative`."""
