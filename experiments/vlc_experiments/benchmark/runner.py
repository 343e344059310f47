"""Runs a study: in memory, or into a folder from which it can be resumed."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path

from vlc_agents.model_based.lyapunov import nearest_task
from vlc_env import InputError, load_scenario
from vlc_experiments.benchmark.dispatch import Engine, play_study
from vlc_experiments.benchmark.episode import Failure, Outcome
from vlc_experiments.benchmark.results import (
    FORMAT_VERSION,
    JOURNAL_FILE,
    RUN_FILE,
    Results,
    journal_entries,
    journal_line,
    new_header,
    read_results,
)
from vlc_experiments.benchmark.study import TUNED_AGENT, Study
from vlc_experiments.files import claimed, differences, replacing, write_json

REPLACED_FILE = "replaced.jsonl"
TABLE_FILES = (
    *("report.html", "failures.txt", "episodes.csv", "users.csv", "bounds.csv"),
    *(f"{name}.{kind}" for name in ("leaderboard", "suite") for kind in ("csv", "md", "tex")),
)


def play_missing(
    results: Results,
    engine: Engine,
    advance: Callable[[int], None],
    folder: Path | None = None,
    keep: tuple[str, ...] = (),
) -> None:
    """Play each episode that has no score yet, and save it as it comes. The series in `keep` join its scores."""
    study = results.study
    outcomes = play_study(study, results.scores.keys(), engine, keep)
    with (folder / JOURNAL_FILE).open("ab") if folder else nullcontext() as journal, closing(outcomes):
        for outcome in outcomes:
            if failure := outcome.failure or _changed_module(study, outcome):
                results.failures[outcome.key] = failure
            else:
                if journal:
                    journal.write(journal_line(outcome.key, outcome.scores))
                    journal.flush()
                results.add(outcome.key, outcome.scores | outcome.series)
            advance(1)


def _changed_module(study: Study, outcome: Outcome) -> Failure | None:
    for name, digest in outcome.modules.items():
        if study.findings.modules.setdefault(name, digest) != digest:
            return Failure(
                f"the module {name} changed during the run, or differs on a worker; run again once it is settled"
            )
    return None


def run_in_memory(study: Study, jobs: int = 1, keep: tuple[str, ...] = ()) -> Results:
    """For our own agents: any failure is raised."""
    play_missing(results := Results(study, {}), Engine(jobs), lambda count: None, keep=keep)
    for failure in results.failures.values():
        raise RuntimeError(failure.trace or failure.cause)
    return results


@contextmanager
def open_folder(folder: Path, study: Study, command: str) -> Iterator[Results]:
    """Claim a folder for a study, and give those of its scores that are sure to be current. The rest are set aside."""
    with claimed(folder, RUN_FILE, (JOURNAL_FILE, *TABLE_FILES)):
        results = Results(study, new_header(study, command))
        if (folder / RUN_FILE).exists():
            stored = read_results(folder)
            if mismatch := _mismatch(stored, results):
                raise InputError(f"{folder}: holds a different run ({mismatch}); choose another --out")
            results = _still_current(stored, results)
            _set_aside(folder, results, any_stale=len(results.scores) < len(stored.scores))
        if results.header["format_version"] == FORMAT_VERSION:
            write_json(folder / RUN_FILE, results.header)
        yield results


def _mismatch(stored: Results, wanted: Results) -> str:
    before, now = stored.study.settings(), wanted.study.settings()
    found = [differences(before.pop("scenario"), now.pop("scenario"))]
    points = before.pop("points"), now.pop("points")
    found.append(
        differences(before, now) or "the swept keys' order differs" * (list(before["sweep"]) != list(now["sweep"]))
    )
    if not any(found):
        by_point = (differences(old["scenario"], new["scenario"]) for old, new in zip(*points, strict=True))
        found.append(next(filter(None, by_point), ""))
    played = {agent for _, agent, _ in stored.scores}
    old, new = (each.header["agent_digests"] for each in (stored, wanted))
    for agent in played - {None}:
        if stored.header["sources"].get(agent) != wanted.header["sources"].get(
            agent, stored.header["sources"].get(agent)
        ):
            found.append(f"{agent} was another agent")
    changed = [name for name in old.keys() & new.keys() if old[name] != new[name]]
    found += [
        f"{name} has changed since" for name in changed if name in played or (played and name not in now["agents"])
    ]
    return "; ".join(filter(None, dict.fromkeys(found)))


def _still_current(stored: Results, wanted: Results) -> Results:
    study = wanted.study
    reusable = {key: scores for key, scores in stored.scores.items() if study.is_reusable(*key[:2])}
    if stored.header.get("code") == wanted.header["code"]:
        return replace(wanted, scores=reusable)
    # Released agents score alike in every release, so a whole run from an earlier one stands, under its own header.
    released = stored.header["versions"]["secure-vlc"] != wanted.header["versions"]["secure-vlc"]
    stands = released and len(reusable) == study.n_tasks and not _has_outdated_weight(stored)
    return replace(stored, study=study) if stands else wanted


def _has_outdated_weight(stored: Results) -> bool:
    """Before version 4, `lyapunov-tuned` lost its task's V under any override."""
    if stored.header["format_version"] >= 4 or TUNED_AGENT not in stored.header["sources"].values():
        return False
    scenarios = (point.scenario for point in stored.study.points)
    return any(each != load_scenario(nearest_task(each), penalty_weight=each.penalty_weight) for each in scenarios)


def _set_aside(folder: Path, results: Results, any_stale: bool) -> None:
    """Leave only the kept episodes in the journal, and no table that was made from others."""
    journal = folder / JOURNAL_FILE
    if any_stale:
        with (folder / REPLACED_FILE).open("ab") as replaced:
            replaced.writelines(line for key, _, line in journal_entries(journal) if key not in results.scores)
        for name in TABLE_FILES:
            (folder / name).unlink(missing_ok=True)
        with replacing(journal) as kept:
            kept.writelines(line for key, _, line in journal_entries(journal) if key in results.scores)
    elif journal.exists():
        whole_bytes = sum(len(line) for *_, line in journal_entries(journal))
        with journal.open("ab") as file:
            file.truncate(whole_bytes)
