"""Ways to choose every cell's power split and precoder from an observation of SecureVLC-v0."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from vlc_agents.interface import agent_rng
from vlc_agents.model_based.swarm import ITERATIONS, PARTICLES, swarm_cell
from vlc_env import Observation, Scenario
from vlc_env.arrays import Floats, Ints
from vlc_env.config.scenario import FLOAT32_ROUNDING
from vlc_env.errors import InputError, finite_array, require_within
from vlc_env.jit import allocating_kernel
from vlc_env.physics.eavesdroppers import AUDIBLE_POWER
from vlc_env.physics.secrecy import factor_to_bps, jamming_leaks, plain_rates_bps, secrecy_factor
from vlc_env.physics.solver import solve_cell
from vlc_env.plugins import name_of
from vlc_env.spaces.observation import observation_format

_CACHE_BYTES = 100_000_000
_ENTRY_OVERHEAD_BYTES = 600
_ALPHA, _RATE, _PRECODER = range(3)  # where each starts in a stored solution


class Plan(NamedTuple):
    """What each cell would send if it were scheduled, and the rate that the scheduler should weigh."""

    alpha: Floats  # (users,)
    precoders: Floats  # (users, cell APs)
    rate_bps: Floats  # (users,)


class Precoders(Protocol):
    def reset(self, seed: int | None) -> None: ...

    def plan(self, view: Observation) -> Plan: ...


class MatchedPrecoders:
    """w = h / |h| at a fixed power split. The rate is the paper's MR weight, which ignores eavesdroppers."""

    def __init__(self, scenario: Scenario, alpha: float) -> None:
        self._scenario = scenario
        self._alpha = np.full(scenario.n_users, alpha)

    def reset(self, seed: int | None) -> None:
        pass

    def plan(self, view: Observation) -> Plan:
        assert view.channel is not None
        norm = np.sqrt(np.add.reduce(view.channel * view.channel, axis=1))
        w = view.channel / np.where(norm > 0, norm, 1.0)[:, None]
        return Plan(self._alpha, w, _channel_rates_bps(self._scenario, norm))


def _channel_rates_bps(scenario: Scenario, channel_norms: Floats) -> Floats:
    return plain_rates_bps(channel_norms / scenario.noise_gain, scenario.bandwidth_hz)


def with_secrecy_rates(scenario: Scenario, view: Observation, alpha: Floats, w: Floats) -> Plan:
    """These choices, with the secrecy rate that each gives against the other users."""
    assert view.channel is not None and view.eavesdroppers is not None
    gains = view.channel / scenario.noise_gain, view.eavesdroppers / scenario.noise_gain
    return Plan(alpha, w, _secrecy_rates_bps(*gains, view.cell_size, alpha, w, scenario.bandwidth_hz))


class Reweighed:
    """Other precoders' choices, with the rate that a scheduler weighs: the secrecy rate, or else the MR weight."""

    def __init__(self, scenario: Scenario, precoders: Precoders, by_secrecy: bool) -> None:
        self._scenario = scenario
        self._precoders = precoders
        self._by_secrecy = by_secrecy

    def reset(self, seed: int | None) -> None:
        self._precoders.reset(seed)

    def plan(self, view: Observation) -> Plan:
        assert view.channel is not None
        plan = self._precoders.plan(view)
        if self._by_secrecy:
            return with_secrecy_rates(self._scenario, view, plan.alpha, plan.precoders)
        return plan._replace(rate_bps=_channel_rates_bps(self._scenario, np.linalg.norm(view.channel, axis=1)))


class FullPower:
    """The all-ones precoder at a fixed power split, with the secrecy rate that it gives against the other users."""

    def __init__(self, scenario: Scenario, alpha: float) -> None:
        self._scenario = scenario
        self._alpha = alpha

    def reset(self, seed: int | None) -> None:
        pass

    def plan(self, view: Observation) -> Plan:
        assert view.channel is not None
        alpha = np.full(len(view.channel), self._alpha)
        return with_secrecy_rates(self._scenario, view, alpha, np.ones_like(view.channel))


@allocating_kernel
def _secrecy_rates_bps(h: Floats, heard: Floats, sizes: Ints, alpha: Floats, w: Floats, bandwidth_hz: float) -> Floats:
    rates = np.empty(len(h))
    for cell in range(len(h)):
        own = h[cell, : sizes[cell]]
        factor = secrecy_factor(own, heard[cell], jamming_leaks(own, heard[cell]), alpha[cell], w[cell])
        rates[cell] = factor_to_bps(factor, bandwidth_hz)
    return rates


class BestPrecoders:
    """`best_precoder` for each cell. A solution serves for as long as the cell's channels stay the same."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._noise_gain = scenario.noise_gain
        self._solved: dict[tuple[int, bytes], Floats] = {}  # the least recently used comes first
        key_bytes = 8 * (scenario.n_users + 1) * observation_format(scenario).cell_aps
        self._capacity = _CACHE_BYTES // (key_bytes + _ENTRY_OVERHEAD_BYTES)

    def reset(self, seed: int | None) -> None:
        self._solved.clear()

    def solve(self, h: Floats, eavesdroppers: Floats, w: Floats) -> tuple[float, float]:
        return solve_cell(h, eavesdroppers, w)

    def plan(self, view: Observation) -> Plan:
        assert view.channel is not None and view.eavesdroppers is not None
        gains = np.concatenate([view.channel[:, None], view.eavesdroppers], axis=1)
        solved = self._solved
        rows = []
        packed = gains.tobytes()
        length = gains[0].nbytes
        for user, size in enumerate(view.cell_size.tolist()):
            key = size, packed[user * length : (user + 1) * length]
            row = solved.pop(key, None)
            solved[key] = row = self._solution(gains[user], size) if row is None else row
            rows.append(row)
            if len(solved) > self._capacity:
                del solved[next(iter(solved))]
        table = np.array(rows).T.copy()
        return Plan(table[_ALPHA], table[_PRECODER:].T, table[_RATE])

    def _solution(self, gains: Floats, size: int) -> Floats:
        row = np.zeros(_PRECODER + gains.shape[1])
        scaled = gains[:, :size] / self._noise_gain
        others = scaled[1:]
        row[_ALPHA], factor = self.solve(scaled[0], others[others.any(axis=1)], row[_PRECODER:])
        row[_RATE] = factor_to_bps(factor, self._scenario.bandwidth_hz)
        return row


class SwarmPrecoders(BestPrecoders):
    """Algorithm 1 for each cell. The best precoder does not depend on the queue, so solutions are reused too."""

    def __init__(self, scenario: Scenario, particles: int = PARTICLES, iterations: int = ITERATIONS) -> None:
        super().__init__(scenario)
        self._rng = agent_rng(None)
        self._size = (particles, iterations)

    def reset(self, seed: int | None) -> None:
        super().reset(seed)
        self._rng = agent_rng(seed)

    def solve(self, h: Floats, eavesdroppers: Floats, w: Floats) -> tuple[float, float]:
        return swarm_cell(h, eavesdroppers, w, int(self._rng.integers(2**63)), *self._size)


class ZeroForcing(BestPrecoders):
    """The user's channel, projected away from the eavesdroppers' and scaled until one AP is at its peak.

    Where the cell has too few APs to null them all, it nulls the loudest of those who hear it above the noise's
    hundredth, and at most one fewer than it has APs.
    """

    def __init__(self, scenario: Scenario, alpha: float) -> None:
        super().__init__(scenario)
        self._alpha = alpha

    def solve(self, h: Floats, eavesdroppers: Floats, w: Floats) -> tuple[float, float]:
        if not h.any():
            return self._alpha, 1.0
        powers = np.square(eavesdroppers).sum(axis=1)
        direction = _projected_away(h, eavesdroppers)
        loudest = np.argsort(-powers, kind="stable")[: min(len(h) - 1, np.count_nonzero(powers > AUDIBLE_POWER))]
        while not direction.any():  # also where the user's channel is a mix of theirs
            direction = _projected_away(h, eavesdroppers[loudest])
            loudest = loudest[:-1]
        w[: len(h)] = direction / np.abs(direction).max()
        return self._alpha, secrecy_factor(h, eavesdroppers, jamming_leaks(h, eavesdroppers), self._alpha, w)


def _projected_away(h: Floats, eavesdroppers: Floats) -> Floats:
    """The part of `h` that no eavesdropper hears, or zeros if that is lost in an observation's rounding."""
    directions = eavesdroppers / np.abs(eavesdroppers).max(axis=1, keepdims=True)
    rest = h - np.linalg.pinv(directions, rcond=FLOAT32_ROUNDING) @ (directions @ h)
    return rest if np.abs(rest).max() > 100 * FLOAT32_ROUNDING * h.max() else np.zeros_like(h)


class OwnPrecoders:
    """A user's function, asked in every slot about every cell that reaches its user."""

    def __init__(self, scenario: Scenario, function: Callable[..., Any]) -> None:
        self._scenario = scenario
        self._function = function
        self._name = name_of(function)

    def reset(self, seed: int | None) -> None:
        pass

    def plan(self, view: Observation) -> Plan:
        assert view.channel is not None and view.eavesdroppers is not None
        alpha = np.ones(len(view.channel))
        w = np.zeros_like(view.channel)
        for user in np.flatnonzero(view.channel.any(axis=1)):
            size = view.cell_size[user]
            heard = view.eavesdroppers[user, :, :size]
            result = self._function(view.channel[user, :size].copy(), heard[heard.any(axis=1)])
            alpha[user], w[user, :size] = self._checked(result, size)
        return with_secrecy_rates(self._scenario, view, alpha, w)

    def _checked(self, result: Any, size: int) -> tuple[Floats, Floats]:
        if not isinstance(result, Sequence) or len(result) < 2:
            raise InputError(f"precoder: {self._name} must return (alpha, w), not {type(result).__name__}")
        checked = []
        for part, value, shape, low in zip(("alpha", "w"), result, ((), (int(size),)), (0, -1), strict=False):
            values = finite_array(name := f"precoder: the {part} of {self._name}", value, shape)
            require_within(name, values, low - FLOAT32_ROUNDING if low else 0, 1 + FLOAT32_ROUNDING)
            checked.append(values.clip(low, 1))
        return checked[0], checked[1]
