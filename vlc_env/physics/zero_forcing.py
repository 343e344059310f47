"""Regularised zero-forcing: w = (D + Σ λ e eᵀ)⁻¹ h, for a diagonal D, the user's gains h and eavesdroppers' gains e.

The best precoder has this form. A learner that outputs the null weights λ, and not w, gets exact nulls with no search.
"""

import math

from vlc_env.arrays import Floats
from vlc_env.jit import inline_kernel
from vlc_env.physics.secrecy import dot


@inline_kernel
def add_outer(matrix: Floats, e: Floats, weight: float, size: int) -> None:
    """Add `weight` e eᵀ to the first `size` rows and columns."""
    for i in range(size):
        scaled = weight * e[i]
        for j in range(size):
            matrix[i, j] += scaled * e[j]


@inline_kernel
def solve_and_scale(matrix: Floats, w: Floats, size: int, peak: float, max_scale: float) -> None:
    """Replace `w` by matrix^-1 w, scaled so that its largest entry is `peak`, but by no more than `max_scale`.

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
        w[i] *= min(peak / largest, max_scale)
