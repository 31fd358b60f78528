"""Markov chain moves on standard normals, which splitting and tempering share."""
