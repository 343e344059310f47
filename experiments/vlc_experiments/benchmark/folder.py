"""Opens a result folder for a study, and decides which of its stored scores still stand."""

import json
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from vlc_agents.model_based.lyapunov import nearest_task
from vlc_env import InputError, load_scenario
from vlc_env.values import plain
from vlc_experiments.benchmark.identity import IMPORTED
from vlc_experiments.benchmark.metrics import GAPS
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
from vlc_experiments.files import Row, claimed, differences, package_versions, replacing, write_json

REPLACED_FILE, FIGURE_PREFIX = "replaced.jsonl", "figure-"
TABLE_FILES = (
    *("report.html", "failures.txt", "episodes.csv", "users.csv", "bounds.csv"),
    *(f"{name}.{kind}" for name in ("leaderboard", "suite") for kind in ("csv", "md", "tex")),
)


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
            _set_aside(folder, results, stored)
        if results.header["format_version"] == FORMAT_VERSION:
            write_json(folder / RUN_FILE, results.header)
        yield results


def _mismatch(stored: Results, wanted: Results) -> str:
    """In words, how the folder's run differs from the wanted one; empty if it does not."""
    found = _other_settings(stored.study, wanted.study) + _other_agents(stored, wanted)
    return "; ".join(dict.fromkeys(found))


def _other_settings(stored: Study, wanted: Study) -> list[str]:
    # Before version 5, a callable object was stored under the bare name of its class.
    before, now = (
        json.loads(re.sub(r"<([\w.]+) object>", r"\1", json.dumps(each.settings()))) for each in (stored, wanted)
    )
    old_points, new_points = before.pop("points"), now.pop("points")
    found = [differences(before.pop("scenario"), now.pop("scenario")), differences(before, now)]
    if any(found):
        return list(filter(None, found))
    if list(stored.sweep) != list(wanted.sweep):
        return ["the swept keys' order differs"]
    if len(old_points) != len(new_points):
        return ["it has other scenarios"]
    by_point = (differences(old["scenario"], new["scenario"]) for old, new in zip(old_points, new_points, strict=True))
    return list(filter(None, by_point))[:1]


def _other_agents(stored: Results, wanted: Results) -> list[str]:
    played = {key.agent for key in stored.scores} - {None}
    old_sources, new_sources = stored.header["sources"], wanted.header["sources"]
    found = [
        f"{name} was another agent"
        for name in played & new_sources.keys()
        if old_sources.get(name) != new_sources[name]
    ]
    old, new = stored.header["agent_digests"], wanted.header["agent_digests"]
    for name in sorted(old.keys() & new.keys()):
        # An imported module refuses nothing: the episodes that it could change are played again in any case.
        is_function = name not in new_sources and not name.startswith(IMPORTED)
        if old[name] != new[name] and (name in played or (is_function and played)):
            found.append(f"{name} has changed since")
    return found


def _still_current(stored: Results, wanted: Results) -> Results:
    study, old, new = wanted.study, stored.header["versions"], wanted.header["versions"]
    # A metric is the user's code, so one that is asked for is computed again. Others stay with their episodes.
    reusable = {
        key: _without_metrics(scores, study.metrics)
        for key, scores in stored.scores.items()
        if study.is_reusable(key.point, key.agent)
    }
    same_libraries = all(old.get(name) == version for name, version in package_versions().items())
    if stored.header.get("code") == wanted.header["code"] and same_libraries:
        earlier = stored.metrics if any(key.agent for key in reusable) else []
        return replace(
            wanted, scores=reusable, header=wanted.header | {"metrics": list(dict.fromkeys([*earlier, *study.metrics]))}
        )
    # Released agents score alike in every release, so a whole run from an earlier one stands, under its own header.
    is_whole = len(reusable) == study.n_tasks and not study.metrics
    if old["secure-vlc"] != new["secure-vlc"] and is_whole and not _has_outdated_weight(stored):
        return replace(stored, study=study)
    return wanted


def _without_metrics(scores: Row, names: Collection[str]) -> Row:
    if not any(name in scores for name in names):
        return scores
    kept = {name: value for name, value in scores.items() if name not in names and name != GAPS}
    gaps = {name: cause for name, cause in scores.get(GAPS, {}).items() if name not in names}
    return kept | {GAPS: gaps} if gaps else kept


def _has_outdated_weight(stored: Results) -> bool:
    """Before version 4, `lyapunov-tuned` lost its task's V under any override."""
    if stored.header["format_version"] >= 4 or TUNED_AGENT not in stored.header["sources"].values():
        return False
    scenarios = (point.scenario for point in stored.study.points)
    return any(each != load_scenario(nearest_task(each), penalty_weight=each.penalty_weight) for each in scenarios)


def _set_aside(folder: Path, results: Results, stored: Results) -> None:
    """Leave only the kept scores in the journal, and no table or figure that was made from others."""
    journal = folder / JOURNAL_FILE
    stale = {key for key, scores in stored.scores.items() if results.scores.get(key) is not scores}
    if stale:
        with (folder / REPLACED_FILE).open("ab") as replaced:
            replaced.writelines(line for key, _, line in journal_entries(journal) if key in stale)
        for path in (*(folder / name for name in TABLE_FILES), *folder.glob(f"{FIGURE_PREFIX}*.pdf")):
            path.unlink(missing_ok=True)
        with replacing(journal) as kept:
            kept.writelines(journal_line(key, plain(scores)) for key, scores in results.scores.items())
    elif journal.exists():
        whole_bytes = sum(len(line) for *_, line in journal_entries(journal))
        with journal.open("ab") as file:
            file.truncate(whole_bytes)
