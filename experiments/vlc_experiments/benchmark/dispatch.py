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


class Engine(NamedTuple):
    """Where the episodes are played. It has no effect on their scores."""

    jobs: int | None = 1
    scheduler: str | None = None
    wait_s: float = DEFAULT_WAIT_S


def play_study(
    study: Study, done: Collection[Key], engine: Engine, keep: tuple[str, ...]
) -> Generator[Outcome, None, None]:
    # An object may hold anything, so it is sent to other processes only when that is asked for.
    objects = any(loaded.source is None for loaded in study.loaded_agents.values())
    jobs = engine.jobs or (1 if objects else default_jobs((4 if study.suite else 1) * (study.n_tasks - len(done))))
    shared, here, away = jobs > 1 or engine.scheduler is not None, [], []
    sent_agents: dict[str | None, LoadedAgent | None] = {}
    for index, point in enumerate(study.points):
        for name in study.names_at(point):
            loaded = None if name is None else study.loaded_agents[name]
            scenario = relaxed(point.scenario) if name is None and study.suite else point.scenario
            task = Task((index, name, 0), scenario, loaded, study.run, study.is_reusable(index, name), keep)
            if loaded and isinstance(loaded.made, StoredRun):
                for each in _each_seed(study, [task], done):
                    *_, seed = each.key
                    yield Outcome(each.key, loaded.made.scores(scenario, seed))
            elif (shared or needs_new_process(loaded, scenario)) and (sent := _to_send(task, scenario, sent_agents)):
                away.append((task, sent))
            else:
                here.append(task)
    if away:
        originals, returned = {task.key[:2]: task for task, _ in away}, []
        for outcome in run_tasks(_each_seed(study, [sent for _, sent in away], done), jobs, *engine[1:]):
            if outcome.failure and outcome.failure.not_sent:
                _warn_kept_here(outcome.key[1], outcome.failure.cause)
                returned.append(replace(originals[outcome.key[:2]], key=outcome.key))
            else:
                yield outcome
        yield from map(run_task, returned)
    yield from map(run_task, _each_seed(study, here, done))


def _each_seed(study: Study, tasks: list[Task], done: Collection[Key]) -> Iterator[Task]:
    for _, at_point in itertools.groupby(tasks, key=lambda task: task.key[0]):
        for seed, task in itertools.product(study.seeds, at_point):
            if (key := (*task.key[:2], seed)) not in done:
                yield replace(task, key=key)


def _to_send(task: Task, scenario: Scenario, sent_agents: dict[str | None, LoadedAgent | None]) -> Task | None:
    """The task with all that it needs from this process's memory, or None if that cannot go with it."""
    name, loaded = task.key[1], task.loaded
    try:
        if loaded and name not in sent_agents:
            sent_agents[name] = loaded if loaded.made is None else replace(loaded, made=packed(loaded.made))
        return replace(task, loaded=sent_agents.get(name), scenario=packed_scenario(scenario))
    except CannotBeSent as cause:
        require_picklable(str(name), loaded and loaded.made)
        _warn_kept_here(name, str(cause))
        return None


def _warn_kept_here(name: str | None, cause: str) -> None:
    warnings.warn(f"{name or 'the bound'} is played in this process, whatever the jobs ({cause})", stacklevel=1)
