"""The paper's agent, and the exact solution of the per-slot problem that it approximates."""

import functools
from typing import ClassVar

import numpy as np

from vlc_agents.model_based.independent_sets import greedy_set, heaviest_set
from vlc_agents.model_based.precoders import Precoders
from vlc_agents.model_based.scheduler import Scheduler
from vlc_env import Observation, Scenario, load_scenario
from vlc_env.arrays import Bools, Floats
from vlc_env.jit import allocating_kernel
from vlc_env.physics.queues import drift_plus_penalty, service

# The best V on validation seeds, from `experiments/measure/knobs.py`.
TUNED_WEIGHTS = {"paper": 0.3, "dense": 0.03, "mobile": 10.0, "diffuse": 0.3, "exposed": 0.3, "deadline": 0.001}
TUNED_WEIGHTS |= {"walk": 10.0}
# Nothing is tuned on these, so they take the V that is best over the first six.
TUNED_WEIGHTS |= dict.fromkeys(("office", "hall", "cells", "crowd"), 0.03)
# The same under the statistical guarantee. Other rooms take the V of the nearest of these.
STATISTICAL_WEIGHTS = {"paper": 0.3, "dense": 0.03, "mobile": 3.0, "diffuse": 0.3, "exposed": 0.3, "walk": 0.3}


@allocating_kernel
def _user_dpps(
    weight_per_bps: float, theta: Floats, bandwidths_bps: Floats, queue: Floats, rates_bps: Floats
) -> Floats:
    dpps = np.empty(len(theta))
    for user in range(len(theta)):
        excess = service(theta[user], bandwidths_bps[user]) - service(theta[user], rates_bps[user])
        dpps[user] = drift_plus_penalty(weight_per_bps, rates_bps[user], queue[user], excess)
    return dpps


def _dpps(scenario: Scenario, view: Observation, rates_bps: Floats) -> Floats:
    """Each user's term of the DPP if it gets that rate."""
    weight = scenario.penalty_weight / scenario.bandwidth_hz
    return _user_dpps(weight, view.qos_exponent, view.effective_bandwidth_bps, view.queue, rates_bps)


class _WithPenaltyWeight(Scheduler):
    """Its V is the scenario's unless it is given one. The environment's reward keeps the scenario's."""

    options: ClassVar[tuple[str, ...]] = ("precoder", "penalty_weight")

    def __init__(self, scenario: Scenario, precoders: Precoders, penalty_weight: float | None = None) -> None:
        super().__init__(scenario, precoders)
        if penalty_weight is not None:
            self.scenario = scenario.model_copy(update={"penalty_weight": penalty_weight})


class Lyapunov(_WithPenaltyWeight):
    """Algorithm 2: take the user with the least DPP if scheduled, drop its neighbours, repeat."""

    def choose(self, view: Observation, rates_bps: Floats) -> Bools:
        return greedy_set(-_dpps(self.scenario, view, rates_bps), view.conflicts)


class TunedLyapunov(Lyapunov):
    """The same, with the V of the `nearest_task`."""

    options = ("precoder",)

    def __init__(self, scenario: Scenario, precoders: Precoders) -> None:
        super().__init__(scenario, precoders, tuned_weight(scenario))


def tuned_weight(scenario: Scenario) -> float:
    return _weights_for(scenario)[nearest_task(scenario)]


def _weights_for(scenario: Scenario) -> dict[str, float]:
    return STATISTICAL_WEIGHTS if scenario.guarantee == "statistical" else TUNED_WEIGHTS


@functools.lru_cache(maxsize=32)
def nearest_task(scenario: Scenario) -> str:
    """The named scenario with the same kind of guarantee that differs in the fewest keys; the first, on a tie.

    The agent plays with threshold cells and its own V, so those two keys do not count.
    """

    def distance(task: str) -> tuple[bool, int]:
        named = _named(task)
        ignored = ("cell_formation", "penalty_weight")
        differing = sum(key not in ignored and value != getattr(named, key) for key, value in scenario)
        return named.guarantee != scenario.guarantee, differing

    return min(_weights_for(scenario), key=distance)


_named = functools.cache(load_scenario)


class ExactLyapunov(_WithPenaltyWeight):
    """The set with the least total DPP. A user's weight is what scheduling it saves over leaving it out."""

    def choose(self, view: Observation, rates_bps: Floats) -> Bools:
        left_out = _dpps(self.scenario, view, np.zeros_like(rates_bps))
        return heaviest_set(left_out - _dpps(self.scenario, view, rates_bps), view.conflicts)
