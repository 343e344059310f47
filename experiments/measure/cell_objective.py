"""Theorem 1 in plain NumPy, as a peer would write it. It shares no code with the kernels that it is set against."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import null_space

from vlc_env import Scenario
from vlc_env.arrays import Floats

_PAPER = Scenario()
_TWO_PI_E = 2 * np.pi * np.exp(1)


def rates_by_eavesdropper_bps(h: Floats, eavesdroppers: Floats) -> Callable[[Floats], Floats]:
    """A function from rows of (w, alpha) to the unclipped rate against each eavesdropper, in the paper's room."""
    own = h / _PAPER.noise_gain
    others = eavesdroppers / _PAPER.noise_gain
    basis = null_space(own[None])
    leaks = ((others @ (basis / np.abs(basis).sum(axis=0))) ** 2).sum(axis=1) / max(len(h) - 1, 1) ** 2

    def rates(points: Floats) -> Floats:
        signal = points[..., :-1] * points[..., -1:]
        jamming = (1 - points[..., -1:]) ** 2 * leaks
        user = 1 + 4 * (signal @ own)[..., None] ** 2 / _TWO_PI_E
        overheard = (1 + ((signal @ others.T) ** 2 + jamming) / 3) / (1 + 4 * jamming / _TWO_PI_E)
        return _PAPER.bandwidth_hz / 2 * np.log2(user / overheard)

    return rates


def secrecy_rates_bps(h: Floats, eavesdroppers: Floats) -> Callable[[Floats], Floats]:
    """The same, against the worst eavesdropper."""
    rates = rates_by_eavesdropper_bps(h, eavesdroppers)
    return lambda points: rates(points).min(axis=-1)
