"""Many rooms, played together.

While all of them have the same settings they are one `Core`, cut into a part for each thread. Rooms that have been
given different ones get a `Core` each, which is several times slower, until they all restart alike again.
"""

import functools
import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from vlc_env.arrays import Bools, Floats32
from vlc_env.envs.core import ALL, Core
from vlc_env.envs.room import Room
from vlc_env.envs.threads import Team
from vlc_env.errors import whole_number
from vlc_env.simulation.guarantees import LAST_STEP_KEYS, episode_scores
from vlc_env.simulation.own_functions import Which
from vlc_env.simulation.rooms import Rooms
from vlc_env.values import same


class Batch:
    on_played: Callable[[Rooms], None] | None = None  # as in a single environment

    def __init__(self, rooms: Sequence[Room], threads: int, step_limit: float) -> None:
        self._rooms = rooms
        self._threads = threads
        self._step_limit = step_limit
        self._core_class = rooms[0].core_class
        self.started = False
        self.interrupted = False  # whether an error left the rooms part of the way through a step or a reset
        self._arrange([self._core_class(rooms[0].next_settings, len(rooms))])

    def _arrange(self, cores: list[Core]) -> None:
        self._cores = cores
        self.mixed = len(cores) > 1
        count = len(self._rooms)
        self._team = Team()
        self._has_helpers = len(cores) == 1 and min(self._threads, count) > 1
        self._parts: dict[float, list[tuple[slice, list[Core]]]] = {}  # by the caller's weight
        self._has_own_rates = any(core.rooms.rate_function is not None for core in cores)
        self.has_own_reward_or_cost = any(core.has_own_reward_or_cost for core in cores)
        lengths = [min(core.settings.scenario.episode_slots, self._step_limit) for core in cores]
        self._lengths = np.resize(lengths, count)

    def start(self, mask: Bools, seeds: Sequence[Any] = (), options: Sequence[Mapping[str, Any] | None] = ()) -> None:
        """Begin an episode in these rooms. `seeds` and `options` are empty, or have an entry for every room."""
        chosen = np.flatnonzero(mask).tolist()
        cores = self._cores_for(chosen)
        has_own_cores = len(cores) > 1
        core_of = cores if has_own_cores else cores * len(mask)
        fixed = [core_of[room].rooms.episodes.check_options(options[room]) if options else {} for room in chosen]
        seeds = [seed if seed is None else whole_number("seed", seed, 0) for seed in seeds] or [None] * len(mask)
        rngs = [self._rooms[room].seed_stream(seeds[room]) for room in chosen]
        self.interrupted = True  # until the caller has opened the first slot
        if has_own_cores:
            for room, rng, own in zip(chosen, rngs, fixed, strict=True):
                cores[room].rooms.start(np.zeros(1, np.int64), [rng], [own])
        else:
            cores[0].rooms.start(np.array(chosen, np.int64), rngs, fixed)
        if cores is not self._cores or not self.started:
            self._arrange(cores)
            for index, each in enumerate(self._rooms):
                each.place(core_of[index], 0 if has_own_cores else index)
        self.started = True

    def _cores_for(self, chosen: list[int]) -> list[Core]:
        """The cores that give these rooms their next settings, and leave the others as they are."""
        cores = self._cores
        count = len(self._rooms)
        wanted = {room: self._rooms[room].next_settings for room in chosen}
        if len(cores) == 1 and all(each.can_share_rooms_with(cores[0].settings) for each in wanted.values()):
            return cores
        if len(wanted) == count and all(same(each, wanted[0]) for each in wanted.values()):
            for each in self._rooms:
                each.next_settings = wanted[0]
            return [self._core_class(wanted[0], count)]
        cores = list(cores) if len(cores) > 1 else [cores[0].part(room, room + 1) for room in range(count)]
        for room, settings in wanted.items():
            if not settings.can_share_rooms_with(cores[room].settings):
                cores[room] = self._core_class(settings, 1)
        return cores

    def advance(
        self, actions: Floats32 | None, out: Floats32 | None, any_started: bool = False, playing: Bools | None = None
    ) -> None:
        """Play `actions`, if there are any, and then write the observations to `out`, if there is one.

        Rooms that are not `playing` are about to restart, and no function of the user's is asked about them.
        """
        if actions is not None and self._has_own_rates:  # such a function is called once a step, in the caller's thread
            for core, rows, which in self._cores_that_play(playing):
                self._play(core, actions[rows], which)
            actions = None

        def work(rows: slice, cores: list[Core]) -> None:
            for index, core in enumerate(cores):
                own = rows if len(cores) == 1 else index
                if actions is not None:
                    self._play(core, actions[own], ALL)
                if out is not None:
                    core.observe(out[own].ravel(), any_started)

        if self._has_helpers and not self._team.sits_out():
            self._team.run_together([functools.partial(work, *part) for part in self._parts_for_threads()])
        else:
            work(slice(None), self._cores)

    def _play(self, core: Core, actions: Floats32, which: Which) -> None:
        core.play(actions.ravel(), which, self.on_played is not None)
        if self.on_played is not None:
            self.on_played(core.rooms)

    def _parts_for_threads(self) -> list[tuple[slice, list[Core]]]:
        """Each thread's rows of the batch, and those rooms. The caller's come first."""
        weight = self._team.caller_weight
        count = len(self._rooms)
        helpers = self._threads - 1
        if weight not in self._parts:
            own = min(max(round(count * weight / (weight + helpers)), 1), count - 1)
            edges = sorted({0, *(own + (count - own) * part // helpers for part in range(helpers + 1))})
            self._parts[weight] = [(slice(*ends), [self._cores[0].part(*ends)]) for ends in itertools.pairwise(edges)]
        return self._parts[weight]

    def apply_own_rewards_and_costs(self, playing: Bools) -> None:
        for core, _, which in self._cores_that_play(playing):
            core.apply_own_reward_and_cost(which)

    def _cores_that_play(self, playing: Bools | None) -> Iterator[tuple[Core, slice, Which]]:
        """Each core with a room that plays, its rows of the batch, and those rooms among its own."""
        for index, core in enumerate(self._cores):
            rows = slice(index, index + core.rooms.count)
            if playing is None or playing[rows].all():
                yield core, rows, ALL
            elif playing[rows].any():
                yield core, rows, np.flatnonzero(playing[rows])

    def conflicts(self) -> Bools:
        """In the coming slot, (rooms, users, users)."""
        return self._joined("conflicts").copy()

    def ended(self) -> Bools:
        return self._joined("slot") >= self._lengths

    def at_last_slot(self) -> Bools:
        """The rooms that have played their whole episode, and were not only cut short."""
        return np.concatenate([core.rooms.slot == core.settings.scenario.episode_slots for core in self._cores])

    def rewards(self) -> Any:
        return self._joined("reward").copy()

    def _joined(self, name: str) -> Any:
        arrays = [getattr(core.rooms, name) for core in self._cores]
        return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)

    def info(self, any_ended: bool) -> tuple[dict[str, Any], dict[str, Bools]]:
        """Each key's values, with a row for each room; and for the keys that only some rooms have, which do."""
        infos = [core.info() for core in self._cores]
        present: dict[str, Any] = {}
        if any_ended:
            for info, core in zip(infos, self._cores, strict=True):
                info |= episode_scores(core.rooms)
            present = dict.fromkeys(LAST_STEP_KEYS, self.at_last_slot())
        if len(infos) == 1:
            return infos[0], present
        merged = {}
        for key, example in {key: values for info in infos for key, values in info.items()}.items():
            merged[key] = np.concatenate([info.get(key, np.zeros_like(example)) for info in infos])
            present[key] = present.get(key, True) & np.array([key in info for info in infos])
        return merged, present

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_parts": None, "_team": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._arrange(self._cores)
