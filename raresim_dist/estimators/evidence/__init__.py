"""Estimators of a `LogEvidence`: particles that pass from the prior to the posterior through fixed stages."""
