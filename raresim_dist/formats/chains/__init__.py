"""Markov chains in the formats of PRISM, Storm, SciPy, spreadsheets, pandas and networkx."""
