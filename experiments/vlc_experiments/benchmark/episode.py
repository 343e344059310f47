"""Plays one episode and scores it. A `Task` is all that a worker needs."""

import dataclasses
import time
import traceback
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, cast

import gymnasium as gym
import numpy as np

from vlc_agents import Agent
from vlc_agents.cautions import collected_cautions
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
from vlc_env.arrays import Floats
from vlc_env.physics.queues import services
from vlc_env.simulation.guarantees import SCORE_KEYS
from vlc_experiments.benchmark.isolation import agent_seed, isolated
from vlc_experiments.benchmark.loaded_agents import CannotBeSent, LoadedAgent, unpacked
from vlc_experiments.files import Row

Key = tuple[int, str | None, int]  # which scenario of the study, the agent's name (None for the bound), and the seed
_MEANS = {"secrecy_rate_bps": "mean_rate_bps", "scheduled": "scheduled_share", "queue": "queue"}


@dataclass(frozen=True)
class Task:
    """One loaded on one episode, or that episode's bound if `loaded` is None."""

    key: Key
    scenario: Scenario | bytes  # or `packed` of one
    loaded: LoadedAgent | None
    run: str
    reusable: bool
    keep: tuple[str, ...] = ()  # keys of `info`, or "observation", to return slot by slot
    folder: Path = field(default_factory=Path.cwd)  # where the user's modules and files are


@dataclass(frozen=True)
class Failure:
    cause: str
    trace: str = ""
    refused: bool = False  # the agent cannot play this scenario at all
    not_sent: bool = False  # the worker could not rebuild what it was sent


@dataclass(frozen=True)
class Outcome:
    key: Key
    scores: Row  # plain numbers and lists
    series: dict[str, Floats] = field(default_factory=dict)
    failure: Failure | None = None
    modules: dict[str, str] = field(default_factory=dict)  # the digest of each of the user's that a worker imported


class EpisodeRecorder(gym.Wrapper[Any, Any, Any, Any]):
    """Lies under any wrappers of an agent's, and keeps copies, so the score is of the slots that were played."""

    is_transparent = True

    def __init__(self, env: Env) -> None:
        super().__init__(env)
        self.asked = scenario_of(env)  # before any wrapper can change it
        self._seen: Any = None
        self.begin()

    def begin(self) -> None:
        self.starts: list[tuple[Any, Scenario]] = []
        self.slots: list[dict[str, Any]] = []
        self._earlier_resets = self.get_wrapper_attr("resets")

    def played_as_asked(self, seed: int) -> bool:
        return self.starts == [(seed, self.asked)] and self.get_wrapper_attr("resets") == self._earlier_resets + 1

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        if len(self.slots) == self.asked.episode_slots:  # a `VecEnv` restarts by itself, but the episode is to be kept
            return self._seen.copy(), {}
        observation, info = self.env.reset(seed=seed, options=options)
        self._seen = observation.copy()
        self.starts.append((None if options else seed, scenario_of(self)))
        self.slots = []
        return observation, info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        outcome = self.env.step(action)
        observation, *_, info = outcome
        if "scheduled" in info:  # picks within a slot have none
            self.slots.append({key: values.copy() for key, values in info.items()} | {"observation": self._seen})
        self._seen = observation.copy()
        return outcome


def set_up(factory: Factory, scenario: Scenario, name: object, **options: Any) -> tuple[EpisodeRecorder, Env, Agent]:
    """A fresh environment of the id that the agent was made for, the same under the agent's wrappers, and the agent."""
    made = cast(Any, factory)
    for _ in range(2):  # a factory may return a model or a `Policy`, which knows its own id
        env_id = made.env_id_in(scenario) if hasattr(type(made), "env_id_in") else FULL
        recorder = EpisodeRecorder(gym.make(env_id, scenario=scenario, disable_env_checker=True, **options))
        made = made(recorder)
        if not hasattr(type(made := factory_of(made) if is_model(made) else made), "env_id_in"):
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


def play_slots(recorder: EpisodeRecorder, env: Env, agent: Agent, seed: int, slots: int) -> Iterator[float]:
    """Play up to `slots` slots, and yield the seconds that each decision took."""
    recorder.begin()
    observation, _ = env.reset(seed=seed)
    seed_action_spaces(env, seed)
    agent.reset(seed=seed if isinstance(agent, BuiltInAgent) else agent_seed(seed))
    for _ in range(100 * slots * (recorder.asked.n_users + 1 if env_id_of(env) == PICK else 1)):
        started = time.perf_counter()
        action = agent.act(observation)
        deciding_s = time.perf_counter() - started
        observation, _, terminated, truncated, _ = env.step(action)
        yield deciding_s
        if len(recorder.slots) >= slots or terminated or truncated:
            break
    if not recorder.played_as_asked(seed) or len(recorder.slots) < slots:
        raise InputError(
            f"the agent or its wrappers changed the episode's seed, layout, scenario or length ({len(recorder.slots)} "
            f"of {slots} slots were played), so it cannot be compared with others; leave such wrappers out of wrap"
        )


def play_episode(
    recorder: EpisodeRecorder, env: Env, agent: Agent, seed: int, keep: tuple[str, ...] = ()
) -> tuple[Row, dict[str, Floats]]:
    """The episode's scores, and the series named in `keep`."""
    scenario = recorder.asked
    deciding_s = sum(play_slots(recorder, env, agent, seed, scenario.episode_slots))
    series = {key: np.array([slot[key] for slot in recorder.slots]) for key in (*_MEANS, *keep)}
    means = {name: series[key].mean(axis=0) for key, name in _MEANS.items()}
    last, queues = recorder.slots[-1], means.pop("queue")
    esr, users = last["esr_bps"], {"esr_bps": last["esr_bps"], **means}
    mean_esr_bps, met, guaranteed_bps = (float(last[key]) for key in SCORE_KEYS)
    scores = {
        "mean_esr_bps": mean_esr_bps,
        "mean_rate_bps": float(means["mean_rate_bps"].mean()),
        "guarantees_met": met,
        "worst_esr_over_need": float((esr / scenario.user_bandwidths_bps).min()),
        "jain_index": float(esr.mean() ** 2 / (esr**2).mean()) if esr.any() else 1.0,
        "backlog_slots": float(backlog_slots(queues, scenario).mean()),
        "decision_time_s": deciding_s / scenario.episode_slots,
    }
    if "delay_violation" in last:
        users["delay_violation"] = last["delay_violation"]
        scores["delay_violation"] = float(last["delay_violation"].mean())
    scores["guaranteed_esr_bps"] = guaranteed_bps
    return scores | {"users": {name: values.tolist() for name, values in users.items()}}, {
        key: series[key] for key in keep
    }


def backlog_slots(queue: Floats, scenario: Scenario) -> Floats:
    """A virtual queue as the number of unserved slots that would build it."""
    return queue / services(scenario.user_qos_exponents, scenario.user_bandwidths_bps)


def run_task(task: Task) -> Outcome:
    """Each task gets a fresh environment and agent, so no score depends on which worker ran what before."""
    (_, name, seed), setting_up = task.key, task.loaded is not None
    try:
        scenario = unpacked(task.scenario) if isinstance(task.scenario, bytes) else task.scenario
        factory = task.loaded.factory() if task.loaded else None
        with isolated(None if task.reusable else agent_seed(seed)):
            if factory is None:
                from vlc_experiments.bound.episode import esr_bound

                return Outcome(task.key, dataclasses.asdict(esr_bound(scenario, seed)))
            with collected_cautions():  # the study has them already
                playing, setting_up = set_up(factory, scenario, name), False
            # Again, because only a worker's first episode loads what a factory caches, and that may draw or import.
            with isolated(None if task.reusable else agent_seed(seed)):
                return Outcome(task.key, *play_episode(*playing, seed, task.keep))
    except CannotBeSent as error:
        return Outcome(task.key, {}, failure=Failure(str(error), not_sent=True))
    except (Exception, SystemExit) as error:
        refusal = isinstance(error, InputError)
        cause = str(error) if refusal else traceback.format_exception_only(error)[0].strip()
        return Outcome(task.key, {}, failure=Failure(cause, traceback.format_exc(), refusal and setting_up))
