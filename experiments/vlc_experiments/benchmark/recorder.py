"""Keeps a copy of each slot that is played, beneath any wrappers of the agent's."""

from typing import Any, cast

import gymnasium as gym
import numpy as np

from vlc_agents.interface import Env, scenario_of
from vlc_env import Scenario
from vlc_env.envs.core import ALL
from vlc_env.simulation.guarantees import episode_scores
from vlc_env.simulation.record import PlayedArrays, read_only, source_names
from vlc_env.simulation.rooms import Rooms
from vlc_env.values import digest
from vlc_experiments.episode.record import Episode


class SlotLog:
    """The slots of one episode, or of a batch of them side by side.

    Without the signals, it has only the fields that a score needs. With `kept_slots`, it has only the last ones.
    """

    def __init__(self, scenario: Scenario, with_signals: bool = False, kept_slots: int | None = None) -> None:
        self.scenario = scenario
        self.slots_played = 0
        self._names = source_names(scenario, with_signals)
        self._kept_slots = kept_slots or scenario.episode_slots
        self._arrays: dict[str, Any] = {}  # each is (slots, episodes, ...)
        self._scores: dict[str, Any] = {}

    def keep(self, rooms: Rooms) -> None:
        """Call it once a slot is played, before the next one's channels are found."""
        slot = self.slots_played
        self.slots_played += 1
        if slot == 0:
            self._rooms = rooms
            self._played = PlayedArrays(rooms, ALL)
            self._arrays = {}
            # An episode of another scenario is refused once it is over.
            for name in self._names if rooms.scenario == self.scenario else ():
                first = np.asarray(self._played.live(name))
                self._arrays[name] = np.empty((self._kept_slots, *first.shape), first.dtype)
        for name, by_slot in self._arrays.items():
            by_slot[slot % self._kept_slots] = self._played.live(name)
        if self.slots_played == self.scenario.episode_slots:
            self._scores = episode_scores(rooms)

    def episode(self, index: int, agent: str, seed: int) -> Episode:
        """The slots of one episode so far. It has scores once it is over."""
        rows = np.arange(self.slots_played)[-self._kept_slots :] % self._kept_slots
        arrays = {name: read_only(by_slot[rows, index]) for name, by_slot in self._arrays.items()}
        scores = {name: float(values[index]) for name, values in self._scores.items()}
        return Episode.of(self.scenario, arrays, agent=agent, seed=seed, scores=scores)

    def digest_of_draws(self, index: int) -> str:
        """A hash of the blockage, walks and gains. No action changes those, so it must be the same for all agents."""
        rooms = self._rooms
        drawn = rooms.line_of_sight, rooms.positions_m, rooms.bodies_m, rooms.los_gain, rooms.nlos_gain
        return digest(b"".join(each[index].tobytes() for each in drawn))


class EpisodeRecorder(gym.Wrapper[Any, Any, Any, Any]):
    """Feeds a `SlotLog` from beneath an agent's wrappers, so the score is of the slots that were really played.

    Attributes:
        asked: The scenario, before any wrapper can change it.
    """

    is_transparent = True

    def __init__(self, env: Env) -> None:
        super().__init__(env)
        self.asked = scenario_of(env)
        self._room = cast(Any, env.unwrapped)
        self._last_observation: Any = None
        self.begin(SlotLog(self.asked))

    def begin(self, log: SlotLog) -> None:
        self._log = log
        self._starts: list[tuple[Any, Scenario]] = []
        self._earlier_resets = self._room.resets

    def played_as_asked(self, seed: int) -> bool:
        """Whether the room was reset exactly once, with this seed, no options and the scenario that was asked for."""
        return self._starts == [(seed, self.asked)] and self._room.resets == self._earlier_resets + 1

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        if self._log.slots_played == self.asked.episode_slots:  # a `VecEnv` restarts by itself; this episode is kept
            return self._last_observation.copy(), {}
        observation, info = self.env.reset(seed=seed, options=options)
        self._starts.append((None if options else seed, scenario_of(self)))
        self._log.slots_played = 0
        return observation, info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        self._room.on_played = self._log.keep
        try:
            outcome = self.env.step(action)
        finally:
            self._room.on_played = None
        observation, _, _, truncated, _ = outcome
        if truncated:
            self._last_observation = observation.copy()
        return outcome
