"""Connectivity by union-find, with a memory of when any two nodes were joined.

A forest is an array with a row for each node. The smaller tree goes under the larger and paths are not shortened,
so trees stay shallow, and the stamps on the way from one node to another tell when the two came together.
"""

from typing import TypeAlias

import numpy as np

from raresim_dist.formats.graphs.graph import Indices
from raresim_dist.jit import inlined, kernel
from raresim_dist.models.networks.probabilistic_graph import Flags

Forest: TypeAlias = Indices
PARENT, SIZE, TERMINALS, STAMP = range(4)
NEVER = 2**62


@kernel
def new_forest(terminal: Flags) -> Forest:
    forest = np.empty((terminal.size, 4), np.int64)
    clear(forest, terminal)
    return forest


@inlined
def clear(forest: Forest, terminal: Flags) -> int:
    """Put every node on its own, and count the terminals."""
    terminals = 0
    for node in range(terminal.size):
        forest[node, PARENT], forest[node, SIZE], forest[node, STAMP] = node, 1, NEVER
        forest[node, TERMINALS] = terminal[node]
        terminals += terminal[node]
    return terminals


@inlined
def root(forest: Forest, node: int) -> int:
    while forest[np.uint64(node), PARENT] != node:
        node = forest[np.uint64(node), PARENT]
    return node


@inlined
def unite(forest: Forest, one: int, other: int, stamp: int) -> int:
    """Join the trees of two different roots, and return the new root. Stamps must ascend."""
    swap = forest[one, SIZE] < forest[other, SIZE]
    larger, smaller = np.uint64(other if swap else one), np.uint64(one if swap else other)
    forest[smaller, PARENT], forest[smaller, STAMP] = larger, stamp
    forest[larger, SIZE] += forest[smaller, SIZE]
    forest[larger, TERMINALS] += forest[smaller, TERMINALS]
    return other if swap else one


@inlined
def joined_at(forest: Forest, one: int, other: int) -> int:
    """The stamp of the union that brought two different nodes together, or NEVER."""
    stamp = 0
    while one != other:
        if forest[np.uint64(other), STAMP] < forest[np.uint64(one), STAMP]:
            one, other = other, one
        one, stamp = forest[np.uint64(one), PARENT], forest[np.uint64(one), STAMP]
        if stamp == NEVER:
            break
    return stamp


@kernel
def critical_place(forest: Forest, ends: Indices, terminal: Flags, order: Indices) -> int:
    """Add links in `order`, stamped with their place in it, until the terminals connect; −1 if they never do."""
    terminals = clear(forest, terminal)
    for place in range(order.size):
        link = np.uint64(order[place])
        one, other = root(forest, ends[link, 0]), root(forest, ends[link, 1])
        if one != other and forest[unite(forest, one, other, place), TERMINALS] == terminals:
            return place
    return -1
