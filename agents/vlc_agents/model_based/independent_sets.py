"""Chooses users who do not conflict: greedily, as Algorithm 2 does, or exactly."""

import math
import warnings
from typing import NamedTuple

import numpy as np

from vlc_env.arrays import Bools, Floats, Ints
from vlc_env.jit import kernel
from vlc_env.simulation.admission import admit_in_order, admitted

BRANCH_LIMIT = 200_000


class Search(NamedTuple):
    """Working space for `search_heaviest_set`, which leaves its answer in `chosen`."""

    chosen: Bools
    reached: Bools
    open_users: Ints
    upper_bounds: Floats
    left: Ints


def new_search(n: int) -> Search:
    flags = np.empty((2, n), bool)
    indices = np.empty((n + 2, n + 1), np.int64)
    return Search(flags[0], flags[1], indices[1:], np.empty((n + 1, n)), indices[0])


def greedy_set(weights: Floats, conflicts: Bools) -> Bools:
    """Take the heaviest user left, drop its neighbours, and repeat until nobody is left."""
    return admitted(weights, conflicts, floor=-math.inf)


@kernel
def _cover_with_cliques(users: Ints, weights: Floats, conflicts: Bools, upper_bounds: Floats) -> None:
    """Reorder `users` clique by clique. A set holds one user of a clique, so `upper_bounds[i]` bounds users[:i + 1]."""
    placed = 0
    total = 0.0
    while placed < len(users):
        # Users[placed:fitting] conflict with the whole clique so far.
        start = placed
        fitting = len(users)
        while placed < fitting:
            heaviest = placed
            for index in range(placed, fitting):
                if weights[users[index]] > weights[users[heaviest]]:
                    heaviest = index
            users[placed], users[heaviest] = users[heaviest], users[placed]
            total += weights[users[placed]] if placed == start else 0.0
            upper_bounds[placed] = total
            kept = placed + 1
            for index in range(placed + 1, fitting):
                if conflicts[users[placed], users[index]]:
                    users[kept], users[index] = users[index], users[kept]
                    kept += 1
            placed = placed + 1
            fitting = kept


@kernel
def _branch_and_bound(
    weights: Floats, conflicts: Bools, open_users: Ints, upper_bounds: Floats, left: Ints, chosen: Bools, limit: int
) -> bool:
    """Improve `chosen` on the component in open_users[0, :left[0]]. Returns whether the search finished."""
    size = left[0]
    best = 0.0
    depth = 0
    for user in open_users[0, :size]:
        best += weights[user] * chosen[user]
    _cover_with_cliques(open_users[0, :size], weights, conflicts, upper_bounds[0])
    for _ in range(limit):
        held = _weight_taken(weights, open_users, left, depth)
        while left[depth] == 0 or held + upper_bounds[depth, left[depth] - 1] <= best:
            if depth == 0:
                return True
            depth -= 1
            held = _weight_taken(weights, open_users, left, depth)
        left[depth] -= 1
        taken = open_users[depth, left[depth]]
        count = 0
        for user in open_users[depth, : left[depth]]:
            if not conflicts[taken, user]:
                open_users[depth + 1, count] = user
                count += 1
        depth += 1
        left[depth] = count
        _cover_with_cliques(open_users[depth, :count], weights, conflicts, upper_bounds[depth])
        if held + weights[taken] > best:
            best = held + weights[taken]
            for user in open_users[0, :size]:
                chosen[user] = False
            for level in range(depth):
                chosen[open_users[level, left[level]]] = True
    return False


@kernel
def _weight_taken(weights: Floats, open_users: Ints, left: Ints, depth: int) -> float:
    """Summed afresh each time: weights span many decades, so taking one away again would lose the rest."""
    total = 0.0
    for level in range(depth):
        total += weights[open_users[level, left[level]]]
    return total


@kernel
def search_heaviest_set(weights: Floats, conflicts: Bools, limit: int, search: Search) -> bool:
    """Find the heaviest set among users of positive weight, and say whether it is proven the heaviest.

    Each connected component is searched on its own, from the greedy set, for at most `limit` branches.
    """
    chosen, reached, open_users, upper_bounds, left = search
    n = len(weights)
    proven = True
    waiting = upper_bounds[0]  # not yet in use
    for user in range(n):
        waiting[user] = weights[user]
        reached[user] = not weights[user] > 0
    admit_in_order(waiting, 0.0, conflicts, chosen)
    for seed in range(n):
        if reached[seed]:
            continue
        open_users[0, 0] = seed
        reached[seed] = True
        size = 1
        visited = 0
        while visited < size:
            for user in range(seed, n):
                if conflicts[open_users[0, visited], user] and not reached[user]:
                    open_users[0, size] = user
                    reached[user] = True
                    size += 1
            visited += 1
        if size > 2:  # the greedy choice between two users is already the best
            left[0] = size
            proven &= _branch_and_bound(weights, conflicts, open_users, upper_bounds, left, chosen, limit)
    return proven


def heaviest_set(weights: Floats, conflicts: Bools) -> Bools:
    """A maximum-weight independent set; or, with a warning, the best found within `BRANCH_LIMIT` branches."""
    search = new_search(len(weights))
    if not search_heaviest_set(weights, conflicts, BRANCH_LIMIT, search):
        message = "the conflict graph is too large for an exact schedule; using the best found, never worse than greedy"
        warnings.warn(message, RuntimeWarning, stacklevel=1)
    return search.chosen
