"""The field's standard queue-aware schedulers, each with the exact best set for its weights."""

import numpy as np

from vlc_agents.model_based.classic import PF_WINDOW_SLOTS
from vlc_agents.model_based.independent_sets import heaviest_set
from vlc_agents.model_based.scheduler import Scheduler
from vlc_env import Observation
from vlc_env.arrays import Bools, Floats


class _QueueAware(Scheduler):
    """Where the observation has no queues, it keeps its own, fed at each user's effective bandwidth."""

    def forget(self) -> None:
        self._arrival_bits = self.scenario.user_bandwidths_bps * self.scenario.slot_duration_s
        self._own_bits = np.zeros(self.scenario.n_users)

    def weights(self, backlog_bits: Floats, age_slots: Floats, rates_bps: Floats) -> Floats:
        raise NotImplementedError

    def choose(self, view: Observation, rates_bps: Floats) -> Bools:
        # Bits arrive at the start of the slot, after the observation was made.
        backlog = (self._own_bits if view.backlog_bits is None else view.backlog_bits) + self._arrival_bits
        age = backlog / self._arrival_bits if view.oldest_age_slots is None else view.oldest_age_slots + 1.0
        scheduled = heaviest_set(self.weights(backlog, age.astype(float), rates_bps), view.conflicts)
        self._own_bits = np.maximum(backlog - scheduled * rates_bps * self.scenario.slot_duration_s, 0)
        return scheduled


class MaxWeight(_QueueAware):
    """Tassiulas and Ephremides' rule: backlog x rate."""

    def weights(self, backlog_bits: Floats, age_slots: Floats, rates_bps: Floats) -> Floats:
        return backlog_bits * rates_bps


class ModifiedLargestDelay(_QueueAware):
    """M-LWDF, of Andrews et al.: the oldest bit's age x rate / mean rate. All users share one delay target."""

    def forget(self) -> None:
        super().forget()
        self._mean_bps = np.zeros(self.scenario.n_users)
        self._slots = 0

    def weights(self, backlog_bits: Floats, age_slots: Floats, rates_bps: Floats) -> Floats:
        self._slots += 1
        self._mean_bps += (rates_bps - self._mean_bps) / min(self._slots, 5 * PF_WINDOW_SLOTS)
        return age_slots * rates_bps / np.maximum(self._mean_bps, 1.0)
