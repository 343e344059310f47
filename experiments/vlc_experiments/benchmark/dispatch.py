"""Decides where each episode of a study is played, so that the number of jobs never changes what is scored."""

import itertools
import warnings
from collections.abc import Collection, Generator, Iterator
from dataclasses import replace
from typing import NamedTuple

from vlc_env import Scenario
from vlc_experiments.benchmark.engines import DEFAULT_WAIT_S, default_jobs, run_tasks
from vlc_experiments.benchmark.episode import Key, Outcome, Task, run_task
from vlc_experiments.benchmark.loaded_agents import (
    CannotBeSent,
    LoadedAgent,
    packed,
    packed_scenario,
    require_picklable,
)
from vlc_experiments.benchmark.preflight import needs_new_process
from vlc_experiments.benchmark.stored_runs import StoredRun
from vlc_experiments.benchmark.study import Study
from vlc_experiments.bound.validity import relaxed

_SUITE_COST = 4  # an episode of the suite takes about as long as this many of `paper`


class Engine(NamedTuple):
    """Where the episodes are played. It has no effect on their scores."""

    jobs: int | None = 1
    scheduler: str | None = None
    wait_s: float = DEFAULT_WAIT_S


def play_study(
    study: Study, done: Collection[Key], engine: Engine, keep: tuple[str, ...]
) -> Generator[Outcome, None, None]:
    jobs = engine.jobs or _jobs_for(study, study.n_tasks - len(done))
    is_shared = jobs > 1 or engine.scheduler is not None
    here: list[Task] = []
    away: list[tuple[Task, Task]] = []  # as it is here, and as it is sent
    sent_agents: dict[str | None, LoadedAgent | None] = {}
    for task, scenario in _first_tasks(study, keep):
        if task.loaded and isinstance(task.loaded.made, StoredRun):
            for each in _each_seed(study, [task], done):
                yield Outcome(each.key, task.loaded.made.scores(scenario, each.key.seed))
            continue
        should_leave = is_shared or needs_new_process(task.loaded, scenario)
        sent = _to_send(task, scenario, sent_agents) if should_leave else None
        if sent is None:
            here.append(task)
        else:
            away.append((task, sent))
    if away:
        yield from _play_away(study, away, done, engine._replace(jobs=jobs))
    yield from map(run_task, _each_seed(study, here, done))


def _play_away(study: Study, away: list[tuple[Task, Task]], done: Collection[Key], engine: Engine) -> Iterator[Outcome]:
    """In other processes. A task that a worker cannot rebuild is played in this one afterwards."""
    originals = {(task.key.point, task.key.agent): task for task, _ in away}
    tasks, returned = _each_seed(study, [sent for _, sent in away], done), []
    for outcome in run_tasks(tasks, engine.jobs or 1, engine.scheduler, engine.wait_s):
        if outcome.failure and outcome.failure.not_sent:
            _warn_kept_here(outcome.key.agent, outcome.failure.cause)
            returned.append(replace(originals[outcome.key.point, outcome.key.agent], key=outcome.key))
        else:
            yield outcome
    yield from map(run_task, returned)


def _jobs_for(study: Study, task_count: int) -> int:
    """An object may hold anything, so it is sent to other processes only when that is asked for."""
    if study.metrics or any(loaded.is_object for loaded in study.loaded_agents.values()):
        return 1
    return default_jobs(_SUITE_COST * task_count if study.suite else task_count)


def _first_tasks(study: Study, keep: tuple[str, ...]) -> Iterator[tuple[Task, Scenario]]:
    """A task for each agent at each point, on the first seed, and its scenario."""
    for index, point in enumerate(study.points):
        for name in study.names_at(point):
            key, reusable = Key(index, name, study.seed), study.is_reusable(index, name)
            if name is None:
                scenario = relaxed(point.scenario) if study.suite else point.scenario
                yield Task(key, scenario, None, study.run, reusable), scenario
            else:
                loaded, reusable = study.loaded_agents[name], reusable and not study.metrics
                yield Task(key, point.scenario, loaded, study.run, reusable, keep, study.metrics), point.scenario


def _each_seed(study: Study, tasks: list[Task], done: Collection[Key]) -> Iterator[Task]:
    for _, at_point in itertools.groupby(tasks, key=lambda task: task.key.point):
        for seed, task in itertools.product(study.seeds, at_point):
            if (key := task.key._replace(seed=seed)) not in done:
                yield replace(task, key=key)


def _to_send(task: Task, scenario: Scenario, sent_agents: dict[str | None, LoadedAgent | None]) -> Task | None:
    """The task with all that it needs from this process's memory, or None if that cannot go with it."""
    name, loaded = task.key.agent, task.loaded
    try:
        if loaded and name not in sent_agents:
            sent_agents[name] = loaded if loaded.made is None else replace(loaded, made=packed(loaded.made))
        metrics = packed(task.metrics) if task.metrics else task.metrics
        return replace(task, loaded=sent_agents.get(name), scenario=packed_scenario(scenario), metrics=metrics)
    except CannotBeSent as cause:
        require_picklable(str(name), loaded and loaded.made)
        _warn_kept_here(name, str(cause))
        return None


def _warn_kept_here(name: str | None, cause: str) -> None:
    warnings.warn(f"{name or 'the bound'} is played in this process, whatever the jobs ({cause})", stacklevel=1)
