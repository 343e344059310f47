"""Ways to choose every cell's power split and precoder from an observation of SecureVLC-v0."""

from typing import NamedTuple, Protocol

import numpy as np

from vlc_agents.interface import agent_rng
from vlc_agents.model_based.swarm import swarm_cell
from vlc_env import Observation, Scenario
from vlc_env.arrays import Floats, Ints
from vlc_env.jit import allocating_kernel
from vlc_env.physics.secrecy import factor_to_bps, jamming_leaks, plain_rates_bps, secrecy_factor
from vlc_env.physics.solver import solve_cell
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
        self._scenario, self._alpha = scenario, np.full(scenario.n_users, alpha)

    def reset(self, seed: int | None) -> None:
        pass

    def plan(self, view: Observation) -> Plan:
        assert view.channel is not None
        norm = np.sqrt(np.add.reduce(view.channel * view.channel, axis=1))
        rates = plain_rates_bps(norm / self._scenario.noise_gain, self._scenario.bandwidth_hz)
        return Plan(self._alpha, view.channel / np.where(norm > 0, norm, 1.0)[:, None], rates)


class FullPower:
    """The all-ones precoder at a fixed power split, with the secrecy rate that it gives against the other users."""

    def __init__(self, scenario: Scenario, alpha: float) -> None:
        self._scenario, self._alpha = scenario, alpha

    def reset(self, seed: int | None) -> None:
        pass

    def plan(self, view: Observation) -> Plan:
        assert view.channel is not None and view.eavesdroppers is not None
        gains = view.channel / self._scenario.noise_gain, view.eavesdroppers / self._scenario.noise_gain
        alpha, w = np.full(len(view.channel), self._alpha), np.ones_like(view.channel)
        return Plan(alpha, w, _secrecy_rates_bps(*gains, view.cell_size, alpha, w, self._scenario.bandwidth_hz))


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
        self._scenario, self._noise_gain = scenario, scenario.noise_gain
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
        solved, rows, packed, length = self._solved, [], gains.tobytes(), gains[0].nbytes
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
        row, scaled = np.zeros(_PRECODER + gains.shape[1]), gains[:, :size] / self._noise_gain
        others = scaled[1:]
        row[_ALPHA], factor = self.solve(scaled[0], others[others.any(axis=1)], row[_PRECODER:])
        row[_RATE] = factor_to_bps(factor, self._scenario.bandwidth_hz)
        return row


class SwarmPrecoders(BestPrecoders):
    """Algorithm 1 for each cell. The best precoder does not depend on the queue, so solutions are reused too."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._rng = agent_rng(None)

    def reset(self, seed: int | None) -> None:
        super().reset(seed)
        self._rng = agent_rng(seed)

    def solve(self, h: Floats, eavesdroppers: Floats, w: Floats) -> tuple[float, float]:
        return swarm_cell(h, eavesdroppers, w, int(self._rng.integers(2**63)))
