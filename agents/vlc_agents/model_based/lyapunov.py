"""The paper's agent, and the exact solution of the per-slot problem that it approximates."""

import functools
from typing import Any, ClassVar, NamedTuple

import numpy as np

from vlc_agents.model_based.independent_sets import greedy_set, heaviest_set
from vlc_agents.model_based.precoders import Precoders
from vlc_agents.model_based.scheduler import Scheduler
from vlc_env import Observation, Scenario, load_scenario
from vlc_env.arrays import Bools, Floats
from vlc_env.jit import allocating_kernel
from vlc_env.physics.queues import drift_plus_penalty, service


class Tuning(NamedTuple):
    """The constants of `lyapunov-tuned` in one room."""

    penalty_weight: float  # V
    theta_weight_bps: (
        float  # k: user j has V / (1 + k theta_j), since a bit is worth less ESR to a user with a large theta
    )
    is_exact: bool = False  # whether it takes the heaviest set, in place of Algorithm 2's greedy one
    precoder: str = "best"
    alpha: float | None = None

    def precoder_options(self) -> dict[str, Any]:
        return {"precoder": self.precoder} | ({} if self.alpha is None else {"alpha": self.alpha})

    def __str__(self) -> str:
        precoder = self.precoder if self.alpha is None else f"{self.precoder} with alpha = {self.alpha:g}"
        weights = f"V = {self.penalty_weight:g}, k = {self.theta_weight_bps:g}"
        return f"{weights}, the {'heaviest' if self.is_exact else 'greedy'} set and the precoder {precoder}"


# The best on validation seeds, from `experiments/measure/knobs.py`. Other rooms take those of the nearest of these.
TUNINGS = {
    "paper": Tuning(0.2, 3e7),
    "dense": Tuning(0.05, 0.0, is_exact=True),
    "diffuse": Tuning(0.2, 3e7),
    "mobile": Tuning(1.0, 1e8, is_exact=True),
    "deadline": Tuning(0.01, 0.0),
    "cells": Tuning(0.3, 3e7),
    "exposed": Tuning(0.3, 3e7, precoder="ones", alpha=0.3),
    "outage": Tuning(0.3, 3e7, precoder="mrt", alpha=0.22),
    "outage-walk": Tuning(0.5, 3e7, is_exact=True, precoder="ones", alpha=0.2),
}


@allocating_kernel
def _user_dpps(
    weight_per_bps: Floats, theta: Floats, bandwidths_bps: Floats, queue: Floats, rates_bps: Floats
) -> Floats:
    dpps = np.empty(len(theta))
    for user in range(len(theta)):
        excess = service(theta[user], bandwidths_bps[user]) - service(theta[user], rates_bps[user])
        dpps[user] = drift_plus_penalty(weight_per_bps[user], rates_bps[user], queue[user], excess)
    return dpps


class _WithPenaltyWeight(Scheduler):
    """Its V is the scenario's unless it is given one. The environment's reward keeps the scenario's."""

    options: ClassVar[tuple[str, ...]] = ("precoder", "penalty_weight")

    def __init__(self, scenario: Scenario, precoders: Precoders, penalty_weight: Any = None) -> None:
        super().__init__(scenario, precoders)
        weight = scenario.penalty_weight if penalty_weight is None else penalty_weight
        self._weight_per_bps = np.full(scenario.n_users, weight / scenario.bandwidth_hz)

    def dpps(self, view: Observation, rates_bps: Floats) -> Floats:
        """Each user's term of the DPP if it gets that rate."""
        return _user_dpps(self._weight_per_bps, view.qos_exponent, view.effective_bandwidth_bps, view.queue, rates_bps)

    def savings(self, view: Observation, rates_bps: Floats) -> Floats:
        """The DPP that scheduling each user saves, over leaving it out."""
        return self.dpps(view, np.zeros_like(rates_bps)) - self.dpps(view, rates_bps)


class Lyapunov(_WithPenaltyWeight):
    """Algorithm 2: take the user with the least DPP if scheduled, drop its neighbours, repeat."""

    def choose(self, view: Observation, rates_bps: Floats) -> Bools:
        return greedy_set(-self.dpps(view, rates_bps), view.conflicts)


class ExactLyapunov(_WithPenaltyWeight):
    """The set with the least total DPP."""

    def choose(self, view: Observation, rates_bps: Floats) -> Bools:
        return heaviest_set(self.savings(view, rates_bps), view.conflicts)


class TunedLyapunov(_WithPenaltyWeight):
    """The paper's queues and DPP, with a V for each user and the other constants of a `Tuning`."""

    options = ("precoder",)

    def __init__(self, scenario: Scenario, precoders: Precoders, tuning: Tuning | None = None) -> None:
        tuning = tuning or TUNINGS[nearest_task(scenario)]
        weights = tuning.penalty_weight / (1 + tuning.theta_weight_bps * scenario.user_qos_exponents)
        super().__init__(scenario, precoders, weights)
        self._find_set = heaviest_set if tuning.is_exact else greedy_set

    @classmethod
    def precoder_options(cls, scenario: Scenario) -> dict[str, Any]:
        return TUNINGS[nearest_task(scenario)].precoder_options()

    def choose(self, view: Observation, rates_bps: Floats) -> Bools:
        return self._find_set(self.savings(view, rates_bps), view.conflicts)


@functools.lru_cache(maxsize=32)
def nearest_task(scenario: Scenario) -> str:
    """The tuned scenario that differs in the fewest keys, and the first on a tie.

    It commits rates if this one does, and has a deadline if this one does. The agent plays with threshold cells and
    its own V, so those two keys do not count.
    """

    def distance(task: str) -> tuple[bool, bool, int]:
        named = _named(task)
        ignored = ("cell_formation", "penalty_weight", "margins_db")
        return (
            (named.margins_db is None) != (scenario.margins_db is None),
            (named.guarantee == "delay") != (scenario.guarantee == "delay"),
            sum(key not in ignored and value != getattr(named, key) for key, value in scenario),
        )

    return min(TUNINGS, key=distance)


_named = functools.cache(load_scenario)
