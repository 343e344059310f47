"""Decoded observations as named arrays, for the kernels that make features from them."""

import numpy as np
from numpy.typing import ArrayLike

from vlc_env.arrays import Bools, Floats, Ints
from vlc_env.config.scenario import Scenario
from vlc_env.errors import InputError
from vlc_env.simulation.state import BatchState, stage
from vlc_env.spaces.observation import CONFLICTS, observation_format
from vlc_env.vector_math import expm1


class DecodedBatch(BatchState):
    """The fields of `Observation` for `count` rooms. Those that the scenario does not have stay 0."""

    def __init__(self, scenario: Scenario, count: int) -> None:
        super().__init__(scenario, count)
        self.format = observation_format(scenario)
        new, users, size = self.new_array, scenario.n_users, self.format.cell_aps
        # (cell, listener, cell AP), over the noise. A cell's own user is among its listeners.
        self.gains: Floats = new(users, users, size)
        self.slot: Ints = new(dtype=int)
        self.cell_size: Ints = new(users, dtype=int)
        self.candidates: Ints = new(users, size, dtype=int)
        self.unblocked: Bools = new(users, dtype=bool)
        self.conflicts: Bools = new(users, users, dtype=bool)
        self.progress, self.esr_bps, self.backlog_bits, self.allowance_spent = (new(users) for _ in range(4))
        self.oldest_age_slots: Ints = new(users, dtype=int)
        self.unscaled: Floats = new((1 + users) * size)  # working space

    def load(self, observations: ArrayLike, checked: bool = False) -> None:
        """Take in an observation of `SecureVLC-v0` for each room. `checked` says that the environment just wrote it."""
        form, users = self.format, self.scenario.n_users
        rows = np.array(observations, np.float64) if checked else form.checked_rows(observations)
        if rows.size != self.count * users * form.width(schedule_only=False):
            raise InputError(
                f"observation: must be that of {self.count} room(s) of SecureVLC-v0, which holds the gains"
            )
        rows = rows.reshape(self.count, users, -1)
        _unscale_gains(self, form.log_peak_gain, rows)
        view = form.unpack(rows, with_gains=False)
        if view.candidates is not None:
            self.candidates[:] = view.candidates
        self.slot[:], self.cell_size[:], self.unblocked[:] = view.slot, view.cell_size, view.unblocked
        self.conflicts[:], self.progress[:], self.esr_bps[:] = view.conflicts, view.progress, view.esr_bps
        if view.oldest_age_slots is not None:
            self.backlog_bits[:], self.allowance_spent[:] = view.backlog_bits, view.allowance_spent
            self.oldest_age_slots[:] = view.oldest_age_slots


@stage
def _unscale_gains(gains: Floats, unscaled: Floats, log_peak_gain: float, rows: Floats) -> None:
    """A row holds its cell's gains at its own user, and then at each user in turn."""
    users, size = gains.shape[2:]
    for room in range(len(gains)):
        for cell in range(users):
            stored, plain = rows[room, cell, CONFLICTS + users :], unscaled[room]
            for index in range(len(plain)):  # a loop of its own, for vector instructions
                plain[index] = expm1(min(stored[index] * log_peak_gain, 700.0))
            for listener in range(users):
                first = 0 if listener == cell else (1 + listener) * size
                for ap in range(size):
                    gains[room, cell, listener, ap] = plain[first + ap]
