"""Prices on the delay promise: what it is worth to clear each user's backlog in this slot."""

import numpy as np

from vlc_env import Observation, Scenario
from vlc_env.arrays import Floats
from vlc_env.physics.delay import allowed_late, promised_tail

# Tuned on the validation seeds of `paper`, `dense`, `diffuse`, `exposed` and `mobile`, under the statistical guarantee.
_WORTH = 25.0  # in slots of all users' service
_USUAL_SHARE = 0.25  # of the promised tail: what the rest of the episode is expected to spend
_SPREAD_SLOTS, _SPREAD_OF_USUAL = 2.0, 0.15
_CAUTION_WHEN_CODES_FAIL = 3.0  # on the spread and the worth. Tuned on the validation seeds of `outage-walk`.
_HIGHEST_EXPONENT = 3.0
_HORIZON_SLOTS = 64  # bounds that lie further than this above every backlog have no price yet
_GIVEN_UP = -0.5  # a bound that is overspent by more is broken, whatever the observation's rounding
_FLOAT32_ROUNDING = 1e-7


class PromiseAccount:
    """One episode's account of each user's late bits at each bound, as `vlc_env.physics.delay` defines them.

    It is kept from observations alone, for one room or for `rooms` in step.

    Attributes:
        backlog: In slots of traffic, (..., users).
        bounds: Those that are near enough to matter, (bounds, 1).
        grace: At each of them, how many more slots a user may go unserved, (..., bounds, users).
        at_stake: Where the promise still holds, and could yet break, (..., bounds, users).
    """

    def __init__(self, scenario: Scenario, rooms: tuple[int, ...] = ()) -> None:
        self._slots = scenario.episode_slots
        self._theta = scenario.user_qos_exponents
        self._demand_bps = scenario.user_bandwidths_bps
        self._unspent = np.tile(allowed_late(self._slots, self._theta, self._demand_bps), (*rooms, 1, 1))
        self._all_bounds = np.arange(1.0, self._slots)[:, None]
        self.backlog: Floats = np.zeros((*rooms, scenario.n_users))
        self._summed_exponentials: Floats = np.zeros_like(self.backlog)

    def update(self, slot: int, esr_bps: Floats, queue: Floats) -> None:
        """Call it once in every slot."""
        if slot > 0:
            self.backlog = np.maximum(self.backlog + 1 - self._last_rates_bps(slot, esr_bps) / self._demand_bps, 0)
            self.backlog[queue == 0] = 0  # an empty virtual queue implies it, which ends any drift from rounding
        self.bounds = self._all_bounds[: int(self.backlog.max()) + _HORIZON_SLOTS]
        unspent = self._unspent[..., : len(self.bounds), :]
        above_bound = self.backlog[..., None, :] - self.bounds
        unspent -= above_bound.clip(0, 1)
        self.grace = np.maximum(-above_bound, 0) + unspent
        self.at_stake = (self.grace < self._slots - slot) & (unspent > _GIVEN_UP)

    def least_grace(self) -> Floats:
        """The slots for which each user may go unserved before its promise breaks, (..., users)."""
        return np.where(self.at_stake, self.grace, np.inf).min(axis=-2, initial=np.inf)

    def _last_rates_bps(self, slot: int, esr_bps: Floats) -> Floats:
        """The observation has no rates, but t exp(-theta ESR) is the sum of exp(-theta R) over the t slots so far."""
        total = slot * np.exp(-self._theta * esr_bps)
        last = np.clip(total - self._summed_exponentials, _FLOAT32_ROUNDING, 1)
        self._summed_exponentials = total
        return -np.log(last) / self._theta


class PromisePrices:
    def __init__(self, scenario: Scenario) -> None:
        self._slots = scenario.episode_slots
        self._account = PromiseAccount(scenario)
        codes_often_fail = scenario.report_delay_slots and scenario.margins_db is not None
        self._caution = _CAUTION_WHEN_CODES_FAIL if codes_often_fail else 1.0
        self._promised = promised_tail(self._slots, scenario.user_qos_exponents, scenario.user_bandwidths_bps)

    def update(self, view: Observation, usable_share: Floats) -> tuple[Floats, Floats]:
        """The worth of clearing each backlog, and the rate that clears it. Call it once in every slot.

        The worth grows exponentially as a user's grace falls towards what the rest of the episode usually spends. It
        starts to grow earlier for a user who seldom has a channel good enough (`usable_share`).
        """
        account = self._account
        account.update(int(view.slot), view.esr_bps, view.queue)
        bounds = account.bounds
        slots_left = self._slots - int(view.slot)
        usual = _USUAL_SHARE * self._promised[: len(bounds)] * np.maximum(slots_left - bounds, 0)
        spread = self._caution * _SPREAD_SLOTS / np.sqrt(usable_share) + _SPREAD_OF_USUAL * np.sqrt(usual * bounds)
        risk = np.exp(np.minimum((usual - account.grace) / spread, _HIGHEST_EXPONENT)) / spread
        worth = self._caution * _WORTH * np.where(account.at_stake, risk, 0).max(axis=0, initial=0)
        return worth, (account.backlog + 1) * view.effective_bandwidth_bps
