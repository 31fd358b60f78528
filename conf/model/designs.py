"""A knapsack and a tour, for `Maximum` and `Minimum`. Their numbers come from residues, so they need no data."""

import numpy as np

_ITEMS = np.arange(1, 41)
WEIGHTS = np.array([(_ITEMS**2 * factor + 11 * _ITEMS) % 47 + 3.0 for factor in (5, 13, 29)])
PROFITS = WEIGHTS.sum(axis=0) // 3 + (_ITEMS * 17) % 23
CAPACITY = 350.0

_STOPS = np.arange(1, 21)
EAST, NORTH = ((_STOPS**3 * factor + 7 * _STOPS) % 101.0 for factor in (3, 41))


def profit(take):
    return (PROFITS * take).sum()


def fits(take):
    return ((WEIGHTS * take).sum(axis=1) <= CAPACITY).all()


def tour_length(order):
    stops = order.astype(np.int64)
    following = np.roll(stops, 1)
    return np.hypot(EAST[stops] - EAST[following], NORTH[stops] - NORTH[following]).sum()
