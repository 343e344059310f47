"""The power split and precoder that maximise a cell's secrecy rate.

Write u = alpha w, and cap every eavesdropper's factor at a level t. The caps become |e_k'u| <= r_k(alpha, t),
so the strongest signal V(t) = max h'u is a small linear program, which a warm-started dual simplex method
solves in a pivot or two. For fixed alpha, V^2 is concave in t, so
the secrecy factor (1 + c V^2) / t has one peak, which tangents enclose from above. That leaves alpha, the
only variable with several peaks: it is scanned, and each promising peak is refined. Only this last
step is a heuristic.
"""

import math

import numpy as np

from vlc_env.arrays import Floats
from vlc_env.jit import allocating_kernel, inline_kernel, kernel
from vlc_env.physics.secrecy import (
    ENTROPY_POWER,
    VARIANCE,
    eavesdropper_factor,
    jamming_leaks,
    receiver_factor,
    secrecy_factor,
)
from vlc_env.physics.simplex import Tableau, maximise, new_tableau

# Dense near 1, because a thousandth of the power already jams a close eavesdropper.
_ALPHAS = np.array([1, 0.997, 0.99, 0.975, 0.95, 0.91, 0.85, 0.77, 0.67, 0.55, 0.42, 0.3, 0.18, 0.08, 0.02, 0])
_LEVEL_TOLERANCE = 2e-5
_LEVEL_STEPS = 40
_GOLDEN_STEPS = 11
_GOLDEN = (3 - math.sqrt(5)) / 2
_PROMISING = 0.9  # a peak is refined if it has this share of the best factor so far
_FACTOR, _ALPHA, _PRECODER = range(3)  # where each starts in the array `best`


@inline_kernel
def _best_under_cap(tableau: Tableau, leaks: Floats, alpha: float, level: float) -> tuple[float, float]:
    """The receiver's best factor when no eavesdropper's exceeds `level`, and its slope in `level`."""
    n = len(tableau.tight)
    for k in range(len(leaks)):  # `eavesdropper_factor` = level, solved for the amplitude
        jamming = (1 - alpha) ** 2 * leaks[k]
        tableau.bounds[n + k] = math.sqrt(max((level * (1 + ENTROPY_POWER * jamming) - 1) / VARIANCE - jamming, 1e-18))
    signal = maximise(tableau)
    rise = 0.0
    for column in range(n):
        quantity = tableau.tight[column]
        if quantity >= n:
            masking = 1 + ENTROPY_POWER * (1 - alpha) ** 2 * leaks[quantity - n]
            rise += abs(tableau.columns[column, -1]) * masking / (VARIANCE * tableau.bounds[quantity])
    return receiver_factor(signal, 1.0), ENTROPY_POWER * signal * rise


@kernel
def _best_for_alpha(tableau: Tableau, leaks: Floats, total_gain: float, alpha: float, best: Floats) -> float:
    """The best secrecy factor at `alpha`, or an upper bound on it where that is far below the best so far.

    `total_gain` is the sum of h. `best` holds the best factor so far, its alpha and its w, and is updated.
    """
    n = len(tableau.tight)
    floor = 1.0
    for k in range(len(leaks)):
        floor = max(floor, eavesdropper_factor(0.0, (1 - alpha) ** 2 * leaks[k]))
    tableau.bounds[:n] = alpha
    # Tangents as (value at level 0, slope): one left of the peak, one right of it.
    left_base = 0.0
    left_slope = math.inf
    right_base = receiver_factor(alpha * total_gain, 1.0)
    right_slope = 0.0
    found = 0.0
    upper_bound = right_base / floor
    level = floor * 1.02
    for _ in range(_LEVEL_STEPS):
        if upper_bound < _PROMISING * best[_FACTOR] or alpha == 0:
            return upper_bound
        factor, slope = _best_under_cap(tableau, leaks, alpha, level)
        found = max(found, factor / level)
        if factor / level > best[_FACTOR]:
            best[_FACTOR] = factor / level
            best[_ALPHA] = alpha
            for ap in range(n):
                best[_PRECODER + ap] = min(max(tableau.values[ap] / alpha, -1.0), 1.0)
        if factor < slope * level:
            left_base = factor - slope * level
            left_slope = slope
        else:
            right_base = factor - slope * level
            right_slope = slope
        if left_slope == math.inf:
            upper_bound = right_base / floor + right_slope
            level = floor + (level - floor) / 50
        else:
            level = max((right_base - left_base) / (left_slope - right_slope), floor)
            upper_bound = right_base / level + right_slope
        if not upper_bound > found * (1 + _LEVEL_TOLERANCE * min(max(found - 1, 0.01), 1.0)):
            break
    return found


@kernel
def _refine(tableau: Tableau, leaks: Floats, total_gain: float, index: int, peak: float, best: Floats) -> None:
    """Golden-section search between the neighbours of a peak of the scan."""
    low = _ALPHAS[index + 1]
    alpha = _ALPHAS[index]
    high = _ALPHAS[max(index - 1, 0)]
    for _ in range(_GOLDEN_STEPS):
        trial = alpha + _GOLDEN * (high - alpha if high - alpha > alpha - low else low - alpha)
        value = _best_for_alpha(tableau, leaks, total_gain, trial, best)
        if value > peak:
            low, high = (alpha, high) if trial > alpha else (low, alpha)
            alpha = trial
            peak = value
        else:
            low, high = (low, trial) if trial > alpha else (trial, high)


@allocating_kernel
def solve_cell(h: Floats, eavesdroppers: Floats, w: Floats) -> tuple[float, float]:
    """Write the best precoder to `w`, and return its alpha and its secrecy factor.

    Where no positive rate exists, the cell stays silent: alpha is 1 and w is 0.
    """
    leaks = jamming_leaks(h, eavesdroppers)
    tableau = new_tableau(h, eavesdroppers)
    best = np.zeros(_PRECODER + len(h))
    scan = np.empty(len(_ALPHAS))
    best[_FACTOR] = 1.0
    best[_ALPHA] = 1.0
    total_gain = 0.0
    for gain in h:
        total_gain += gain
    if total_gain > 0:
        for index in range(len(_ALPHAS)):
            scan[index] = _best_for_alpha(tableau, leaks, total_gain, _ALPHAS[index], best)
        for index in range(len(_ALPHAS) - 1):
            peak = scan[index]
            if peak >= max(scan[max(index - 1, 0)], scan[index + 1], _PROMISING * best[_FACTOR]):
                _refine(tableau, leaks, total_gain, index, peak, best)
    for ap in range(len(h)):
        w[ap] = best[_PRECODER + ap]
    return best[_ALPHA], secrecy_factor(h, eavesdroppers, leaks, best[_ALPHA], w)
