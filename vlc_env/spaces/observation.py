"""Observations: one row a user, scaled for a neural network. `docs/environment.md` has the table."""

import math
from collections import namedtuple
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from vlc_env.arrays import Bools, Floats, Floats32, Ints
from vlc_env.config.scenario import Scenario
from vlc_env.errors import InputError, finite_array
from vlc_env.physics.queues import services
from vlc_env.physics.secrecy import ENTROPY_POWER
from vlc_env.simulation.effects.traffic import allowance_bits
from vlc_env.simulation.site import build_site, cached_by_scenario
from vlc_env.spaces.checks import NOISE_ALLOWED, RowLimits, require_possible

TIME, UNBLOCKED, CELL_SIZE, QOS, DEMAND, QUEUE, ESR, PROGRESS, CONFLICTS = range(9)
BACKLOG, AGE, ALLOWANCE = -3, -2, -1  # a row ends with these under a guarantee on delay
NORMAL, POSE_COLUMNS = 2, 5  # a reported pose is x, y, and then the normal
PICK_COLUMNS = 2  # SecureVLCPick-v0 adds "admitted" and "allowed" to each row
# Gains and rates are about 1 straight below an AP. Their bound leaves room for any real cell.
MAX_ENTRY = 8.0


class Observation(NamedTuple):
    """An observation in physical units. A batch of observations adds its leading axes to each array.

    With late reports, blockage, cells, conflicts and gains are as reported. Queues, ESR and time are current.

    Attributes:
        slot: The slots played so far, ().
        unblocked: Who has a line of sight in the coming slot, (users,).
        cell_size: How many APs transmit in each cell, (users,).
        qos_exponent: Each user's theta, per bit/s, (users,).
        effective_bandwidth_bps: The rate that each user asks for, (users,).
        queue: The paper's virtual queue, (users,).
        esr_bps: The ESR over the slots so far, (users,).
        progress: The service so far over the whole episode's need, (users,). From 1 on, the guarantee is safe.
        conflicts: Whether two users' cells share an AP, (users, users).
        channel: The gains of each cell at its own user, (users, cell APs), padded with 0. `SecureVLC-v0` only.
        eavesdroppers: The gains of cell j at user k, (users, users, cell APs), and 0 at k = j. `SecureVLC-v0` only.
        achievable_rate_bps: The secrecy rate with `best_precoder`, (users,). The schedule and pick ids only.
    """

    slot: Ints
    unblocked: Bools
    cell_size: Ints
    qos_exponent: Floats
    effective_bandwidth_bps: Floats
    queue: Floats
    esr_bps: Floats
    progress: Floats
    conflicts: Bools
    channel: Floats | None
    eavesdroppers: Floats | None
    achievable_rate_bps: Floats | None

    # In the scenarios that have them, these are arrays, and further fields of the tuple.
    @property
    def backlog_bits(self) -> Floats | None:
        """Under a guarantee on delay: the bits that wait in each queue, (users,)."""
        return None

    @property
    def oldest_age_slots(self) -> Ints | None:
        """Under a guarantee on delay, (users,): 0 for an empty queue. `delay_bound_slots` is the last chance."""
        return None

    @property
    def allowance_spent(self) -> Floats | None:
        """Under a guarantee on delay: late bits, over those that the mean traffic allows in an episode, (users,)."""
        return None

    @property
    def candidates(self) -> Ints | None:
        """With formed cells or late reports: the index of each of a cell's APs, (users, cell APs), padded with -1."""
        return None

    @property
    def positions_m(self) -> Floats | None:
        """With late reports and a floor plan: each device's reported x and y, (users, 2)."""
        return None

    @property
    def normals(self) -> Floats | None:
        """With late reports and a floor plan: the reported direction in which each device faces, (users, 3)."""
        return None


_QUEUE_FIELDS, _POSE_FIELDS = ("backlog_bits", "oldest_age_slots", "allowance_spent"), ("positions_m", "normals")


def _extended(name: str, *fields: str) -> Any:
    """A subclass with more fields, so that an `Observation` of any other scenario still unpacks into twelve."""
    longer = namedtuple(name, Observation._fields + fields)  # type: ignore[misc]
    return type(name, (longer, Observation), {"__slots__": (), "__module__": __name__})


DelayObservation = _extended("DelayObservation", *_QUEUE_FIELDS)
CellsObservation = _extended("CellsObservation", "candidates")
DelayCellsObservation = _extended("DelayCellsObservation", *_QUEUE_FIELDS, "candidates")
PoseObservation = _extended("PoseObservation", "candidates", *_POSE_FIELDS)
DelayPoseObservation = _extended("DelayPoseObservation", *_QUEUE_FIELDS, "candidates", *_POSE_FIELDS)
_BY_FIELDS = {
    kind._fields[len(Observation._fields) :]: kind
    for kind in (DelayObservation, CellsObservation, DelayCellsObservation, PoseObservation, DelayPoseObservation)
}


class ObservationFormat:
    """The shape and scaling of one scenario's observations."""

    def __init__(self, scenario: Scenario) -> None:
        site, bandwidth = build_site(scenario), scenario.bandwidth_hz
        peak = site.peak_gain / scenario.noise_gain  # straight below an AP
        self.n_users, self.cell_aps = scenario.n_users, site.max_cell_aps
        self.log_peak_gain = max(math.log1p(peak), 1.0)
        self.peak_rate_bps = bandwidth * max(math.log2(1 + ENTROPY_POWER * peak * peak) / 2, 1.0)
        self._slots, self._noise_gain = scenario.episode_slots, scenario.noise_gain
        self._theta, self._bandwidths_bps = scenario.user_qos_exponents, scenario.user_bandwidths_bps
        self._longest_queue = self._slots * services(self._theta, self._bandwidths_bps)
        qos, demand = np.log10(self._theta * bandwidth) / 2, np.sqrt(self._bandwidths_bps / self.peak_rate_bps)
        self.needs = np.stack([qos, demand], axis=1).clip(-MAX_ENTRY, MAX_ENTRY).astype(np.float32)
        # The queues' columns hold x / (x + scale), which is 1/2 at the deadline and when the allowance is spent.
        self.queue_scales = np.empty((self.n_users, 0))
        if scenario.guarantee == "delay":
            bound = np.full(self.n_users, float(max(scenario.delay_bound_slots, 1)))
            bits = bound * self._bandwidths_bps * scenario.slot_duration_s
            self.queue_scales = np.column_stack([bits, bound, allowance_bits(scenario)])
        # After the gains may come each candidate's (index + 1) / APs, and then the reported position and normal.
        self.forms_cells, late = scenario.cell_formation == "agent", scenario.report_delay_slots > 0
        self._aps, self.candidate_columns = scenario.n_aps, self.cell_aps * (self.forms_cells or late)
        self.pose_columns, self._floor_m = POSE_COLUMNS * (late and scenario.has_floor_plan), scenario.room_m[:2]
        self._sizes = self.n_users * self.width(False), self.n_users * self.width(True)
        self._limits = {self.width(kind): self._row_limits(kind) for kind in (False, True)}

    def width(self, schedule_only: bool, cell_aps: int | None = None) -> int:
        """The length of one user's row; or what it would be with another `max_cell_aps`."""
        size = self.cell_aps if cell_aps is None else cell_aps
        offered, candidates = 1 if schedule_only else (1 + self.n_users) * size, size * bool(self.candidate_columns)
        return CONFLICTS + self.n_users + offered + candidates + self.pose_columns + self.queue_scales.shape[1]

    def bounds(self, schedule_only: bool) -> tuple[Floats32, Floats32]:
        low = np.zeros((self.n_users, self.width(schedule_only)), np.float32)
        high = np.ones_like(low)
        low[:, QOS] = -MAX_ENTRY
        low[:, self.pose(low.shape[1])][:, NORMAL:] = -1
        high[:, [QOS, DEMAND, ESR]] = high[:, self._offered(low.shape[1])] = MAX_ENTRY
        return low.ravel(), high.ravel()

    def _offered(self, width: int) -> slice:
        """The columns of the gains, or of the achievable rate."""
        return slice(CONFLICTS + self.n_users, self.candidates(width).start)

    def candidates(self, width: int) -> slice:
        """The columns of the candidates, in a row of that width."""
        return slice(self.pose(width).start - self.candidate_columns, self.pose(width).start)

    def pose(self, width: int) -> slice:
        """The columns of x / length, y / width and the normal."""
        return slice(width - self.queue_scales.shape[1] - self.pose_columns, width - self.queue_scales.shape[1])

    def _row_limits(self, schedule_only: bool) -> RowLimits:
        """Noise may carry a value a little past its bound, but a count or an index must still round to a real one."""
        low, high = (bound[: self.width(schedule_only)].astype(np.float64) for bound in self.bounds(schedule_only))
        margin, candidates = np.full(len(low), NOISE_ALLOWED), self.candidates(len(low))
        margin[CELL_SIZE], margin[candidates] = 0.49 / self.cell_aps, 0.49 / self._aps
        if not schedule_only:  # noisy gains are passed on as they are
            low[self._offered(len(low))], margin[self._offered(len(low))] = -NOISE_ALLOWED, 0.0
        columns = CELL_SIZE, CONFLICTS, candidates.start
        return RowLimits(low, high, margin, *columns, self.candidate_columns, self.cell_aps, self._aps)

    def decode(self, observation: ArrayLike) -> Observation:
        return self.unpack(self.checked_rows(observation))

    def checked_rows(self, observation: ArrayLike) -> Floats:
        """A copy as (..., users, columns), less any columns of picks; or an error if it cannot be an observation."""
        flat, users, sizes = finite_array("observation", observation), self.n_users, self._sizes
        if flat.ndim and flat.shape[-1] == sizes[1] + users * PICK_COLUMNS:
            rows = flat.reshape(*flat.shape[:-1], users, -1)
            # With two users and cells of one AP the full observation is as long, but its rows do not end in flags.
            if flat.shape[-1] != sizes[0] or np.unique(rows[..., -PICK_COLUMNS:]).tolist() == [0, 1]:
                flat = np.ascontiguousarray(rows[..., :-PICK_COLUMNS]).reshape(*flat.shape[:-1], -1)
        if flat.ndim == 0 or flat.shape[-1] not in sizes:
            raise InputError(
                f"observation must have {sizes[0]} or {sizes[1]} entries in this scenario, not {flat.shape}"
            )
        width = flat.shape[-1] // users
        require_possible(flat.reshape(-1, users, width), self._limits[width])
        return flat.reshape(*flat.shape[:-1], users, width)

    def unpack(self, rows: Floats, with_gains: bool = True) -> Observation:
        """Physical units, from `rows` (..., users, columns) that are known to be sound."""
        users = self.n_users
        offered, progress = rows[..., self._offered(rows.shape[-1])], rows[..., PROGRESS]
        channel = eavesdroppers = rate = None
        if rows.shape[-1] == self.width(schedule_only=True):
            rate = offered[..., 0] * self.peak_rate_bps
        elif with_gains:
            gains = (np.expm1(offered * self.log_peak_gain) * self._noise_gain).reshape(*progress.shape, 1 + users, -1)
            channel, eavesdroppers = gains[..., 0, :], gains[..., 1:, :]
        theta, bandwidths_bps = np.empty(progress.shape), np.empty(progress.shape)
        theta[:], bandwidths_bps[:] = self._theta, self._bandwidths_bps
        view = Observation(
            slot=np.int64(rows[..., 0, TIME][()] * self._slots + 0.5),  # type: ignore[arg-type]
            unblocked=rows[..., UNBLOCKED] > 0.5,
            cell_size=(rows[..., CELL_SIZE] * self.cell_aps + 0.5).astype(np.int64),
            qos_exponent=theta,
            effective_bandwidth_bps=bandwidths_bps,
            queue=np.square(rows[..., QUEUE]) * self._longest_queue,
            esr_bps=rows[..., ESR] * self.peak_rate_bps,
            progress=_unsquashed(progress),
            conflicts=rows[..., CONFLICTS : CONFLICTS + users] > 0.5,
            channel=channel,
            eavesdroppers=eavesdroppers,
            achievable_rate_bps=rate,
        )
        more: dict[str, Any] = {}
        if self.queue_scales.size:
            queues = _unsquashed(rows[..., BACKLOG:])
            more["backlog_bits"] = queues[..., BACKLOG] * self.queue_scales[:, BACKLOG]
            more["oldest_age_slots"] = np.rint(queues[..., AGE] * self.queue_scales[:, AGE]).astype(np.int64)
            more["allowance_spent"] = queues[..., ALLOWANCE]
        if self.candidate_columns:
            more["candidates"] = (rows[..., self.candidates(rows.shape[-1])] * self._aps + 0.5).astype(np.int64) - 1
        if self.pose_columns:
            pose = rows[..., self.pose(rows.shape[-1])]
            more["positions_m"], more["normals"] = pose[..., :NORMAL] * self._floor_m, pose[..., NORMAL:]
        return _BY_FIELDS[tuple(more)](*view, *more.values()) if more else view

    def with_rates(self, observation: Floats32, rates_bps: Floats) -> Floats32:
        """The scheduling environment's observation, from the full one and each cell's achievable rate."""
        rows = np.reshape(observation, (self.n_users, -1))
        gains, rates = self._offered(rows.shape[1]), np.minimum(rates_bps / self.peak_rate_bps, MAX_ENTRY)
        parts = rows[:, : gains.start], rates[:, None], rows[:, gains.stop :]
        return np.concatenate(parts, axis=1, dtype=np.float32).ravel()


def schedule_observation_sizes(users: int) -> tuple[int, int]:
    """The length of an observation of `SecureVLCSchedule-v0`, under a guarantee on ESR and under one on delay."""
    width = CONFLICTS + users + 1
    return users * width, users * (width + len(_QUEUE_FIELDS))


def _unsquashed(stored: Any) -> Floats:
    """x, from x / (1 + x)."""
    return stored / np.maximum(1 - stored, 1e-7)


observation_format = cached_by_scenario(ObservationFormat)


def decode_observation(observation: ArrayLike, scenario: Scenario) -> Observation:
    """Named arrays in physical units.

    Args:
        observation: One observation of any id but `SecureVLCFeatures-v0`, or a batch of them, (..., observation).
        scenario: The scenario that it is from, such as `env.unwrapped.scenario`.

    Returns:
        An `Observation`.

    Raises:
        InputError: If it cannot be an observation: a value is not finite or is over 0.25 outside the space, a count
            or an index does not exist, or conflicts are not mutual. Slightly noisy gains decode as they are.
    """
    return observation_format(scenario).decode(observation)
