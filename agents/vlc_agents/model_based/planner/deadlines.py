"""Prices on deadlines: what it is worth to empty each user's queue in this slot."""

import numpy as np

from vlc_env import Observation, Scenario
from vlc_env.arrays import Floats

# Tuned on the validation seeds of `deadline`.
_WORTH_AT_THE_BOUND = 6.0
_GROWTH, _OVERDUE_GROWTH = 5.5, 0.4
_SPENT, _AHEAD_OF_PACE, _SELDOM_USABLE = 6.5, 1.1, 1.6


def deadline_prices(view: Observation, scenario: Scenario, usable_share: Floats) -> tuple[Floats, Floats]:
    """The utility of emptying each queue, in slots of a typical user's service, and the rate that empties it.

    It grows exponentially as the oldest bit nears the bound. It is higher for a user whose allowance of late bits
    is running out, and for one who seldom has a channel good enough (`usable_share`).
    """
    assert view.backlog_bits is not None and view.oldest_age_slots is not None and view.allowance_spent is not None
    bound = max(scenario.delay_bound_slots, 1)
    played = int(view.slot) / scenario.episode_slots
    lead = (view.oldest_age_slots - scenario.delay_bound_slots) / bound
    nearness = _GROWTH * np.minimum(lead, 0) + _OVERDUE_GROWTH * np.log1p(np.maximum(lead, 0) * bound)
    spent = np.minimum(view.allowance_spent, 1.0)
    scarcity = _SPENT * spent**2 + _AHEAD_OF_PACE * (spent - played) - _SELDOM_USABLE * np.log(usable_share)
    emptying_bps = view.backlog_bits / scenario.slot_duration_s + view.effective_bandwidth_bps
    return _WORTH_AT_THE_BOUND * np.exp(nearness + scarcity), emptying_bps
