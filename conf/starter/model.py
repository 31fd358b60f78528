"""A model to start from: a beam that fails when its load passes its strength."""

import numpy as np


def overload(load, strength, depth):
    """The beam fails where this is at least 0. `load` and `strength` are random, and `depth` is a design choice."""
    stress = np.sum(load) / depth**2
    return stress - strength
