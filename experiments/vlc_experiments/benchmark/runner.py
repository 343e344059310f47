"""Turns a study into tasks, decides where each is played, and saves each outcome as it comes."""

import functools
import itertools
import sys
from collections.abc import Callable, Collection, Iterator
from contextlib import closing, nullcontext
from pathlib import Path
from typing import Any, NamedTuple

from vlc_env import InputError
from vlc_env.envs.threads import available_threads
from vlc_env.errors import whole_number
from vlc_experiments.benchmark.checks import checked_study
from vlc_experiments.benchmark.engines import Executor
from vlc_experiments.benchmark.folder import journal_line
from vlc_experiments.benchmark.identity import joined_versions
from vlc_experiments.benchmark.metrics import GAPS
from vlc_experiments.benchmark.play import Failure, Key, Outcome, Task
from vlc_experiments.benchmark.results import FINGERPRINT, Results, new_header
from vlc_experiments.benchmark.study import Study
from vlc_experiments.files import Row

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


def play_missing(results: Results, engine: Engine, advance: Callable[[int], None], journal: Path | None = None) -> None:
    """Play each episode that has no score yet, and save it as it comes. What was recorded joins its scores."""
    study = results.study
    done = finished(results)
    jobs = default_jobs((study.n_episodes - len(done)) * (_SUITE_COST if study.suite else 1))
    is_asked = engine.jobs is not None or engine.scheduler is not None
    executor = Executor(
        jobs if engine.jobs is None else checked_jobs(engine.jobs), engine.scheduler, engine.wait_s, is_asked
    )
    fingerprint_of = functools.cache(study.fingerprint)
    with (
        journal.open("ab") if journal else nullcontext() as file,
        closing(executor.map(_missing_tasks(study, done))) as played,
    ):
        for outcome in itertools.chain(_stored_outcomes(study, done), played):
            key = outcome.key
            failure = outcome.failure or _changed_module(study, outcome)
            scores = _with_earlier_metrics(outcome.scores, results.scores.get(key, {}), results.metrics)
            scores[FINGERPRINT] = fingerprint_of(key.point, key.agent)
            if file:
                file.write(journal_line(key, failure or scores))
                file.flush()
            results.add(key, failure or scores | outcome.kept)
            results.header["versions"] = joined_versions(results.header["versions"], outcome.versions)
            advance(1)


def run_in_memory(study: Study, jobs: int = 1) -> Results:
    """Check and play a study without writing any file. The first failure is raised."""
    study = checked_study(study)
    results = Results(study, new_header(study))
    play_missing(results, Engine(jobs), lambda count: None)
    if results.failures:
        raise agent_error(*next(iter(results.failures.items())))
    return results


def finished(results: Results) -> set[Key]:
    """The episodes that need not be played: those with a score, and with every metric that is asked for."""
    asked = results.study.metrics.keys()
    return {key for key, scores in results.scores.items() if key.agent is None or asked <= scores.keys()}


def _stored_outcomes(study: Study, done: Collection[Key]) -> Iterator[Outcome]:
    for (index, point), name in itertools.product(enumerate(study.points), study.agents):
        if stored := study.entrant_at(index, name).stored:
            keys = (Key(index, name, seed) for seed in study.seeds)
            yield from (Outcome(key, stored.scores(point.scenario, key.seed)) for key in keys if key not in done)


def _missing_tasks(study: Study, done: Collection[Key]) -> Iterator[Task]:
    """Point by point, and within that seed by seed. A batch takes its place at its first seed."""
    for index, point in enumerate(study.points):
        entrants = {name: study.entrant_at(index, name) if name else None for name in study.names_at(point)}
        for place, (name, entrant) in itertools.product(range(study.episodes), entrants.items()):
            size = study.findings.batch_sizes.get((index, str(name)), 1)
            if place % size or (entrant and entrant.stored):
                continue
            seeds = tuple(seed for seed in study.seeds[place : place + size] if (index, name, seed) not in done)
            if seeds:
                yield Task(index, name, seeds, point.scenario, entrant, study.recording, study.metrics if name else {})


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
