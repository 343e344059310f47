"""Decoded observations as named arrays, for the kernels that make features from them."""

import numpy as np

from vlc_env.arrays import Bools, Floats, Ints
from vlc_env.config.scenario import Scenario
from vlc_env.errors import InputError
from vlc_env.simulation.state import BatchState
from vlc_env.spaces.observation import Observation, observation_format


class DecodedBatch(BatchState):
    """The fields of `Observation` for `count` rooms. The queues' stay 0 unless the guarantee is on delay."""

    def __init__(self, scenario: Scenario, count: int) -> None:
        super().__init__(scenario, count)
        new, users = self.new_array, scenario.n_users
        # (cell, listener, cell AP), over the noise. A cell's own user is among its listeners.
        self.gains: Floats = new(users, users, observation_format(scenario).cell_aps)
        self.slot: Ints = new(dtype=int)
        self.cell_size: Ints = new(users, dtype=int)
        self.unblocked: Bools = new(users, dtype=bool)
        self.conflicts: Bools = new(users, users, dtype=bool)
        self.progress, self.esr_bps, self.backlog_bits, self.allowance_spent = (new(users) for _ in range(4))
        self.oldest_age_slots: Ints = new(users, dtype=int)

    def load(self, view: Observation) -> None:
        """Take in a decoded observation of `SecureVLC-v0` for each room."""
        if view.channel is None or view.eavesdroppers is None:
            raise InputError("observation: must be one of SecureVLC-v0, which holds the gains")
        np.divide(view.eavesdroppers, self.scenario.noise_gain, out=self.gains)
        np.einsum("ruua->rua", self.gains)[:] = view.channel / self.scenario.noise_gain
        self.slot[:], self.cell_size[:], self.unblocked[:] = view.slot, view.cell_size, view.unblocked
        self.conflicts[:], self.progress[:], self.esr_bps[:] = view.conflicts, view.progress, view.esr_bps
        if view.oldest_age_slots is not None:
            self.backlog_bits[:], self.allowance_spent[:] = view.backlog_bits, view.allowance_spent
            self.oldest_age_slots[:] = view.oldest_age_slots
