"""The whole state of a batch of rooms."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from vlc_env.arrays import Bools, Floats, Ints, Records, record
from vlc_env.config.scenario import Scenario
from vlc_env.dynamics.episode import EpisodeSource
from vlc_env.simulation.site import build_site
from vlc_env.simulation.state import BatchState

# One listener of one cell. `ceiling` is the largest `eavesdropper_factor` that any action could give it, and
# `leak[own, seen]` its `jamming_leak`, by whether the cell's user is unblocked and whether the listener is.
LINK = record([("listener", "i8"), ("ceiling", "f8"), ("leak", "f8", (2, 2))])


class Rooms(BatchState):
    """`count` independent copies of a scenario. Every array's first axis is the room; the rest are given below."""

    def __init__(self, scenario: Scenario, count: int) -> None:
        super().__init__(scenario, count)
        self.site, self.episodes = build_site(scenario), EpisodeSource(scenario)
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
        self.lag: Floats = new(users)  # with the next, as `guarantee_lag` stood before the slot
        self.owed_slots: Floats = new(users)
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

    def look_up(self, name: str, flat: bool) -> Any:
        """A stage may also name an attribute of the site."""
        from_site = not hasattr(self, name) and hasattr(self.site, name)
        return getattr(self.site, name) if from_site else super().look_up(name, flat)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"site": None, "episodes": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self.site, self.episodes = build_site(self.scenario), EpisodeSource(self.scenario)
