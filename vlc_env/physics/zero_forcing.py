"""The precoder that the learned agents shape: (a diagonal + the sum of weight x e e')^-1 h.

A policy does not output a precoder. It says how much to shun each direction e, so its nulls are exact with no search.
"""

import math

from vlc_env.arrays import Floats
from vlc_env.jit import inline_kernel
from vlc_env.physics.secrecy import dot


@inline_kernel
def add_outer(matrix: Floats, e: Floats, weight: float, size: int) -> None:
    for i in range(size):
        scaled = weight * e[i]
        for j in range(size):
            matrix[i, j] += scaled * e[j]


@inline_kernel
def solve_and_scale(matrix: Floats, w: Floats, size: int, peak: float, most: float) -> None:
    """Replace `w` by matrix^-1 w, scaled so that its largest entry is `peak`, but by no more than `most`.

    Cholesky's factor replaces the matrix.
    """
    largest = 1e-30
    for i in range(size):
        for j in range(i + 1):
            entry = matrix[i, j] - dot(matrix[i], matrix[j], j)
            matrix[i, j] = entry / matrix[j, j] if j < i else math.sqrt(max(entry, 1e-30))
        w[i] = (w[i] - dot(matrix[i], w, i)) / matrix[i, i]
    for i in range(size - 1, -1, -1):
        for j in range(i + 1, size):
            w[i] -= matrix[j, i] * w[j]
        w[i] /= matrix[i, i]
        largest = max(largest, abs(w[i]))
    for i in range(size):
        w[i] *= min(peak / largest, most)
