"""The secrecy rate and the best precoder of one cell, in physical units."""

import functools

import numpy as np
from numpy.typing import ArrayLike

from vlc_env.arrays import Floats
from vlc_env.config import limits
from vlc_env.config.loading import ScenarioSource, load_scenario, named_scenarios
from vlc_env.config.scenario import Scenario
from vlc_env.errors import InputError, finite_array, require_within
from vlc_env.jit import kernel
from vlc_env.physics.secrecy import factor_to_bps, jamming_leaks, secrecy_factor
from vlc_env.physics.solver import solve_cell
from vlc_env.values import as_numpy

_LARGEST_GAIN = 1e30  # in units of the noise


@functools.cache
def _named() -> dict[str, Scenario]:
    return {name: load_scenario(name) for name in named_scenarios()}


@kernel
def _to_noise_units(gains: Floats, noise_gain: float) -> bool:
    """Scale in place, and say whether every gain was in range."""
    sound = True
    for index in range(len(gains)):
        gains[index] /= noise_gain
        sound &= 0 <= gains[index] <= _LARGEST_GAIN
    return sound


def _gains(name: str, value: ArrayLike, noise_gain: float) -> Floats:
    try:
        gains = as_numpy(value).astype(np.float64, order="C", casting="same_kind")
        if _to_noise_units(gains.ravel(), noise_gain):
            return gains
    except (TypeError, ValueError):
        pass
    require_within(name, gains := finite_array(name, value), 0, _LARGEST_GAIN * noise_gain)
    return gains / noise_gain


def checked_cell(h: ArrayLike, eavesdroppers: ArrayLike, scenario: ScenarioSource) -> tuple[Floats, Floats, float]:
    """A cell's gains in units of the noise, and the bandwidth; or an error."""
    if not isinstance(scenario, Scenario):
        scenario = _named().get(str(scenario)) or load_scenario(scenario)
    noise_gain = scenario.noise_gain
    own = _gains("h", h, noise_gain)
    others = _gains("eavesdroppers", eavesdroppers, noise_gain)
    if own.ndim != 1:
        raise InputError(f"h must have shape (APs,), not {own.shape}")
    limits.require_at_most("APs in h", len(own), limits.CELL_APS)
    if others.size == 0:
        others = np.empty((0, len(own)))
    if others.shape[1:] != own.shape:
        raise InputError(f"eavesdroppers must have shape (k, {len(own)}), not {others.shape}")
    return own, others, scenario.bandwidth_hz


def without_padding(own: Floats, others: Floats) -> tuple[Floats, Floats]:
    """`decode_observation` pads a cell with zeros. Taken for APs, they would get a share of its jamming."""
    size = len(own)
    while size > 1 and not (own[size - 1] or others[:, size - 1].any()):
        size -= 1
    return (own, others) if size == len(own) else (own[:size], np.ascontiguousarray(others[:, :size]))


def secrecy_rate(
    h: ArrayLike, eavesdroppers: ArrayLike, alpha: float, w: ArrayLike, scenario: ScenarioSource = "paper"
) -> float:
    """One cell's secrecy rate, by the paper's Theorem 1. Last APs that nobody hears are padding, and do not jam.

    Args:
        h: The gain of each of the cell's n APs at its own user, (n,), in the units of `network.los_gain`.
        eavesdroppers: The same APs' gains at each of k eavesdroppers, (k, n).
        alpha: The share of the peak amplitude that is signal, from 0 to 1. The rest jams.
        w: The precoder, (n,), with each entry in [-1, 1].
        scenario: Gives the noise, the peak amplitude and the bandwidth.

    Returns:
        The rate in bit/s, which is never below 0.
    """
    own, others, bandwidth_hz = checked_cell(h, eavesdroppers, scenario)
    split = finite_array("alpha", alpha, ())
    weights = finite_array("w", w, own.shape)
    require_within("alpha", split, 0, 1)
    require_within("w", weights, -1, 1)
    own, others = without_padding(own, others)
    return factor_to_bps(secrecy_factor(own, others, jamming_leaks(own, others), float(split), weights), bandwidth_hz)


def best_precoder(
    h: ArrayLike, eavesdroppers: ArrayLike, scenario: ScenarioSource = "paper"
) -> tuple[float, Floats, float]:
    """The power split and precoder that maximise `secrecy_rate`. The search is deterministic.

    Args:
        h: The gain of each of the cell's n APs at its own user, (n,), in the units of `network.los_gain`.
        eavesdroppers: The same APs' gains at each of k eavesdroppers, (k, n).
        scenario: Gives the noise, the peak amplitude and the bandwidth.

    Returns:
        `(alpha, w, rate_bps)`: the power split, the precoder (n,), and their secrecy rate in bit/s.
    """
    own, others, bandwidth_hz = checked_cell(h, eavesdroppers, scenario)
    w = np.zeros(len(own))
    own, others = without_padding(own, others)
    alpha, factor = solve_cell(own, others, w[: len(own)])
    return alpha, w, factor_to_bps(factor, bandwidth_hz)
