"""Estimators for Boolean formulas. Splitting serves them too, from `limit_states`."""
