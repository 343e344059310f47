"""A Newton step for one cell's choice (w, alpha), which stays inside the box that a choice must lie in."""

import math
from typing import NamedTuple

import numpy as np

from vlc_env.arrays import Bools, Floats
from vlc_env.jit import inline_kernel, kernel
from vlc_env.physics.secrecy import dot

LEAST_ALPHA = 0.02  # at 0, the rate has no slope in w
PRECODER, ALPHA = slice(None, -1), -1  # a cell's choice is one array: its precoder w, and then its power split


class QuadraticModel(NamedTuple):
    """A concave model of a choice's value, and working space. A choice has n entries."""

    gradient: Floats  # (n,)
    curvature: Floats  # (n, n): minus the Hessian; only the lower triangle is used
    target: Floats  # (n,): where `step_in_box` ends
    trial: Floats  # (n,): where `move_towards_target` ends
    step: Floats
    factor: Floats
    free: Bools


def new_model(n: int) -> QuadraticModel:
    gradient, target, trial, step = np.empty((4, n))
    return QuadraticModel(gradient, np.empty((n, n)), target, trial, step, np.empty((n, n)), np.empty(n, bool))


@inline_kernel
def _lower_bound(entry: int, n: int) -> float:
    return LEAST_ALPHA if entry == n - 1 else -1.0


@inline_kernel
def clear_model(model: QuadraticModel) -> None:
    for i in range(len(model.gradient)):
        model.gradient[i] = 0.0
        for j in range(len(model.gradient)):
            model.curvature[i, j] = 0.0


@inline_kernel
def move_towards_target(choice: Floats, length: float, model: QuadraticModel) -> None:
    for i in range(len(choice)):
        model.trial[i] = min(max(choice[i] + length * (model.target[i] - choice[i]), _lower_bound(i, len(choice))), 1.0)


@kernel
def step_in_box(choice: Floats, damping: float, model: QuadraticModel) -> None:
    """Climb the model towards its peak. Each variable that meets a bound stays there, and the rest go on."""
    n = len(choice)
    gradient, curvature, target, _, step, lower, free = model
    for i in range(n):
        target[i] = choice[i]
        free[i] = not ((choice[i] >= 1 and gradient[i] >= 0) or (choice[i] <= _lower_bound(i, n) and gradient[i] <= 0))
    for _attempt in range(n):
        for i in range(n):  # Cholesky's factor of the free part, and the forward solve
            step[i] = gradient[i] - damping * (target[i] - choice[i])
            for j in range(n):
                step[i] -= curvature[max(i, j), min(i, j)] * (target[j] - choice[j])
            for j in range(i + 1):
                entry = curvature[i, j] - dot(lower[i], lower[j], j)
                if j < i:
                    lower[i, j] = entry / lower[j, j] if free[i] and free[j] else 0.0
                else:
                    lower[i, i] = math.sqrt(max(entry, 0.0) + damping)
            step[i] = (step[i] - dot(lower[i], step, i)) / lower[i, i] if free[i] else 0.0
        length = 1.0
        blocking = -1
        for i in range(n - 1, -1, -1):
            for j in range(i + 1, n):
                step[i] -= lower[j, i] * step[j]
            step[i] /= lower[i, i]
            to_bound = 1 - target[i] if step[i] > 0 else target[i] - _lower_bound(i, n)
            if free[i] and abs(step[i]) * length > to_bound:
                length = max(to_bound, 0.0) / abs(step[i])
                blocking = i
        for i in range(n):
            target[i] += length * step[i]
        if blocking < 0:
            return
        free[blocking] = False
        target[blocking] = 1.0 if step[blocking] > 0 else _lower_bound(blocking, n)
