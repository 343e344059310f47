"""A model-based agent for the true objective: the highest mean ESR that meets every guarantee.

A user's final ESR is -log(1 - x) / theta, with x its mean service over the episode. At the optimum each slot
goes to the independent set with the most priced service, where a user's price is its marginal ESR at the
*final* x, raised if need be until its guarantee just holds. The agent finds these prices by rehearsing the
rest of the episode on slots that it has already seen.
"""

import math
from typing import NamedTuple

import numpy as np

from vlc_agents.model_based.independent_sets import Search, heaviest_set, new_search, search_heaviest_set
from vlc_agents.model_based.scheduler import Scheduler
from vlc_env import Observation, Scenario
from vlc_env.arrays import Bools, Floats
from vlc_env.jit import kernel
from vlc_env.physics.queues import GUARANTEE_TOLERANCE, services

# Tuned on the validation seeds of `paper` and `dense`.
_REMEMBERED_SLOTS = 48
_REHEARSAL_BRANCHES = 200
_OPENING_SLOTS = 5  # until then, every user is expected to win half of what it is offered
_EXPECTATION_STEP = 0.05
_MARKUP_STEP = 0.15
_FINISH_EARLY = 0.05  # share of the episode
_SAFE_DEVIATIONS = 3.0
_TARGET = GUARANTEE_TOLERANCE * 1.0001  # the margin covers the observation's rounding
_TINY = 1e-300


class _Accounts(NamedTuple):
    """One number a user each."""

    theta: Floats
    need: Floats  # the whole episode's service at the effective bandwidth
    target: Floats  # the service that meets the guarantee
    expected: Floats  # service a slot, from here on
    markup: Floats
    marginal: Floats  # ESR for a unit of service
    owed: Floats
    won: Floats  # mean service in the rehearsal
    weights: Floats  # working space


@kernel
def _rehearse(offers: Floats, conflicts: Bools, users: _Accounts, search: Search) -> None:
    """Find each user's mean service if the remembered slots were scheduled at the present prices."""
    for user in range(len(conflicts)):
        users.won[user] = 0.0
    for slot in range(len(offers)):
        for user in range(len(conflicts)):
            users.weights[user] = users.marginal[user] * users.markup[user] * offers[slot, user]
        search_heaviest_set(users.weights, conflicts, _REHEARSAL_BRANCHES, search)
        for user in range(len(conflicts)):
            users.won[user] += search.chosen[user] * offers[slot, user] / len(offers)


@kernel
def _moments(offers: Floats, user: int) -> tuple[float, float, float]:
    """The mean, the standard deviation and the largest of a user's offers."""
    total = squares = largest = 0.0
    for slot in range(len(offers)):
        total, largest = total + offers[slot, user], max(largest, offers[slot, user])
    for slot in range(len(offers)):
        squares += (offers[slot, user] - total / len(offers)) ** 2
    return total / len(offers), math.sqrt(squares / len(offers)), largest


@kernel
def _rescue(offer: float, offers: Floats, user: int, owed: float, slots_left: int) -> float:
    """How urgently a user needs this slot: 0 unless the slots after it might well not cover its debt."""
    (mean, deviation, largest), later = _moments(offers, user), slots_left - 1
    if owed <= 0 or 1.5 * owed + 2 * mean <= later * mean - _SAFE_DEVIATIONS * deviation * math.sqrt(later):
        return 0.0
    usefulness = min(offer, owed) / max(min(largest, owed), _TINY)
    return usefulness * (1 + 10 * (owed / max(slots_left * mean, owed)))


@kernel
def _reprice(
    offer: Floats,
    offers: Floats,
    progress: Floats,
    conflicts: Bools,
    slots: int,
    left: int,
    pace: float,
    users: _Accounts,
    search: Search,
    prices: Floats,
    rescues: Floats,
) -> None:
    for user in range(len(offer)):
        served = progress[user] * users.need[user]
        users.owed[user] = max(users.target[user] - served, 0.0)
        if len(offers) <= _OPENING_SLOTS:
            users.expected[user] = _moments(offers, user)[0] / 2
        unserved = max(1 - (served + left * users.expected[user]) / slots, 0.5 / slots)
        users.marginal[user] = 1 / (users.theta[user] * unserved)
    _rehearse(offers, conflicts, users, search)
    for user in range(len(offer)):
        won, owed = users.won[user], users.owed[user]
        users.expected[user] += pace * _EXPECTATION_STEP * (won - users.expected[user])
        required = owed / max(left - _FINISH_EARLY * slots, left / 2)
        gap = (required - won) / max(max(required, won), _TINY)
        markup = users.markup[user] * math.exp(pace * _MARKUP_STEP * gap)
        users.markup[user] = min(max(markup, 1.0), 1e6) if owed > 0 else 1.0
        prices[user] = users.marginal[user] * users.markup[user]
        rescues[user] = _rescue(offer[user], offers, user, owed, left)


class ServicePrices:
    """One episode's prices. With `guaranteed=False` they serve the mean ESR alone. `pace` scales how fast they move."""

    def __init__(self, scenario: Scenario, guaranteed: bool = True, pace: float = 1.0) -> None:
        theta, rates_bps = scenario.user_qos_exponents, scenario.user_bandwidths_bps
        self._slots, self._pace = scenario.episode_slots, pace
        need, target = (self._slots * services(theta, share * rates_bps) for share in (1, _TARGET * guaranteed))
        self._users = _Accounts(theta, need, target, *np.ones((6, len(theta))))
        self._offers, self._seen, self._search = np.zeros((_REMEMBERED_SLOTS, len(theta))), 0, new_search(len(theta))

    def update(self, view: Observation, offer: Floats) -> tuple[Floats, Floats]:
        """Given the service that each user would get in this slot: its price, and how urgently it needs the slot."""
        self._offers[self._seen % _REMEMBERED_SLOTS] = offer
        self._seen += 1
        prices, rescues, left = np.empty(len(offer)), np.empty(len(offer)), max(self._slots - int(view.slot), 1)
        seen = offer, self._offers[: self._seen], view.progress, view.conflicts
        _reprice(*seen, self._slots, left, self._pace, self._users, self._search, prices, rescues)
        return prices, rescues


class EsrScheduler(Scheduler):
    """Prices each user's service, and schedules the independent set that is worth most."""

    def forget(self) -> None:
        self._prices = ServicePrices(self.scenario)

    def choose(self, view: Observation, rates_bps: Floats) -> Bools:
        offer = services(view.qos_exponent, rates_bps)
        prices, rescues = self._prices.update(view, offer)
        weights = prices * offer
        return heaviest_set(weights + weights.sum() * rescues, view.conflicts)
