"""Chains as a user would write them. Each is the walk on 0, 1, 2, ... of the gambler's ruin."""

from dataclasses import dataclass

import numpy as np

from raresim_dist.models import Chain


@dataclass(frozen=True)
class Gambler(Chain):
    up: float = 0.3

    names = ("n",)

    def next_states(self, states, rng):
        return states + np.where(rng.random(states.shape) < self.up, 1, -1)


class Population(Chain):
    """In continuous time: each of n gives birth at the rate 1, and dies at the rate 3."""

    names = ("n",)

    def holding_rates(self, states):
        return 4 * states[:, 0]

    def next_states(self, states, rng):
        assert states.min() > 0
        return states[:, 0] + np.where(rng.random(len(states)) < 1 / 4, 1, -1)


class ListedGambler(Chain):
    def __init__(self, up=0.3, cap=30):
        self.names, self.up, self.parameters = ["n"], up, {"cap": cap}

    def all_states(self):
        return range(self.parameters["cap"] + 1)

    def transitions_from(self, n):
        return [(min(n + 1, self.parameters["cap"]), self.up), (max(n - 1, 0), 1 - self.up)]


def ruin(up, start, goal):
    """The chance of `goal` before 0 (Feller, volume 1, section XIV.2)."""
    odds = (1 - up) / up
    return (odds**start - 1) / (odds**goal - 1)
