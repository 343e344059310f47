"""The classic schedulers, which know nothing of secrecy or of delay, and the random agent."""

from typing import Any

import numpy as np

from vlc_agents.interface import Env, agent_rng
from vlc_agents.model_based.independent_sets import greedy_set
from vlc_agents.model_based.precoders import Precoders
from vlc_agents.model_based.scheduler import Scheduler
from vlc_env import Observation, Scenario
from vlc_env.arrays import Bools, Floats, Floats32

PF_WINDOW_SLOTS = 20


class MaxRate(Scheduler):
    weighs_secrecy = False

    def choose(self, view: Observation, rates_bps: Floats) -> Bools:
        return greedy_set(rates_bps, view.conflicts)


class ProportionalFair(Scheduler):
    """Greedy on each user's rate over its moving average, which starts at 1 bit/s."""

    options = ("precoder", "window_slots")
    weighs_secrecy = False

    def __init__(self, scenario: Scenario, precoders: Precoders, window_slots: float = PF_WINDOW_SLOTS) -> None:
        super().__init__(scenario, precoders)
        self.window_slots = window_slots

    def forget(self) -> None:
        self._average_bps = np.ones(self.scenario.n_users)

    def choose(self, view: Observation, rates_bps: Floats) -> Bools:
        scheduled = greedy_set(rates_bps / np.maximum(self._average_bps, 1e-100), view.conflicts)
        self._average_bps += (np.where(scheduled, rates_bps, 0.0) - self._average_bps) / self.window_slots
        return scheduled


class RoundRobin(Scheduler):
    """Whoever has waited longest goes first, whatever its channel."""

    weighs_secrecy = False

    def forget(self) -> None:
        self._waited_slots = np.zeros(self.scenario.n_users)

    def choose(self, view: Observation, rates_bps: Floats) -> Bools:
        scheduled = greedy_set(self._waited_slots, view.conflicts)
        self._waited_slots = np.where(scheduled, 0.0, self._waited_slots + 1)
        return scheduled


class RandomAgent:
    """Uniform over the action box."""

    def __init__(self, env: Env) -> None:
        space: Any = env.action_space
        self._shape = space.shape
        self._limit = float(space.high.max())
        self._rng = agent_rng(None)

    def reset(self, seed: int | None = None) -> None:
        self._rng = agent_rng(seed)

    def act(self, observation: Floats32) -> Floats32:
        return np.asarray(self._rng.uniform(-self._limit, self._limit, self._shape), dtype=np.float32)
