"""Turns a study into tasks, decides where each is played, and saves each outcome as it comes."""

import itertools
import sys
from collections.abc import Callable, Collection, Generator, Iterator
from contextlib import closing, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from vlc_env import InputError
from vlc_env.envs.threads import available_threads
from vlc_env.errors import whole_number
from vlc_experiments.benchmark.checks import needs_new_process
from vlc_experiments.benchmark.engines import Dispatch
from vlc_experiments.benchmark.folder import JOURNAL_FILE, RUN_FILE, journal_line
from vlc_experiments.benchmark.identity import joined_versions
from vlc_experiments.benchmark.metrics import GAPS
from vlc_experiments.benchmark.play import Failure, Key, Outcome, Task, run_task
from vlc_experiments.benchmark.results import Results, new_header
from vlc_experiments.benchmark.study import Study
from vlc_experiments.bound.validity import relaxed
from vlc_experiments.files import Row, write_json

DEFAULT_WAIT_S = 30.0
_SUITE_COST = 4  # an episode of the suite takes about as long as this many of `paper`


class Engine(NamedTuple):
    """Where the episodes are played. It has no effect on their scores."""

    jobs: int | None = 1
    scheduler: str | None = None
    wait_s: float = DEFAULT_WAIT_S


def checked_jobs(jobs: object) -> int:
    return whole_number("jobs", jobs, 1, 61 if sys.platform == "win32" else 256)  # Windows waits on few processes


def default_jobs(episodes: int) -> int:
    """A process takes seconds to start, so short runs get none. Nor is a large shared machine taken over unasked."""
    return max(min(episodes // 500, available_threads(), 4), 1)


class AgentError(InputError):
    """An agent raised during its episodes. From `evaluate`, its attribute `board` holds the scores of the others."""

    board: Any


def agent_error(key: Key, failure: Failure) -> AgentError:
    error = AgentError(f"agent {key.agent!r} failed on seed {key.seed}: {failure.cause}")
    error.add_note(failure.trace)
    return error


def play_missing(results: Results, engine: Engine, advance: Callable[[int], None], folder: Path | None = None) -> None:
    """Play each episode that has no score yet, and save it as it comes. What was recorded joins its scores."""
    study = results.study
    outcomes = _outcomes(study, finished(results), engine)
    with (folder / JOURNAL_FILE).open("ab") if folder else nullcontext() as journal, closing(outcomes):
        for outcome in outcomes:
            if failure := outcome.failure or _changed_module(study, outcome):
                results.failures[outcome.key] = failure
            else:
                scores = _with_earlier_metrics(outcome.scores, results.scores.get(outcome.key, {}), results.metrics)
                if journal:
                    journal.write(journal_line(outcome.key, scores))
                    journal.flush()
                results.add(outcome.key, scores | outcome.kept)
            versions = joined_versions(results.header["versions"], outcome.versions)
            if versions != results.header["versions"]:
                results.header["versions"] = versions
                if folder:
                    write_json(folder / RUN_FILE, results.header)
            advance(1)


def run_in_memory(study: Study, jobs: int = 1) -> Results:
    """Play a study without writing any file. The first failure is raised."""
    results = Results(study, new_header(study, ""))
    play_missing(results, Engine(jobs), lambda count: None)
    if results.failures:
        raise agent_error(*next(iter(results.failures.items())))
    return results


def finished(results: Results) -> set[Key]:
    """The episodes that need not be played: those with a score, and with every metric that is asked for."""
    asked = results.study.metrics.keys()
    return {key for key, scores in results.scores.items() if key.agent is None or asked <= scores.keys()}


def _outcomes(study: Study, done: Collection[Key], engine: Engine) -> Generator[Outcome, None, None]:
    """Stored runs go straight in. Then come the tasks of other processes, and last those of this one."""
    for (index, point), (name, entrant) in itertools.product(enumerate(study.points), study.entrants.items()):
        if entrant.stored:
            keys = (Key(index, name, seed) for seed in study.seeds)
            yield from (
                Outcome(key, entrant.stored.scores(point.scenario, key.seed)) for key in keys if key not in done
            )
    jobs = _jobs_for(study, study.n_episodes - len(done)) if engine.jobs is None else checked_jobs(engine.jobs)
    is_shared = jobs > 1 or engine.scheduler is not None
    first_tasks = list(_first_tasks(study))
    leaving = [task for task in first_tasks if is_shared or needs_new_process(task.entrant, task.scenario)]
    sent: list[Task] = []
    returned: list[Task] = []
    if leaving:
        dispatch = Dispatch()
        sent = list(filter(dispatch.accepts, leaving))
        returned = dispatch.returned
    if sent:
        yield from dispatch.play(_all_tasks(study, sent, done), jobs, engine.scheduler, engine.wait_s)
    gone = set(map(id, sent))
    staying = [task for task in first_tasks if id(task) not in gone]
    for task in itertools.chain(returned, _all_tasks(study, staying, done)):
        yield from run_task(task)


def _jobs_for(study: Study, episodes: int) -> int:
    if study.metrics or any(entrant.is_object for entrant in study.entrants.values()):
        return 1
    return default_jobs(_SUITE_COST * episodes if study.suite else episodes)


def _first_tasks(study: Study) -> Iterator[Task]:
    """A task for each agent at each point, with no seeds yet."""
    for index, point in enumerate(study.points):
        for name in study.names_at(point):
            is_reusable = study.is_reusable(index, name)
            if name is None:
                yield Task(
                    index, None, (), relaxed(point.scenario) if study.suite else point.scenario, None, is_reusable
                )
            elif not study.entrants[name].stored:
                is_reusable = is_reusable and not study.metrics
                yield Task(
                    index, name, (), point.scenario, study.entrants[name], is_reusable, study.recording, study.metrics
                )


def _all_tasks(study: Study, first_tasks: list[Task], done: Collection[Key]) -> Iterator[Task]:
    """Point by point, and within that seed by seed. A batch takes its place at its first seed."""
    for _, at_point in itertools.groupby(first_tasks, key=lambda task: task.point):
        for (place, _), task in itertools.product(enumerate(study.seeds), at_point):
            size = study.findings.batch_sizes.get((task.point, str(task.agent)), 1)
            if place % size:
                continue
            seeds = tuple(
                seed for seed in study.seeds[place : place + size] if (task.point, task.agent, seed) not in done
            )
            if seeds:
                yield replace(task, seeds=seeds)


def _with_earlier_metrics(scores: Row, earlier: Row, metrics: list[str]) -> Row:
    kept = scores | {name: earlier[name] for name in metrics if name in earlier and name not in scores}
    gaps = earlier.get(GAPS, {}) | scores.get(GAPS, {})
    return kept | {GAPS: gaps} if gaps else kept


def _changed_module(study: Study, outcome: Outcome) -> Failure | None:
    for name, digest in outcome.modules.items():
        if study.findings.modules.setdefault(name, digest) != digest:
            return Failure(
                f"the module {name} changed during the run, or differs on a worker; run again once it is settled"
            )
    return None
