"""A model-based agent for the true objective: the highest mean ESR that meets every guarantee.

A user's final ESR is -log(1 - x) / theta, with x its mean service over the episode. At the optimum each slot
goes to the independent set with the most priced service, where a user's price is its marginal ESR at the
*final* x, raised if need be until its guarantee just holds. The agent finds these prices by simulating the
rest of the episode on slots that it has already seen.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from vlc_agents.model_based.independent_sets import Search, heaviest_set, new_search, search_heaviest_set
from vlc_agents.model_based.scheduler import Scheduler
from vlc_env import Observation, Scenario
from vlc_env.arrays import Bools, Floats
from vlc_env.jit import kernel
from vlc_env.physics.queues import GUARANTEE_TOLERANCE, services

# Tuned on the validation seeds of `paper` and `dense`.
_REMEMBERED_SLOTS = 48
_REPLAY_BRANCHES: Any = np.int64(200)  # for a Python int, Numba would compile a copy of the search
_OPENING_SLOTS = 5  # until then, every user is expected to win half of what it is offered
_EXPECTATION_STEP = 0.05
_MARKUP_STEP = 0.15
_FINISH_EARLY = 0.05  # share of the episode
_SAFE_DEVIATIONS = 3.0
_TARGET = GUARANTEE_TOLERANCE * 1.0001  # the margin covers the observation's rounding
_TINY = 1e-300


class _UserState(NamedTuple):
    """One number a user each."""

    theta: Floats
    need: Floats  # the whole episode's service at the effective bandwidth
    target: Floats  # the service that meets the guarantee
    expected: Floats  # service a slot, from here on
    markup: Floats
    marginal: Floats  # ESR for a unit of service
    deficit: Floats
    won: Floats  # mean service in the replayed slots
    weights: Floats  # working space


@kernel
def _replay(recent_service: Floats, conflicts: Bools, users: _UserState, search: Search) -> None:
    """Find each user's mean service if the remembered slots were scheduled at the present prices."""
    for user in range(len(conflicts)):
        users.won[user] = 0.0
    for slot in range(len(recent_service)):
        for user in range(len(conflicts)):
            users.weights[user] = users.marginal[user] * users.markup[user] * recent_service[slot, user]
        search_heaviest_set(users.weights, conflicts, _REPLAY_BRANCHES, search)
        for user in range(len(conflicts)):
            users.won[user] += search.chosen[user] * recent_service[slot, user] / len(recent_service)


@kernel
def _moments(recent_service: Floats, user: int) -> tuple[float, float, float]:
    """The mean, the standard deviation and the largest of the service that a user could recently have had."""
    total = squares = largest = 0.0
    for slot in range(len(recent_service)):
        total = total + recent_service[slot, user]
        largest = max(largest, recent_service[slot, user])
    for slot in range(len(recent_service)):
        squares += (recent_service[slot, user] - total / len(recent_service)) ** 2
    return total / len(recent_service), math.sqrt(squares / len(recent_service)), largest


@kernel
def _urgency(achievable: float, recent_service: Floats, user: int, deficit: float, slots_left: int) -> float:
    """How urgently a user needs this slot: 0 unless the slots after it might well not cover its deficit."""
    mean, deviation, largest = _moments(recent_service, user)
    later = slots_left - 1
    if deficit <= 0 or 1.5 * deficit + 2 * mean <= later * mean - _SAFE_DEVIATIONS * deviation * math.sqrt(later):
        return 0.0
    usefulness = min(achievable, deficit) / max(min(largest, deficit), _TINY)
    return usefulness * (1 + 10 * (deficit / max(slots_left * mean, deficit)))


@kernel
def _reprice(
    achievable: Floats,
    recent_service: Floats,
    progress: Floats,
    conflicts: Bools,
    slots: int,
    left: int,
    pace: float,
    users: _UserState,
    search: Search,
    prices: Floats,
    urgency: Floats,
) -> None:
    for user in range(len(achievable)):
        served = progress[user] * users.need[user]
        users.deficit[user] = max(users.target[user] - served, 0.0)
        if len(recent_service) <= _OPENING_SLOTS:
            users.expected[user] = _moments(recent_service, user)[0] / 2
        unserved = max(1 - (served + left * users.expected[user]) / slots, 0.5 / slots)
        users.marginal[user] = 1 / (users.theta[user] * unserved)
    _replay(recent_service, conflicts, users, search)
    for user in range(len(achievable)):
        won = users.won[user]
        deficit = users.deficit[user]
        users.expected[user] += pace * _EXPECTATION_STEP * (won - users.expected[user])
        required = deficit / max(left - _FINISH_EARLY * slots, left / 2)
        gap = (required - won) / max(max(required, won), _TINY)
        markup = users.markup[user] * math.exp(pace * _MARKUP_STEP * gap)
        users.markup[user] = min(max(markup, 1.0), 1e6) if deficit > 0 else 1.0
        prices[user] = users.marginal[user] * users.markup[user]
        urgency[user] = _urgency(achievable[user], recent_service, user, deficit, left)


class ServicePrices:
    """One episode's prices. With `guaranteed=False` they serve the mean ESR alone. `pace` scales how fast they move."""

    def __init__(self, scenario: Scenario, guaranteed: bool = True, pace: float = 1.0) -> None:
        theta = scenario.user_qos_exponents
        rates_bps = scenario.user_bandwidths_bps
        self._slots = scenario.episode_slots
        self._pace = pace
        need, target = (self._slots * services(theta, share * rates_bps) for share in (1, _TARGET * guaranteed))
        self._users = _UserState(theta, need, target, *np.ones((6, len(theta))))
        self._recent_service = np.zeros((_REMEMBERED_SLOTS, len(theta)))
        self._seen = 0
        self._search = new_search(len(theta))

    def update(self, view: Observation, achievable: Floats) -> tuple[Floats, Floats]:
        """Given the service that each user would get in this slot: its price, and how urgently it needs the slot."""
        self._recent_service[self._seen % _REMEMBERED_SLOTS] = achievable
        self._seen += 1
        prices = np.empty(len(achievable))
        urgency = np.empty(len(achievable))
        left = max(self._slots - int(view.slot), 1)
        seen = achievable, self._recent_service[: self._seen], view.progress, view.conflicts
        _reprice(*seen, self._slots, left, self._pace, self._users, self._search, prices, urgency)
        return prices, urgency


class EsrScheduler(Scheduler):
    """Prices each user's service, and schedules the independent set that is worth most."""

    def forget(self) -> None:
        self._prices = ServicePrices(self.scenario)

    def choose(self, view: Observation, rates_bps: Floats) -> Bools:
        achievable = services(view.qos_exponent, rates_bps)
        prices, urgency = self._prices.update(view, achievable)
        weights = prices * achievable
        return heaviest_set(weights + weights.sum() * urgency, view.conflicts)
