"""Scores one agent on one episode. A `Task` is all that a worker needs."""

import dataclasses
import traceback
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from vlc_agents import Agent
from vlc_agents.cautions import collected_cautions
from vlc_agents.interface import Env
from vlc_env import InputError, Scenario
from vlc_env.arrays import Floats
from vlc_env.config.scenario import users_functions
from vlc_env.physics.queues import services
from vlc_env.simulation.effects.committed import SHARE_KEYS
from vlc_env.sources import digest
from vlc_experiments.benchmark.isolation import agent_seed, isolated
from vlc_experiments.benchmark.loaded_agents import CannotBeSent, LoadedAgent, unpacked
from vlc_experiments.benchmark.metrics import Metrics, measure
from vlc_experiments.benchmark.playing import EpisodeRecorder, play_slots, set_up
from vlc_experiments.episode.record import Episode
from vlc_experiments.files import Row

_SCORED_FIELDS = {each.name for each in dataclasses.fields(Episode)}  # which every record has


class Key(NamedTuple):
    point: int  # which scenario of the study
    agent: str | None  # None for the bound
    seed: int


@dataclass(frozen=True)
class Task:
    """One agent on one episode, or that episode's bound if there is no agent."""

    key: Key
    scenario: Scenario | bytes  # or `packed` of one
    loaded: LoadedAgent | None
    run: str
    reusable: bool
    keep: tuple[str, ...] = ()  # the attributes of its `Episode` to return
    metrics: Metrics | bytes = field(default_factory=dict)  # or `packed` of them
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
    kept: dict[str, Any] = field(default_factory=dict)
    failure: Failure | None = None
    modules: dict[str, str] = field(default_factory=dict)  # the digest of each of the user's that a worker imported
    versions: dict[str, str] = field(default_factory=dict)  # of a worker's libraries


def scores_of(episode: Episode, decision_time_s: float) -> Row:
    scenario, esr_bps, totals = episode.scenario, episode.esr_bps[-1], episode.scores
    users = {
        "esr_bps": esr_bps,
        "mean_rate_bps": episode.secrecy_rate_bps.mean(axis=0),
        "scheduled_share": episode.scheduled.mean(axis=0),
    }
    scores = {
        "mean_esr_bps": totals["mean_esr_bps"],
        "mean_rate_bps": float(users["mean_rate_bps"].mean()),
        "guarantees_met": totals["guarantees_met"],
        "worst_esr_over_need": float((esr_bps / scenario.user_bandwidths_bps).min()),
        "jain_index": float(esr_bps.mean() ** 2 / (esr_bps**2).mean()) if esr_bps.any() else 1.0,
        "backlog_slots": float(backlog_slots(episode.queue.mean(axis=0), scenario).mean()),
        "decision_time_s": decision_time_s,
    }
    if episode.delay_violation is not None:
        users["delay_violation"] = episode.delay_violation[-1]
        scores["delay_violation"] = float(users["delay_violation"].mean())
    scores |= {key: totals[key] for key in ("guaranteed_esr_bps", *SHARE_KEYS) if key in totals}
    return scores | {"users": {name: values.tolist() for name, values in users.items()}}


def backlog_slots(queue: Floats, scenario: Scenario) -> Floats:
    """A virtual queue as the number of unserved slots that would build it."""
    return queue / services(scenario.user_qos_exponents, scenario.user_bandwidths_bps)


def _digest_of_draws(recorder: EpisodeRecorder) -> str:
    """A hash of the blockage, walks and gains. No action changes those, so it must be the same for all agents."""
    rooms = recorder.get_wrapper_attr("core")("the digest").rooms
    drawn = rooms.line_of_sight, rooms.positions_m, rooms.bodies_m, rooms.los_gain, rooms.nlos_gain
    return digest(b"".join(np.ascontiguousarray(each).tobytes() for each in drawn))


def _played(task: Task, metrics: Metrics, recorder: EpisodeRecorder, env: Env, agent: Agent) -> Outcome:
    _, name, seed = task.key
    slots = recorder.asked.episode_slots
    with_signals = bool(metrics) or not _SCORED_FIELDS.issuperset(task.keep)
    deciding_s = sum(play_slots(recorder, env, agent, seed, slots, with_signals))
    episode = recorder.episode(str(name), seed)
    scores = scores_of(episode, deciding_s / slots)
    if users_functions(recorder.asked).keys() - {"secrecy_rate"}:
        scores["draws"] = _digest_of_draws(recorder)
    return Outcome(task.key, scores | measure(metrics, episode), {each: getattr(episode, each) for each in task.keep})


def run_task(task: Task) -> Outcome:
    """Each task gets a fresh environment and agent, so no score depends on which worker ran what before."""
    _, name, seed = task.key
    generators_seed = None if task.reusable else agent_seed(seed)  # only users' code draws from the global ones
    setting_up = task.loaded is not None
    try:
        scenario = unpacked(task.scenario) if isinstance(task.scenario, bytes) else task.scenario
        metrics = unpacked(task.metrics) if isinstance(task.metrics, bytes) else task.metrics
        factory = task.loaded.factory() if task.loaded else None
        with isolated(generators_seed):
            if factory is None:
                from vlc_experiments.bound.episode import esr_bound

                return Outcome(task.key, dataclasses.asdict(esr_bound(scenario, seed)))
            with collected_cautions():  # the study has them already
                playing = set_up(factory, scenario, name)
            setting_up = False
            # The generators are seeded again, because a factory may draw from them only the first time that it runs.
            with isolated(generators_seed):
                return _played(task, metrics, *playing)
    except CannotBeSent as error:
        return Outcome(task.key, {}, failure=Failure(str(error), not_sent=True))
    except (Exception, SystemExit) as error:
        refusal = isinstance(error, InputError)
        cause = str(error) if refusal else traceback.format_exception_only(error)[0].strip()
        return Outcome(task.key, {}, failure=Failure(cause, traceback.format_exc(), refusal and setting_up))
