"""Estimators for any model that is a score of standard normals."""
