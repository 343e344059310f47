"""The whole state of a batch of rooms."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from vlc_env.arrays import Bools, Floats, Ints, Records, record
from vlc_env.config.scenario import Scenario
from vlc_env.dynamics.episode import EpisodeSource
from vlc_env.physics.delay import allowed_late
from vlc_env.plugins import resolve
from vlc_env.simulation.site import build_site
from vlc_env.simulation.state import BatchState

# One listener of one cell. `max_factor` is the largest `eavesdropper_factor` that any action could give it, and
# `leak[own, seen]` its `jamming_leak`, by whether the cell's user is reported unblocked and whether the listener is.
LINK = record([("listener", "i8"), ("max_factor", "f8"), ("leak", "f8", (2, 2))])


class Rooms(BatchState):
    """`count` independent copies of a scenario. Every array's first axis is the room; the rest are given below."""

    def __init__(self, scenario: Scenario, count: int) -> None:
        super().__init__(scenario, count)
        self.site = build_site(scenario)
        self.episodes = EpisodeSource(scenario)
        users = scenario.n_users
        aps = scenario.n_aps
        size = self.site.max_cell_aps
        slots = scenario.episode_slots + 1
        moves = scenario.movement != "static"
        bodies = (users if scenario.bodies else 0) + scenario.bystanders
        turns = scenario.tilt == "walking" or (moves and scenario.tilt != "none")
        self.moving = moves or turns
        self.has_bodies = bodies > 0
        self.late = scenario.report_delay_slots > 0
        self.channels_change = self.moving or scenario.eavesdropper_error > 0
        self.agent_cells = scenario.cell_formation == "agent"
        self.commits_rates = scenario.margins_db is not None
        own_rate = scenario.secrecy_rate
        self.rate_function = None if own_rate is None else resolve("secrecy_rate", own_rate, {})
        self.rates_are_given = self.commits_rates or own_rate is not None  # in place of Theorem 1's
        self.constants["aps_m"] = scenario.ap_xyz_m if bodies else np.empty((0, 3))
        self.follows_promises = scenario.guarantee == "statistical"
        new = self.new_array
        cleared: list[Any] = []

        def per_episode(*shape: int, dtype: Any = float) -> Any:
            """An array that starts each episode at 0."""
            cleared.append(new(*shape, dtype=dtype))
            return cleared[-1]

        # The episode, as drawn at its start. A length of 1 in place of `slots` means "constant".
        self.key: Floats = new()  # seeds the effects' own streams
        self.line_of_sight: Bools = new(slots, users, dtype=bool)
        self.reported_line_of_sight: Bools = new(slots, users, dtype=bool) if self.late else self.line_of_sight
        self.positions_m: Floats = new(slots if moves else 1, users, 2)
        self.normals: Floats = new(slots if turns else 1, users, 3)
        self.bodies_m: Floats = new(slots if moves else 1, bodies, 2)
        self.spots: Ints = new(0 if scenario.has_floor_plan else users, dtype=int)
        self.arrived_bits: Floats = new(slots if scenario.traffic != "none" else 0, users)  # cumulative

        # The truth in the coming slot.
        self.device_positions_m = new(users, 2)
        self.device_normals = new(users, 3)
        self.los_gain = new(users, aps)
        self.nlos_gain = new(users, aps)
        self.nlos_for_cells: Floats = new(users, aps) if self.site.has_later_bounces else self.nlos_gain
        self.shadowed: Bools = new(users, aps if self.has_bodies else 0, dtype=bool)

        # Its report. The ring of past gains reaches one slot further back, for the picture of the slot just played.
        past = min(scenario.report_delay_slots, slots) + 2 if self.late and self.moving else 0
        self.past_los_gain = new(past, users, aps)
        self.past_nlos_gain = new(past, users, aps)
        self.past_nlos_for_cells: Floats = new(past if self.site.has_later_bounces else 0, users, aps)
        self.reported_los_gain: Floats = new(users, aps) if past else self.los_gain
        self.reported_nlos_gain: Floats = new(users, aps) if past else self.nlos_gain
        self.reported_nlos_for_cells: Floats = self.nlos_for_cells
        if past:
            self.reported_nlos_for_cells = new(users, aps) if self.site.has_later_bounces else self.reported_nlos_gain

        # The cells that are formed from the report, and their links.
        self.cells: Bools = new(users, aps, dtype=bool)
        self.serving: Ints = new(users, size, dtype=int)  # the APs that transmit, ascending, padded with -1
        self.cell_size: Ints = new(users, dtype=int)
        self.conflicts: Bools = new(users, users, dtype=bool)
        self.gains: Floats = new(users, users, 2, size)  # (cell, listener, unblocked, cell AP), over the noise
        self.reported_gains: Floats = new(users, users, 2, size) if past else self.gains
        self.known_gains = new(users, users, 2, size) if scenario.eavesdropper_error else self.reported_gains
        self.links: Records = new(users, users, dtype=LINK)  # a cell's own user first, then by falling `max_factor`
        self.link_gains: Floats = new(users, users, 2, size)  # `gains`, in the order of `links`
        self.jamming_bases: Floats = new(users, 2, size, size)  # (cell, reported unblocked, direction, cell AP)

        # The agent's decision.
        self.priority: Floats = new(users)
        self.alpha: Floats = new(users)
        self.precoders: Floats = new(users, size)
        self.claims: Floats = new(users, size if self.agent_cells else 0)
        self.margins_db: Floats = new(users, 2 if self.commits_rates else 0)
        if isinstance(scenario.margins_db, tuple):
            self.margins_db[:] = scenario.margins_db
        self.ap_user: Ints = new(aps if self.agent_cells else 0, dtype=int)  # whom each AP served, or -1

        # The slot being played, or else the last one.
        self.scheduled: Bools = per_episode(users, dtype=bool)
        self.unblocked: Bools = per_episode(users, dtype=bool)
        self.reported_unblocked: Bools = per_episode(users, dtype=bool)
        self.noise: Floats = per_episode(users)  # at each user: 1, plus any interference
        self.received: Floats = per_episode(users)  # `receiver_factor`
        self.overheard: Floats = per_episode(users)  # the worst `eavesdropper_factor`
        self.transmitting: Ints = per_episode(users + 1, dtype=int)  # the scheduled users, and then -1
        self.rate_bps: Floats = per_episode(users)
        self.service: Floats = per_episode(users)
        self.esr_before_bps: Floats = per_episode(users)
        self.newly_late_bits: Floats = per_episode(users)
        self.lag: Floats = per_episode(users)  # with the next, as `note_lag` found them before the slot
        self.owed_slots: Floats = per_episode(users)
        self.user_reward: Floats = per_episode(users)
        self.user_cost: Floats = per_episode(users)  # kept up only where it is asked for
        self.reward: Floats = per_episode()
        self.cost: Floats = per_episode()

        # The episode so far.
        self.slot: Ints = per_episode(dtype=int)  # slots played
        self.user_slots: Floats = per_episode(users)  # the same, for each user
        self.queue: Floats = per_episode(users)  # the paper's virtual queue
        self.served: Floats = per_episode(users)  # summed service
        self.min_rate_bps: Floats = per_episode(users)  # with the next, the running ESR's state
        self.service_above_min_rate: Floats = per_episode(users)
        self.esr_bps: Floats = per_episode(users)
        self.sent_bits: Floats = per_episode(users)
        self.late_bits: Floats = per_episode(users)
        self.backlog_bits: Floats = per_episode(users)
        self.oldest_age_slots: Ints = per_episode(users, dtype=int)
        self.delay_violation: Floats = per_episode(users)  # the late share of the bits judged so far
        self.missed: Bools = per_episode(users, dtype=bool)  # guarantees that `cost` has been charged for
        self.best_rate_bps: Floats = per_episode(users)  # with its service, the most that a slot could give
        self.best_service: Floats = per_episode(users)
        self.promise_broken: Bools = per_episode(users, dtype=bool)
        if self.follows_promises:  # the arrays of `breaks_promise`
            allowed = allowed_late(scenario.episode_slots, self.constants["theta"], self.constants["demand_bps"])
            self.constants["allowed_by_bound"] = np.pad(allowed, ((1, 1), (0, 0)), constant_values=np.inf).T.copy()
            self.backlog_slots: Floats = per_episode(users)
            self.late_by_bound: Floats = per_episode(users, slots)
            self.last_safe_slot: Floats = new(users, slots)
        if self.commits_rates:
            self.expected_noise: Floats = per_episode(users)
            self.codeword_factor: Floats = per_episode(users)
            self.redundancy_factor: Floats = per_episode(users)
            self.sent_bps: Floats = per_episode(users)
            self.leaked: Bools = per_episode(users, dtype=bool)
            self.undecoded: Bools = per_episode(users, dtype=bool)
            # Rates, summed over users and slots. What was received either leaked or was delivered in secret.
            self.total_sent_bps: Floats = per_episode()
            self.total_received_bps: Floats = per_episode()
            self.total_leaked_bps: Floats = per_episode()
            self.total_undecoded_bps: Floats = per_episode()
        self._cleared = [name for name, value in vars(self).items() if any(value is each for each in cleared)]

    def start(self, rooms: Ints, rngs: Sequence[np.random.Generator], options: Sequence[Mapping[str, Any]]) -> None:
        """Begin the next episode of each room's generator. `open_slot` must follow."""
        episodes = [self.episodes.draw(*each) for each in zip(rngs, options, strict=True)]
        for room, episode in zip(rooms.tolist(), episodes, strict=True):
            self.positions_m[room] = episode.positions_m
            self.normals[room] = episode.normals
            self.line_of_sight[room] = episode.unblocked
            self.key[room] = episode.key
            self.bodies_m[room] = episode.bodies_m
            self.spots[room] = episode.spots
            if self.late:
                reported_slots = np.maximum(np.arange(len(episode.unblocked)) - self.scenario.report_delay_slots, 0)
                self.reported_line_of_sight[room] = episode.unblocked[reported_slots]
        which = slice(None) if len(rooms) == self.count else rooms
        for name in self._cleared:
            getattr(self, name)[which] = 0
        self.ap_user[which] = -1

    def look_up(self, name: str, flat: bool) -> Any:
        """A stage may also name an attribute of the site."""
        from_site = not hasattr(self, name) and hasattr(self.site, name)
        return getattr(self.site, name) if from_site else super().look_up(name, flat)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"site": None, "episodes": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self.site = build_site(self.scenario)
        self.episodes = EpisodeSource(self.scenario)
