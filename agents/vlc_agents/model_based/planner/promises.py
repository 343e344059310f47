"""Prices on the delay promise: what it is worth to clear each user's backlog in this slot."""

import numpy as np

from vlc_env import Observation, Scenario
from vlc_env.arrays import Floats
from vlc_env.physics.delay import allowed_late, promised_tail

# Tuned on the validation seeds of `paper`, `dense`, `diffuse`, `exposed` and `mobile`, under the statistical guarantee.
_WORTH = 25.0  # in slots of all users' service
_USUAL_SHARE = 0.25  # of the promised tail: what the rest of the episode is expected to spend
_SPREAD_SLOTS, _SPREAD_OF_USUAL = 2.0, 0.15
_HIGHEST_EXPONENT = 3.0
_HORIZON_SLOTS = 64  # bounds that lie further than this above every backlog have no price yet
_GIVEN_UP = -0.5  # a bound that is overspent by more is broken, whatever the observation's rounding
_FLOAT32_ROUNDING = 1e-7


class PromisePrices:
    """One episode's account of each user's late bits at each bound, as `vlc_env.physics.delay` defines them."""

    def __init__(self, scenario: Scenario) -> None:
        self._slots = scenario.episode_slots
        self._theta = scenario.user_qos_exponents
        self._demand_bps = scenario.user_bandwidths_bps
        self._promised = promised_tail(self._slots, self._theta, self._demand_bps)
        self._unspent = allowed_late(self._slots, self._theta, self._demand_bps)
        self._bounds = np.arange(1.0, self._slots)[:, None]
        self._backlog = np.zeros(scenario.n_users)
        self._summed_exponentials: Floats = np.zeros(scenario.n_users)

    def update(self, view: Observation, usable_share: Floats) -> tuple[Floats, Floats]:
        """The worth of clearing each backlog, and the rate that clears it. Call it once in every slot.

        At each bound, a user may go unserved for `grace` more slots before its promise breaks. The worth grows
        exponentially as that falls towards what the rest of the episode usually spends. It starts to grow earlier for
        a user who seldom has a channel good enough (`usable_share`).
        """
        if view.slot > 0:
            self._backlog = np.maximum(self._backlog + 1 - self._last_rates_bps(view) / self._demand_bps, 0)
            self._backlog[view.queue == 0] = 0  # an empty virtual queue implies it, which ends any drift from rounding
        near = slice(int(self._backlog.max()) + _HORIZON_SLOTS)
        bounds = self._bounds[near]
        unspent = self._unspent[near]
        unspent -= (self._backlog - bounds).clip(0, 1)
        slots_left = self._slots - int(view.slot)
        grace = np.maximum(bounds - self._backlog, 0) + unspent
        usual = _USUAL_SHARE * self._promised[near] * np.maximum(slots_left - bounds, 0)
        spread = _SPREAD_SLOTS / np.sqrt(usable_share) + _SPREAD_OF_USUAL * np.sqrt(usual * bounds)
        risk = np.exp(np.minimum((usual - grace) / spread, _HIGHEST_EXPONENT)) / spread
        at_stake = (grace < slots_left) & (unspent > _GIVEN_UP)
        worth = _WORTH * np.where(at_stake, risk, 0).max(axis=0, initial=0)
        return worth, (self._backlog + 1) * self._demand_bps

    def _last_rates_bps(self, view: Observation) -> Floats:
        """The observation has no rates, but t exp(-theta ESR) is the sum of exp(-theta R) over the t slots so far."""
        total = float(view.slot) * np.exp(-self._theta * view.esr_bps)
        last = np.clip(total - self._summed_exponentials, _FLOAT32_ROUNDING, 1)
        self._summed_exponentials = total
        return -np.log(last) / self._theta
