"""Readers of the files in which users keep chains, graphs, formulas and data."""
