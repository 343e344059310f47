"""Observations: one row a user, scaled for a neural network. `docs/environment.md` has the table."""

import math
from collections import namedtuple
from typing import Any, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike

from vlc_env.arrays import Bools, Floats, Floats32, Ints
from vlc_env.config.scenario import Scenario
from vlc_env.errors import InputError, finite_array, unknown_name
from vlc_env.physics.queues import services
from vlc_env.physics.secrecy import ENTROPY_POWER
from vlc_env.simulation.site import build_site, cached_by_scenario
from vlc_env.spaces.checks import is_possible, require_possible, row_limits
from vlc_env.spaces.columns import MAX_ENTRY, Kind, Row, action_row, observation_row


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
    """The layout and scaling of one scenario's observations.

    Attributes:
        rows: A user's row of the observation, for each kind of id.
        action_rows: The same for the action.
    """

    def __init__(self, scenario: Scenario) -> None:
        site = build_site(scenario)
        bandwidth = scenario.bandwidth_hz
        peak = site.peak_gain / scenario.noise_gain  # straight below an AP
        self.n_users = scenario.n_users
        self.cell_aps = site.max_cell_aps
        self._scenario = scenario
        self.forms_cells = scenario.cell_formation == "agent"
        self.rows = {kind: observation_row(scenario, self.cell_aps, kind) for kind in get_args(Kind)}
        self.action_rows = {kind: action_row(scenario, self.cell_aps, kind) for kind in get_args(Kind)}
        self._limits = {kind: row_limits(row, self.cell_aps, scenario.n_aps) for kind, row in self.rows.items()}

        self.log_peak_gain = max(math.log1p(peak), 1.0)
        self.peak_rate_bps = bandwidth * max(math.log2(1 + ENTROPY_POWER * peak * peak) / 2, 1.0)
        self._noise_gain = scenario.noise_gain
        self._theta = scenario.user_qos_exponents
        self._bandwidths_bps = scenario.user_bandwidths_bps
        self._longest_queue = scenario.episode_slots * services(self._theta, self._bandwidths_bps)
        qos = np.log10(self._theta * bandwidth) / 2
        demand = np.sqrt(self._bandwidths_bps / self.peak_rate_bps)
        self.needs = np.stack([qos, demand], axis=1).clip(-MAX_ENTRY, MAX_ENTRY).astype(np.float32)
        # The queues' columns hold x / (x + scale), which is 1/2 at the deadline and when the allowance is spent.
        self.age_scale = float(max(scenario.delay_bound_slots, 1))
        self.backlog_scale = self.age_scale * self._bandwidths_bps * scenario.slot_duration_s
        # All that it takes to read a row, in Python's own types, so that a saved model needs no class of ours for it.
        self.scaling = {
            "cell_aps": int(self.cell_aps),
            "episode_slots": scenario.episode_slots,
            "delay_bound_slots": scenario.delay_bound_slots,
            "guarantee": scenario.guarantee,
            "bandwidth_hz": bandwidth,
            "log_peak_gain": self.log_peak_gain,
            "peak_rate_bps": self.peak_rate_bps,
            "theta": self._theta.tolist(),
            "demand_bps": self._bandwidths_bps.tolist(),
            "needs": self.needs.tolist(),
            "widths": {kind: row.width for kind, row in self.rows.items()},
        }

    @property
    def scales(self) -> dict[str, Any]:
        """By the names under which the kernels that write and decode observations take them."""
        return {name: getattr(self, name) for name in ("log_peak_gain", "peak_rate_bps", "backlog_scale", "age_scale")}

    def decode(self, observation: ArrayLike) -> Observation:
        """An observation of the full or of the schedule id, whose lengths always differ."""
        return self.decode_finite(finite_array("observation", observation))

    def decode_finite(self, flat: Floats, kind: Kind | None = None) -> Observation:
        """The same for what `finite_array` gave, which it clips in place. The pick id needs its `kind`."""
        kind = kind or ("schedule" if self._has_length_of("schedule", flat) else "full")
        return self._unpack(self.checked_rows(flat, kind), self.rows[kind])

    def kind_of(self, flat: Floats) -> Kind | None:
        """The kind of an observation of the pick id, and None for any other."""
        if not self._has_length_of("pick", flat):
            return None
        if not self._has_length_of("full", flat):
            return "pick"
        # With two users and cells of one AP the two are as long. Only a pick's rows end in flags after a sound pose.
        row = self.rows["pick"]
        rows = flat.reshape(-1, self.n_users, row.width)
        flags = np.unique(rows[..., [row.starts.admitted, row.starts.allowed]]).tolist()
        has_pose = "normal" not in row or np.allclose(np.square(rows[..., row["normal"]]).sum(axis=-1), 1)
        return "pick" if flags == [0, 1] and has_pose and is_possible(rows.copy(), self._limits["pick"]) else None

    def _has_length_of(self, kind: Kind, flat: Floats) -> bool:
        return flat.shape[-1:] == (self.n_users * self.rows[kind].width,)

    def checked_rows(self, flat: Floats, kind: Kind) -> Floats:
        """A finite array as (..., users, columns), clipped in place; or an error if it cannot be an observation."""
        if not self._has_length_of(kind, flat):
            full, schedule = (self.n_users * self.rows[each].width for each in ("full", "schedule"))
            raise InputError(f"observation must have {full} or {schedule} entries in this scenario, not {flat.shape}")
        require_possible(flat.reshape(-1, self.n_users, self.rows[kind].width), self._limits[kind])
        return flat.reshape(*flat.shape[:-1], self.n_users, -1)

    def _unpack(self, rows: Floats, row: Row) -> Observation:
        """Physical units, from `rows` (..., users, columns) that are known to be sound."""
        scenario = self._scenario
        start = row.starts
        shape = rows.shape[:-1]
        channel = eavesdroppers = rate_bps = None
        if start.rate >= 0:
            rate_bps = rows[..., start.rate] * self.peak_rate_bps
        else:
            gains = np.expm1(rows[..., row["gains"]] * self.log_peak_gain) * self._noise_gain
            gains = gains.reshape(*shape, 1 + self.n_users, -1)
            channel = gains[..., 0, :]
            eavesdroppers = gains[..., 1:, :]
        theta = np.empty(shape)
        bandwidths_bps = np.empty(shape)
        theta[:] = self._theta
        bandwidths_bps[:] = self._bandwidths_bps
        view = Observation(
            slot=np.int64(rows[..., 0, start.time][()] * scenario.episode_slots + 0.5),  # type: ignore[arg-type]
            unblocked=rows[..., start.unblocked] > 0.5,
            cell_size=(rows[..., start.cell_size] * self.cell_aps + 0.5).astype(np.int64),
            qos_exponent=theta,
            effective_bandwidth_bps=bandwidths_bps,
            queue=np.square(rows[..., start.queue]) * self._longest_queue,
            esr_bps=rows[..., start.esr] * self.peak_rate_bps,
            progress=_unsquashed(rows[..., start.progress]),
            conflicts=rows[..., row["conflicts"]] > 0.5,
            channel=channel,
            eavesdroppers=eavesdroppers,
            achievable_rate_bps=rate_bps,
        )
        more: dict[str, Any] = {}
        if start.backlog >= 0:
            more["backlog_bits"] = _unsquashed(rows[..., start.backlog]) * self.backlog_scale
            more["oldest_age_slots"] = np.rint(_unsquashed(rows[..., start.age]) * self.age_scale).astype(np.int64)
            more["allowance_spent"] = _unsquashed(rows[..., start.allowance])
        if start.candidates >= 0:
            more["candidates"] = (rows[..., row["candidates"]] * scenario.n_aps + 0.5).astype(np.int64) - 1
        if start.position >= 0:
            more["positions_m"] = rows[..., row["position"]] * scenario.room_m[:2]
            more["normals"] = rows[..., row["normal"]]
        return _BY_FIELDS[tuple(more)](*view, *more.values()) if more else view

    def with_rates(self, observation: Floats32, rates_bps: Floats) -> Floats32:
        """The scheduling environment's observation, from the full one and each cell's achievable rate."""
        rows = np.reshape(observation, (self.n_users, -1))
        rates = np.minimum(rates_bps / self.peak_rate_bps, MAX_ENTRY)
        return self.rows["schedule"].rebuilt(rows, self.rows["full"], rate=rates[:, None]).ravel()


def _unsquashed(stored: Any) -> Floats:
    """x, from x / (1 + x)."""
    return stored / np.maximum(1 - stored, 1e-7)


observation_format = cached_by_scenario(ObservationFormat)


def note_scenario(space: Any, scenario: Scenario) -> None:
    """Leave on an observation space what it takes to decode its observations. A policy is given only the space."""
    space.scaling = observation_format(scenario).scaling


_KINDS: dict[str, Kind] = {"SecureVLC-v0": "full", "SecureVLCSchedule-v0": "schedule", "SecureVLCPick-v0": "pick"}


def decode_observation(observation: ArrayLike, scenario: Scenario, env_id: str | None = None) -> Observation:
    """Named arrays in physical units.

    Args:
        observation: One observation of any id but `SecureVLCFeatures-v0`, or a batch of them, (..., observation).
        scenario: The scenario that it is from, such as `env.unwrapped.scenario`.
        env_id: The id that it is from. Without it, the observation's length tells.

    Returns:
        An `Observation`.

    Raises:
        InputError: If it cannot be an observation: a value is not finite or is over 0.25 outside the space, a count
            or an index does not exist, or conflicts are not mutual. Slightly noisy gains decode as they are.
    """
    if env_id is not None and env_id not in _KINDS:
        raise unknown_name("env_id", env_id, _KINDS)
    form = observation_format(scenario)
    flat = finite_array("observation", observation)
    return form.decode_finite(flat, _KINDS[env_id] if env_id else form.kind_of(flat))
