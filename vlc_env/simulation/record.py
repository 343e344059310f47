"""`Slot`: the one record of what was played. Users' functions, scores, pictures and saved episodes all read it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from vlc_env.arrays import Bools, Floats, Ints
from vlc_env.config.scenario import Scenario
from vlc_env.errors import InputError
from vlc_env.physics.secrecy import VARIANCE, eavesdropper_factors, factors_to_bps
from vlc_env.simulation.effects.hidden import hidden_positions_m
from vlc_env.simulation.rooms import Rooms

# The arrays of `Rooms` that a record is made from. It always copies the first group, and the rest when they are read.
_ALWAYS = ("rate_bps", "scheduled", "unblocked", "queue", "esr_bps")
_OF_TRAFFIC = ("backlog_bits", "delay_violation")
_OF_CODES = ("sent_bps", "leaked", "undecoded", "codeword_factor", "redundancy_factor")
_OF_SIGNALS = (
    *("alpha", "precoders", "serving", "ap_user", "jamming_bases", "reported_unblocked", "received", "overheard"),
    *("los_gain", "nlos_gain", "device_positions_m", "hidden_positions_m", "bodies_m"),
)

# What a record publishes, by the shape that follows the first axis.
USER_FIELDS = (
    *("secrecy_rate_bps", "scheduled", "unblocked", "queue", "esr_bps", "backlog_bits", "delay_violation"),
    *("alpha", "transmit_power_a2", "receiver_rate_bps", "overheard_rate_bps"),
    *("sent_bps", "leaked", "undecoded", "codeword_rate_bps", "redundancy_rate_bps"),
)
FIELDS = (*USER_FIELDS, "cells", "precoders", "gains", "jamming", "positions_m", "hidden_positions_m", "bodies_m")


def read_only(array: Any) -> Any:
    array.setflags(write=False)
    return array


def source_names(scenario: Scenario, with_signals: bool = True) -> list[str]:
    """The arrays that a record of this scenario is made from. Without its signals, it is only good for a score."""
    groups = {_ALWAYS: True, _OF_TRAFFIC: scenario.traffic != "none", _OF_CODES: scenario.margins_db is not None}
    return [name for names, wanted in (groups | {_OF_SIGNALS: with_signals}).items() if wanted for name in names]


class PlayedArrays:
    """Copies of some rooms' arrays, each made when it is first read. Call `copy_all` before the rooms move on."""

    def __init__(self, rooms: Rooms, which: slice | Ints, settled: bool = True) -> None:
        self._rooms: Any = rooms
        self._which = which
        self._settled = settled
        self._copies: dict[str, Any] = {}

    def __getitem__(self, name: str) -> Any:
        if name not in self._copies:
            self._copies[name] = read_only(np.array(self.live(name)))
        return self._copies[name]

    def copies(self, names: tuple[str, ...]) -> list[Any]:
        """The first to be made. This is quicker than reading each."""
        for name in names:
            self._copies[name] = copy = getattr(self._rooms, name)[self._which].copy()
            copy.setflags(False)  # read-only
        return list(self._copies.values())

    def live(self, name: str) -> Any:
        """Not a copy."""
        rooms = self._rooms
        if name not in ("hidden_positions_m", "bodies_m"):
            return getattr(rooms, name)[self._which]
        chosen = np.arange(rooms.count)[self._which]
        slots = rooms.slot[chosen] - 1 if self._settled else rooms.slot[chosen]
        if name == "bodies_m":
            return rooms.bodies_m[chosen, slots % rooms.bodies_m.shape[1]]
        return [hidden_positions_m(rooms, room, slot) for room, slot in zip(chosen, slots, strict=True)]

    def copy_all(self) -> None:
        if self._rooms is not None:
            self._copies = {name: self[name] for name in source_names(self._rooms.scenario)}
            self._rooms = None

    def __getstate__(self) -> dict[str, Any]:
        self.copy_all()
        return vars(self)


@dataclass(frozen=True)
class Slot:
    """The slot just played. Every array is read-only, and its first axis is the room. Shapes below follow that axis.

    Attributes:
        scenario: The rooms' scenario.
        secrecy_rate_bps: 0 for a user who was not scheduled, (users,).
        scheduled: Who was admitted, (users,).
        unblocked: Who had a line of sight, (users,).
        queue: The paper's virtual queue, after its update, (users,).
        esr_bps: The ESR over the episode so far, (users,).
        backlog_bits: The bits in each real queue, (users,), or None without `traffic`.
        delay_violation: The late share of the bits judged so far, (users,), or None without `traffic`.
    """

    scenario: Scenario
    secrecy_rate_bps: Floats
    scheduled: Bools
    unblocked: Bools
    queue: Floats
    esr_bps: Floats
    backlog_bits: Floats | None = None
    delay_violation: Floats | None = None
    _sources: Any = field(default=None, repr=False, compare=False)  # arrays by the names of `source_names`

    @classmethod
    def of(cls, scenario: Scenario, sources: Any, **more: Any) -> Any:
        names = _ALWAYS if scenario.traffic == "none" else _ALWAYS + _OF_TRAFFIC
        arrays = sources.copies(names) if type(sources) is PlayedArrays else [sources[name] for name in names]
        return cls(scenario, *arrays, _sources=sources, **more)  # type: ignore[misc]

    @property
    def alpha(self) -> Floats:
        """The share of each cell's peak amplitude that was chosen for the signal, (users,)."""
        return self._source("alpha")

    @cached_property
    def transmit_power_a2(self) -> Floats:
        """Each cell's mean power of signal and jamming in A², over its APs and without the DC bias, (users,)."""
        signal = np.square(self.alpha[..., None] * self._weights).sum(axis=-1)
        jamming = np.square(self._jamming).sum(axis=(-2, -1))
        peak_a = self.scenario.modulation_index * self.scenario.dc_bias_a
        return read_only(peak_a**2 * VARIANCE * (signal + jamming))

    @cached_property
    def receiver_rate_bps(self) -> Floats:
        """The user's side of Theorem 1, with any interference, (users,)."""
        return self._rates_bps("received")

    @cached_property
    def overheard_rate_bps(self) -> Floats:
        """The other side: the most that any eavesdropper gets, hidden ones included, (users,)."""
        return self._rates_bps("overheard")

    @cached_property
    def cells(self) -> Bools:
        """The APs that sent to each user, (users, APs). A user who was not scheduled has none."""
        return self._by_ap(self._held)

    @cached_property
    def precoders(self) -> Floats:
        """Each AP's weight w, which is 0 outside the cell, (users, APs)."""
        return self._by_ap(self._weights)

    @cached_property
    def gains(self) -> Floats:
        """The true gains after shadows and blockage, in the units of `network.los_gain`, (users, APs)."""
        direct = np.where(self.unblocked[..., None], self._source("los_gain"), 0.0)
        return read_only(direct + self._source("nlos_gain"))

    @cached_property
    def jamming(self) -> Floats:
        """Each jamming direction's amplitudes, (1 - α) Γ / (n - 1), padded with 0, (users, directions, APs)."""
        return self._by_ap(self._jamming)

    @property
    def positions_m(self) -> Floats:
        """Each device's x and y, (users, 2). They are NaN with `optical_gains`."""
        return self._source("device_positions_m")

    @property
    def hidden_positions_m(self) -> Floats:
        """Each hidden eavesdropper's x and y, (hidden eavesdroppers, 2)."""
        return self._source("hidden_positions_m")

    @property
    def bodies_m(self) -> Floats:
        """The axis of each body, (bodies, 2): the users' with `bodies`, and then the bystanders'."""
        return self._source("bodies_m")

    @property
    def sent_bps(self) -> Floats | None:
        """The secret rate that each user's code was chosen for, (users,), or None without `margins_db`."""
        return self._of_code("sent_bps")

    @property
    def leaked(self) -> Bools | None:
        """Whether an eavesdropper's rate was above the redundancy rate, (users,), or None without `margins_db`."""
        return self._of_code("leaked")

    @property
    def undecoded(self) -> Bools | None:
        """Whether the user's rate was below the codeword rate, (users,), or None without `margins_db`."""
        return self._of_code("undecoded")

    @cached_property
    def codeword_rate_bps(self) -> Floats | None:
        """The rate that each user had to decode, and at least 0, (users,), or None without `margins_db`."""
        return None if self.scenario.margins_db is None else self._rates_bps("codeword_factor")

    @cached_property
    def redundancy_rate_bps(self) -> Floats | None:
        """The rate that no eavesdropper was to exceed, (users,), or None without `margins_db`."""
        return None if self.scenario.margins_db is None else self._rates_bps("redundancy_factor")

    def _source(self, name: str) -> Any:
        if self._sources is None:
            raise InputError("this Slot was made by hand, so it has only the fields that it was given")
        return self._sources[name]

    def _of_code(self, name: str) -> Any:
        return None if self.scenario.margins_db is None else self._source(name)

    def _rates_bps(self, name: str) -> Floats:
        factors = self._source(name)
        return read_only(factors_to_bps(factors.flatten(), self.scenario.bandwidth_hz).reshape(factors.shape))

    # The next three are indexed by an AP's place in its cell, as `Rooms.serving` lists them.

    @cached_property
    def _held(self) -> Bools:
        serving = self._source("serving")
        held = (serving >= 0) & self.scheduled[..., None]
        if self.scenario.cell_formation == "agent":
            holders = np.take_along_axis(self._source("ap_user")[:, None], serving, axis=-1)
            held &= holders == np.arange(self.scenario.n_users)[:, None]
        return held

    @cached_property
    def _weights(self) -> Floats:
        return np.where(self._held, self._source("precoders"), 0.0)

    @cached_property
    def _jamming(self) -> Floats:
        rows, users = np.indices(self.scheduled.shape)
        bases = self._source("jamming_bases")[rows, users, self._source("reported_unblocked").astype(int)]
        in_list = self._source("serving") >= 0
        amplitude = (1 - self.alpha) / np.maximum(in_list.sum(axis=-1) - 1, 1)
        in_use = in_list[..., 1:, None] & self._held[..., None, :]  # a basis keeps its directions from row 1 on
        return np.where(in_use, amplitude[..., None, None] * bases[..., 1:, :], 0.0)

    def _by_ap(self, values: Any) -> Any:
        serving = self._source("serving")
        spread = np.zeros((*values.shape[:-1], self.scenario.n_aps + 1), values.dtype)  # padding lands in the last
        np.put_along_axis(spread, serving if values.ndim == serving.ndim else serving[..., None, :], values, axis=-1)
        return read_only(spread[..., :-1].copy())


def signals_at(record: Slot, row: int, gains: Floats) -> tuple[Floats, Floats]:
    """Each cell's signal amplitude and jamming power over the noise, (users, listeners), at listeners with `gains`."""
    heard = gains.T / record.scenario.noise_gain
    amplitudes = record.alpha[row, :, None] * record.precoders[row] @ heard
    return amplitudes, np.square(record.jamming[row] @ heard).sum(axis=1)


def overheard_bps(scenario: Scenario, amplitudes: Floats, jamming: Floats) -> Floats:
    """The eavesdropper's side of Theorem 1, for each entry of what `signals_at` gives."""
    factors = eavesdropper_factors(amplitudes.flatten(), jamming.flatten())
    return factors_to_bps(factors, scenario.bandwidth_hz).reshape(amplitudes.shape)
