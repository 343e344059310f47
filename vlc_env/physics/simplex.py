"""A dual simplex method for: maximise h'u subject to |u_i| <= b_i and |e_k'u| <= b_(n+k).

Every bound is symmetric, so any basis is dual feasible once its signs are chosen. A new set of bounds
therefore starts from the last basis, and usually needs no pivot or one.
"""

from typing import NamedTuple

import numpy as np

from vlc_env.arrays import Floats, Ints
from vlc_env.jit import allocating_kernel, inline_kernel

_SLACK = 1e-9
_SMALLEST_PIVOT = 1e-11


class Tableau(NamedTuple):
    """Quantities 0..n-1 are the entries of u, and n.. are the e_k'u. n of them are tight at a bound."""

    columns: Floats  # (n, k + 1): what each tight quantity adds to each loose one, and then to the objective
    tight: Ints  # (n,)
    loose: Ints  # (k,)
    bounds: Floats  # (n + k,)
    values: Floats  # (n + k,): the solution
    held: Floats  # (n,): the tight quantities' values


@allocating_kernel
def new_tableau(h: Floats, eavesdroppers: Floats) -> Tableau:
    k, n = eavesdroppers.shape
    indices = np.arange(n + k)
    tableau = Tableau(np.empty((n, k + 1)), indices[:n], indices[n:], np.empty(n + k), np.ones(n + k), np.empty(n))
    for column in range(n):
        tableau.columns[column, k] = h[column]
        for row in range(k):
            tableau.columns[column, row] = eavesdroppers[row, column]
    return tableau


@inline_kernel
def _pivot(columns: Floats, row: int, column: int) -> None:
    factors = columns[column]
    inverse = 1 / columns[column, row]
    for other in range(len(columns)):
        if other != column:
            entries = columns[other]
            scaled = columns[other, row] * -inverse
            for target in range(len(factors)):
                entries[target] += factors[target] * scaled
            entries[row] = scaled
    for target in range(len(factors)):
        factors[target] *= inverse
    factors[row] = inverse


@inline_kernel
def maximise(tableau: Tableau) -> float:
    """Solve for the current `bounds`. Fills `values`, and returns h'u."""
    columns, tight, loose, bounds, values, held = tableau
    k = len(loose)
    n = len(tight)
    objective = 0.0
    for _ in range(10 * n + 20):  # the cap only ends a degenerate cycle
        objective = 0.0
        for column in range(n):
            price = columns[column, k]
            quantity = np.uint64(tight[column])
            side = price if abs(price) > _SMALLEST_PIVOT else values[quantity]
            held[column] = values[quantity] = bounds[quantity] if side >= 0 else -bounds[quantity]
            objective += price * held[column]
        worst = -1
        excess = _SLACK
        for row in range(k):
            value = 0.0
            quantity = np.uint64(loose[row])
            for column in range(n):
                value += columns[column, row] * held[column]
            values[quantity] = value
            if abs(value) - bounds[quantity] > excess:
                worst = row
                excess = abs(value) - bounds[quantity]
        if worst < 0:
            break
        freed = -1
        least_cost = np.inf
        for column in range(n):
            entry = columns[column, worst]
            if entry * held[column] * values[loose[worst]] > 0 and abs(entry) > _SMALLEST_PIVOT:
                cost = abs(columns[column, k] / entry)
                if cost < least_cost:
                    freed = column
                    least_cost = cost
        if freed < 0:
            break
        _pivot(columns, worst, freed)
        tight[freed], loose[worst] = loose[worst], tight[freed]
    return objective
