"""Sets an agent up in an environment, and plays one episode while a recorder keeps each slot."""

import time
from collections.abc import Iterator
from typing import Any, cast

import gymnasium as gym
import numpy as np

from vlc_agents import Agent
from vlc_agents.interface import (
    ADDED_BY_MAKE,
    FULL,
    PICK,
    Env,
    Factory,
    env_id_of,
    layers_of,
    scenario_of,
    seed_action_spaces,
)
from vlc_agents.own_rows import BuiltInAgent
from vlc_agents.registry import checked_agent, factory_of
from vlc_agents.sb3.playing import is_model
from vlc_env import InputError, Scenario
from vlc_env.envs.core import ALL
from vlc_env.simulation.guarantees import LAST_STEP_KEYS
from vlc_env.simulation.record import PlayedArrays, read_only, source_names
from vlc_env.simulation.rooms import Rooms
from vlc_experiments.benchmark.isolation import agent_seed
from vlc_experiments.episode.record import Episode

_MOST_STEPS_PER_DECISION = 100  # a wrapper may take steps of its own, but not without end


class EpisodeRecorder(gym.Wrapper[Any, Any, Any, Any]):
    """Lies under any wrappers of an agent's, and keeps copies, so the score is of the slots that were played.

    Attributes:
        asked: The scenario, before any wrapper can change it.
        slots_played: In the present episode.
    """

    is_transparent = True

    def __init__(self, env: Env) -> None:
        super().__init__(env)
        self.asked, self._room = scenario_of(env), cast(Any, env.unwrapped)
        self._last_observation: Any = None
        self.begin(with_signals=False)

    def begin(self, with_signals: bool, kept_slots: int | None = None) -> None:
        """Without the signals, the record has only the fields that a score needs. It may keep the last slots alone."""
        self._kept_slots = kept_slots or self.asked.episode_slots
        self._starts: list[tuple[Any, Scenario]] = []
        self._names, self._earlier_resets = source_names(self.asked, with_signals), self._room.resets
        self._arrays: dict[str, Any] = {}
        self._scores: dict[str, float] = {}
        self.slots_played = 0

    def played_as_asked(self, seed: int) -> bool:
        """Whether the room was reset exactly once, with this seed, no options and the scenario that was asked for."""
        return self._starts == [(seed, self.asked)] and self._room.resets == self._earlier_resets + 1

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        if self.slots_played == self.asked.episode_slots:  # a `VecEnv` restarts by itself, but this episode is kept
            return self._last_observation.copy(), {}
        observation, info = self.env.reset(seed=seed, options=options)
        self._starts.append((None if options else seed, scenario_of(self)))
        self.slots_played = 0
        return observation, info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        self._room.on_played = self._keep
        try:
            outcome = self.env.step(action)
        finally:
            self._room.on_played = None
        observation, *_, truncated, info = outcome
        if truncated:
            self._last_observation = observation.copy()
            self._scores = {key: float(info[key]) for key in LAST_STEP_KEYS if key in info}
        return outcome

    def _keep(self, rooms: Rooms) -> None:
        slot, self.slots_played = self.slots_played, self.slots_played + 1
        if slot >= self.asked.episode_slots or (slot == 0 and rooms.scenario != self.asked):
            self._names = []  # `played_as_asked` refuses such an episode
        played = PlayedArrays(rooms, ALL)
        for name in self._names:
            values = np.asarray(played.live(name))
            if slot == 0:
                self._arrays[name] = np.empty((self._kept_slots, *values.shape[1:]), values.dtype)
            self._arrays[name][slot % self._kept_slots] = values[0]

    def episode(self, agent: str, seed: int) -> Episode:
        """The slots played so far."""
        rows = np.arange(self.slots_played)[-self._kept_slots :] % self._kept_slots
        arrays = {name: read_only(values[rows]) for name, values in self._arrays.items()}
        return Episode.of(self.asked, arrays, agent=agent, seed=seed, scores=self._scores)


def _knows_its_id(factory: Any) -> bool:
    return hasattr(type(factory), "env_id_in")


def set_up(factory: Factory, scenario: Scenario, name: object, **options: Any) -> tuple[EpisodeRecorder, Env, Agent]:
    """A fresh environment of the id that the agent was made for, the same under the agent's wrappers, and the agent."""
    made: Any = factory
    for _ in range(2):  # a factory may return a model or a `Policy`, which is then asked for its own id
        env_id = made.env_id_in(scenario) if _knows_its_id(made) else FULL
        recorder = EpisodeRecorder(gym.make(env_id, scenario=scenario, disable_env_checker=True, **options))
        made = made(recorder)
        if is_model(made):
            made = factory_of(made)
        if not _knows_its_id(made):
            break
    agent = checked_agent(made, recorder, name)
    env = getattr(agent, "plays_in", recorder)
    if env.unwrapped is not recorder.unwrapped:
        if any(type(layer) not in ADDED_BY_MAKE for layer in layers_of(env)[:-1]):
            raise InputError(
                f"agent {name!r} was made for another, wrapped environment than the one that its factory was given; "
                "return vlc_agents.Policy(model, env_id=..., wrap=...) instead"
            )
        env = recorder
    return recorder, env, agent


def play_slots(
    recorder: EpisodeRecorder,
    env: Env,
    agent: Agent,
    seed: int,
    slots: int,
    with_signals: bool = False,
    kept_slots: int | None = None,
) -> Iterator[float]:
    """Play up to `slots` slots, and yield the seconds that each decision took."""
    recorder.begin(with_signals, kept_slots)
    observation, _ = env.reset(seed=seed)
    seed_action_spaces(env, seed)
    agent.reset(seed=seed if isinstance(agent, BuiltInAgent) else agent_seed(seed))
    decisions_per_slot = recorder.asked.n_users + 1 if env_id_of(env) == PICK else 1
    for _ in range(_MOST_STEPS_PER_DECISION * decisions_per_slot * slots):
        started = time.perf_counter()
        action = agent.act(observation)
        deciding_s = time.perf_counter() - started
        observation, _, terminated, truncated, _ = env.step(action)
        yield deciding_s
        if recorder.slots_played >= slots or terminated or truncated:
            break
    if not recorder.played_as_asked(seed) or recorder.slots_played < slots:
        raise InputError(
            f"the agent or its wrappers changed the episode's seed, layout, scenario or length ({recorder.slots_played}"
            f" of {slots} slots were played), so it cannot be compared with others; leave such wrappers out of wrap"
        )
