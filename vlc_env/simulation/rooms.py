"""The state of a batch of rooms, and `stage`, which runs a kernel on it."""

import copy
import functools
import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, Self

import numpy as np

from vlc_env.arrays import Bools, Floats, Ints, Records, record
from vlc_env.config import limits
from vlc_env.config.scenario import Scenario
from vlc_env.dynamics.episode import EpisodeSource
from vlc_env.jit import Kernel
from vlc_env.physics.queues import services
from vlc_env.simulation.site import build_site

# One listener of one cell. `ceiling` is the largest `eavesdropper_factor` that any action could give it, and
# `leak[own, seen]` its `jamming_leak`, by whether the cell's user is unblocked and whether the listener is.
LINK = record([("listener", "i8"), ("ceiling", "f8"), ("leak", "f8", (2, 2))])

Flat = Annotated[Floats, "flat"]  # asks `stage` for an array as one row, over the users of one room after another


class Rooms:
    """`count` independent copies of a scenario. Every array's first axis is the room; the rest are given below."""

    def __init__(self, scenario: Scenario, count: int) -> None:
        self.scenario, self.count, self.room_bytes = scenario, count, 0
        self._attach()
        users, aps, places, slots = scenario.n_users, scenario.n_aps, self.site.max_cell_aps, scenario.episode_slots + 1
        moves = scenario.movement != "static"
        turns = scenario.tilt == "walking" or (moves and scenario.tilt != "none")
        self.moving = moves or turns
        self.channels_change = self.moving or scenario.eavesdropper_error > 0
        self.agent_cells = scenario.cell_formation == "agent"
        new = self.new_array

        # The channels of the coming slot.
        self.gains: Floats = new(users, users, 2, places)  # (cell, listener, unblocked, cell AP), over the noise
        self.known_gains = new(users, users, 2, places) if scenario.eavesdropper_error else self.gains  # as observed
        self.links: Records = new(users, users, dtype=LINK)  # a cell's own user first, then by falling ceiling
        self.link_gains: Floats = new(users, users, 2, places)  # `gains`, in the order of `links`
        self.jamming_bases: Floats = new(users, 2, places, places)  # (cell, its user is unblocked, direction, cell AP)
        self.los_gain: Floats = new(users, aps)
        self.nlos_gain: Floats = new(users, aps)
        self.cells: Bools = new(users, aps, dtype=bool)
        self.serving: Ints = new(users, places, dtype=int)  # the APs that transmit, ascending, padded with -1
        self.cell_size: Ints = new(users, dtype=int)
        self.conflicts: Bools = new(users, users, dtype=bool)

        # The episode, as drawn at its start. A length of 1 in place of `slots` means "constant".
        self.key: Floats = new()  # seeds the effects' own streams
        self.line_of_sight: Bools = new(slots, users, dtype=bool)
        self.positions_m: Floats = new(slots if moves else 1, users, 2)
        self.normals: Floats = new(slots if turns else 1, users, 3)
        self.arrived_bits: Floats = new(slots * (scenario.traffic != "none"), users)  # cumulative

        # The agent's decision.
        self.priority: Floats = new(users)
        self.alpha: Floats = new(users)
        self.precoders: Floats = new(users, places)
        self.claims: Floats = new(users, places * self.agent_cells)
        self.ap_user: Ints = new(aps * self.agent_cells, dtype=int)  # whom each AP served, or -1

        # The slot being played, or else the last one. From here on, arrays start each episode at 0.
        self.scheduled: Bools = new(users, dtype=bool)
        self.unblocked: Bools = new(users, dtype=bool)
        self.noise: Floats = new(users)  # at each user: 1, plus any interference
        self.received: Floats = new(users)  # `receiver_factor`
        self.overheard: Floats = new(users)  # the worst `eavesdropper_factor`
        self.transmitting: Ints = new(users + 1, dtype=int)  # the scheduled users, and then -1
        self.rate_bps: Floats = new(users)
        self.service: Floats = new(users)
        self.esr_before_bps: Floats = new(users)
        self.newly_late_bits: Floats = new(users)
        self.user_reward: Floats = new(users)
        self.user_cost: Floats = new(users)  # kept up only where it is asked for
        self.reward: Floats = new()
        self.cost: Floats = new()

        # The episode so far.
        self.slot: Ints = new(dtype=int)  # slots played
        self.user_slots: Floats = new(users)  # the same, for each user
        self.queue: Floats = new(users)  # the paper's virtual queue
        self.served: Floats = new(users)  # summed service
        self.min_rate_bps: Floats = new(users)  # with the next, the running ESR's state
        self.service_above_min_rate: Floats = new(users)
        self.esr_bps: Floats = new(users)
        self.sent_bits: Floats = new(users)
        self.late_bits: Floats = new(users)
        self.backlog_bits: Floats = new(users)
        self.oldest_age_slots: Ints = new(users, dtype=int)
        self.delay_violation: Floats = new(users)  # the late share of the bits judged so far
        self.missed: Bools = new(users, dtype=bool)  # guarantees that `cost` has been charged for
        self._cleared = list(vars(self))[list(vars(self)).index("scheduled") :]

    def _attach(self) -> None:
        """What follows from the scenario, and is shared by the rooms."""
        scenario = self.scenario
        self.site, self.episodes = build_site(scenario), EpisodeSource(scenario)
        theta = scenario.user_qos_exponents
        # `need` is the service of a user's effective bandwidth.
        self.shared: dict[str, Any] = {"theta": theta, "need": services(theta, scenario.user_bandwidths_bps)}
        self.bound: dict[Kernel, Callable[..., Any]] = {}

    def new_array(self, *shape: int, dtype: Any = float) -> Any:
        """Zeros of that shape for each room, or an error if a room would be too large."""
        self.room_bytes += math.prod(shape) * np.dtype(dtype).itemsize
        limits.require_at_most("bytes for one environment", 2 * self.room_bytes, limits.BATCH_BYTES)
        return np.zeros((self.count, *shape), dtype)

    def start(self, rooms: Ints, rngs: Sequence[np.random.Generator], options: Sequence[Mapping[str, Any]]) -> None:
        """Begin the next episode of each room's generator. `open_slot` must follow."""
        episodes = [self.episodes.draw(*each) for each in zip(rngs, options, strict=True)]
        for room, episode in zip(rooms.tolist(), episodes, strict=True):
            self.positions_m[room], self.normals[room], self.line_of_sight[room], self.key[room] = episode
        which = slice(None) if len(rooms) == self.count else rooms
        for name in self._cleared:
            getattr(self, name)[which] = 0
        self.ap_user[which] = -1

    def new_layouts(self) -> tuple[Ints, Floats, Floats]:
        """The rooms whose channels need working out for the coming slot, with their users' positions and normals."""
        stale = np.flatnonzero((self.slot == 0) | self.moving)
        slots = self.slot[stale]
        positions, normals = (path[stale, slots % path.shape[1]] for path in (self.positions_m, self.normals))
        return stale, positions.reshape(-1, 2), normals.reshape(-1, 3)

    def part(self, start: int, stop: int) -> Self:
        """Some of the rooms, on the same memory."""
        part = object.__new__(type(self))
        for name, value in vars(self).items():
            setattr(part, name, value[start:stop] if isinstance(value, np.ndarray) else value)
        part.count, part.bound = stop - start, {}
        return part

    def look_up(self, name: str, flat: bool) -> Any:
        """What a stage's parameter of that name stands for."""
        if name in self.shared:
            return np.tile(self.shared[name], self.count) if flat else self.shared[name]
        value = getattr(next((owner for owner in (self, self.site) if hasattr(owner, name)), self.scenario), name)
        return value.reshape(-1) if flat else value

    def __getstate__(self) -> dict[str, Any]:
        state = {name: value for name, value in vars(self).items() if name not in ("site", "episodes", "bound")}
        return state if self.scenario.eavesdropper_error else state | {"known_gains": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Arrays may arrive on read-only buffers, so each is copied.
        vars(self).update(copy.deepcopy(state))
        shared = self.shared
        self._attach()
        self.shared = shared
        if self.known_gains is None:
            self.known_gains = self.gains


def stage(function: Callable[..., Any]) -> Callable[..., Any]:
    """Make a kernel into a step that is called with the rooms.

    Each parameter is filled by name, once: with that array of `Rooms`, `theta` or `need`, or that attribute of the
    site or the scenario. Further arguments of the call fill the last parameters, and must keep their types.
    """
    compiled = function if isinstance(function, Kernel) else Kernel(function, _nrt=False)
    parameters = list(inspect.signature(compiled.function).parameters.values())

    def run(rooms: Any, *given: Any) -> Any:
        try:
            call = rooms.bound[compiled]
        except KeyError:
            wanted = parameters[: len(parameters) - len(given)]
            own = [rooms.look_up(each.name, flat=each.annotation == Flat) for each in wanted]
            call = rooms.bound[compiled] = functools.partial(compiled.unchecked(*own, *given), *own)
        return call(*given)

    return functools.update_wrapper(run, compiled.function)
