"""Decoded observations as named arrays, for the kernels that make features from them."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vlc_env.arrays import Bools, Floats, Floats32, Ints
from vlc_env.config.scenario import Scenario
from vlc_env.errors import InputError, finite_array
from vlc_env.jit import inline_kernel, kernel
from vlc_env.simulation.state import BatchState, Flat, stage
from vlc_env.spaces.columns import FIXED
from vlc_env.spaces.observation import observation_format
from vlc_env.vector_math import expm1


class DecodedBatch(BatchState):
    """The fields of `Observation` for `count` rooms. Those that the scenario does not have stay 0."""

    def __init__(self, scenario: Scenario, count: int) -> None:
        super().__init__(scenario, count)
        self.format = observation_format(scenario)
        new = self.new_array
        users = scenario.n_users
        size = self.format.cell_aps
        # (cell, listener, cell AP), over the noise. A cell's own user is among its listeners.
        self.gains: Floats = new(users, users, size)
        self.slot: Ints = new(dtype=int)
        self.cell_size: Ints = new(users, dtype=int)
        self.candidates: Ints = new(users, size, dtype=int)
        self.unblocked: Bools = new(users, dtype=bool)
        self.conflicts: Bools = new(users, users, dtype=bool)
        self.progress, self.esr_bps, self.backlog_bits, self.allowance_spent = (new(users) for _ in range(4))
        self.virtual_queue: Floats = new(users)
        self.oldest_age_slots: Ints = new(users, dtype=int)
        self.own_rows: Floats32 = new(users, self.format.rows["full"].width, dtype=np.float32)
        self.constants["starts"] = self.format.rows["full"].starts
        self.constants |= self.format.scales

    def load(self, observations: ArrayLike) -> None:
        """Check and take in an observation of `SecureVLC-v0` for each room."""
        flat = finite_array("observation", observations)
        users = self.scenario.n_users
        if flat.size != self.count * users * self.format.rows["full"].width:
            raise InputError(
                f"observation: must be that of {self.count} room(s) of SecureVLC-v0, which holds the gains"
            )
        _decode(self, self.format.checked_rows(flat, "full").reshape(self.count, users, -1))

    def load_own_rows(self) -> None:
        """The same for `own_rows`, which need no check since the environment has just written them."""
        _decode_own(self, self.own_rows)


@inline_kernel
def unsquashed(stored: float) -> float:
    """x, from x / (1 + x)."""
    return stored / max(1 - np.float64(stored), 1e-7)


@kernel
def _decode_rows(
    starts: Any,
    episode_slots: int,
    n_aps: int,
    log_peak_gain: float,
    peak_rate_bps: float,
    backlog_scale: Floats,
    age_scale: float,
    need: Floats,
    slot: Ints,
    unblocked: Bools,
    cell_size: Ints,
    esr_bps: Floats,
    progress: Floats,
    virtual_queue: Floats,
    conflicts: Bools,
    gains: Flat,
    candidates: Ints,
    backlog_bits: Floats,
    oldest_age_slots: Ints,
    allowance_spent: Floats,
    rows: Any,
) -> None:
    """What `decode_observation` does, written into the batch's arrays."""
    rooms, users, size = candidates.shape
    for room in range(rooms):
        slot[room] = int(np.float64(rows[room, 0, FIXED.time]) * episode_slots + 0.5)
        for user in range(users):
            at = (room, user)
            row = rows[room, user]
            unblocked[at] = row[FIXED.unblocked] > 0.5
            cell_size[at] = int(np.float64(row[FIXED.cell_size]) * size + 0.5)
            esr_bps[at] = row[FIXED.esr] * peak_rate_bps
            progress[at] = unsquashed(row[FIXED.progress])
            virtual_queue[at] = np.float64(row[FIXED.queue]) ** 2 * episode_slots * need[user]
            for other in range(users):
                conflicts[room, user, other] = row[FIXED.conflicts + other] > 0.5
            heard = gains[(room * users + user) * users * size :]
            stored = row[starts.gains :]  # at the cell's own user, and then at each listener
            for index in range(users * size):
                heard[index] = stored[size + index]
            for ap in range(size):
                heard[user * size + ap] = stored[ap]
            for ap in range(size if starts.candidates >= 0 else 0):
                candidates[room, user, ap] = int(np.float64(row[starts.candidates + ap]) * n_aps + 0.5) - 1
            if starts.backlog >= 0:
                backlog_bits[at] = unsquashed(row[starts.backlog]) * backlog_scale[user]
                oldest_age_slots[at] = np.rint(unsquashed(row[starts.age]) * age_scale)
                allowance_spent[at] = unsquashed(row[starts.allowance])
    for index in range(len(gains)):  # one long loop, for vector instructions
        gains[index] = expm1(min(gains[index] * log_peak_gain, 700.0))


# A stage takes one type of array, and these two take float64 and float32.
_decode, _decode_own = stage(_decode_rows), stage(_decode_rows)
