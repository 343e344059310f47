"""Plays the episodes that a study's results lack, and saves each as it comes."""

from collections.abc import Callable
from contextlib import closing, nullcontext
from pathlib import Path
from typing import Any

from vlc_env import InputError
from vlc_experiments.benchmark.dispatch import Engine, play_study
from vlc_experiments.benchmark.episode import Failure, Key, Outcome
from vlc_experiments.benchmark.metrics import GAPS
from vlc_experiments.benchmark.results import (
    JOURNAL_FILE,
    RUN_FILE,
    Results,
    journal_line,
)
from vlc_experiments.benchmark.study import Study
from vlc_experiments.files import Row, write_json


class AgentError(InputError):
    """An agent raised during its episodes. From `evaluate`, its attribute `board` holds the scores of the others."""

    board: Any


def agent_error(key: Key, failure: Failure) -> AgentError:
    error = AgentError(f"agent {key.agent!r} failed on seed {key.seed}: {failure.cause}")
    error.add_note(failure.trace)
    return error


def play_missing(
    results: Results,
    engine: Engine,
    advance: Callable[[int], None],
    folder: Path | None = None,
    keep: tuple[str, ...] = (),
) -> None:
    """Play each episode that has no score yet, and save it as it comes. What `keep` names joins its scores."""
    study = results.study
    outcomes = play_study(study, finished(results), engine, keep)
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
            if _note_versions(results.header, outcome.versions) and folder:
                write_json(folder / RUN_FILE, results.header)
            advance(1)


def finished(results: Results) -> set[Key]:
    """The episodes that need not be played: those with a score, and with every metric that is asked for."""
    asked = results.study.metrics.keys()
    return {key for key, scores in results.scores.items() if key.agent is None or asked <= scores.keys()}


def _with_earlier_metrics(scores: Row, earlier: Row, metrics: list[str]) -> Row:
    kept = scores | {name: earlier[name] for name in metrics if name in earlier and name not in scores}
    gaps = earlier.get(GAPS, {}) | scores.get(GAPS, {})
    return kept | {GAPS: gaps} if gaps else kept


def _note_versions(header: Row, used: dict[str, str]) -> bool:
    """Add a worker's versions where they are others than those listed, and say whether any were."""
    listed = header.get("versions", {})
    new = {
        name: version for name, version in used.items() if name in listed and version not in listed[name].split(" and ")
    }
    listed |= {name: f"{listed[name]} and {version}" for name, version in new.items()}
    return bool(new)


def _changed_module(study: Study, outcome: Outcome) -> Failure | None:
    for name, digest in outcome.modules.items():
        if study.findings.modules.setdefault(name, digest) != digest:
            return Failure(
                f"the module {name} changed during the run, or differs on a worker; run again once it is settled"
            )
    return None


def run_in_memory(study: Study, jobs: int = 1, keep: tuple[str, ...] = ()) -> Results:
    """Play a study without writing any file. The first failure is raised."""
    play_missing(results := Results(study, {}), Engine(jobs), lambda count: None, keep=keep)
    for key, failure in results.failures.items():
        raise agent_error(key, failure)
    return results
