"""Opens a result folder for a study, and decides which of its stored scores still stand."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from vlc_env import InputError
from vlc_env.values import plain
from vlc_experiments.benchmark import old_formats
from vlc_experiments.benchmark.entrants import Entrant, reusable_entrants
from vlc_experiments.benchmark.folder import (
    JOURNAL_FILE,
    RUN_FILE,
    files_written,
    journal_entries,
    journal_line,
    note_written,
    read_results,
)
from vlc_experiments.benchmark.identity import IMPORTED, joined_versions, package_versions
from vlc_experiments.benchmark.metrics import GAPS
from vlc_experiments.benchmark.results import FORMAT_VERSION, Results, new_header
from vlc_experiments.benchmark.study import Study
from vlc_experiments.files import Row, claimed, differences, replacing, write_json

REPLACED_FILE = "replaced.jsonl"
_TABLE_FILES = (
    *("report.html", "failures.txt", "episodes.csv", "users.csv", "bounds.csv"),
    *(f"{name}.{kind}" for name in ("leaderboard", "suite") for kind in ("csv", "md", "tex")),
)


@contextmanager
def open_folder(folder: Path, study: Study, command: str) -> Iterator[Results]:
    """Claim a folder for a study, and give those of its scores that are sure to be current. The rest are set aside.

    The study may add agents to the folder's. The results then have both.
    """
    with claimed(folder, RUN_FILE, (JOURNAL_FILE, *_TABLE_FILES)):
        results = Results(study, new_header(study, command))
        if (folder / RUN_FILE).exists():
            stored = read_results(folder)
            mismatch = _other_settings(stored, study) or _other_agents(stored, results)
            if mismatch:
                raise InputError(f"{folder}: holds a different run ({'; '.join(mismatch)}); choose another --out")
            whole = _with_earlier_agents(folder, stored, study)
            results = _still_current(stored, Results(whole, new_header(whole, command) | {"asked": [*study.methods]}))
            _set_aside(folder, results, stored)
        if results.header["format_version"] == FORMAT_VERSION:
            write_json(folder / RUN_FILE, results.header)
        yield results


def _other_settings(stored: Results, wanted: Study) -> list[str]:
    """In words, how the folder's run differs from the wanted one; empty if it does not."""
    before = old_formats.comparable(stored.study.settings())
    now = old_formats.comparable(wanted.settings())
    old_methods = before["methods"]
    new_methods = now["methods"]
    same_runs = all(old_methods[name] == new_methods[name] for name in old_methods.keys() & new_methods.keys())
    adds_agents = bool(new_methods.keys() - old_methods.keys())
    if same_runs and (adds_agents or set(new_methods) in (set(old_methods), set(stored.header["asked"]))):
        before |= {name: now[name] for name in ("agents", "methods")}
    old_points = before.pop("points")
    new_points = now.pop("points")
    found = [differences(before.pop("scenario"), now.pop("scenario")), differences(before, now)]
    if any(found):
        return list(filter(None, found))
    if list(stored.study.sweep) != list(wanted.sweep):
        return ["the swept keys' order differs"]
    if len(old_points) != len(new_points):
        return ["it has other scenarios"]
    by_point = (differences(old["scenario"], new["scenario"]) for old, new in zip(old_points, new_points, strict=True))
    return list(filter(None, by_point))[:1]


def _other_agents(stored: Results, wanted: Results) -> list[str]:
    played = {key.agent for key in stored.scores} - {None}
    old_sources = stored.header["sources"]
    new_sources = wanted.header["sources"]
    found = [
        f"{name} was another agent"
        for name in played & new_sources.keys()
        if old_sources.get(name) != new_sources[name]
    ]
    old = stored.header["agent_digests"]
    new = wanted.header["agent_digests"]
    for name in sorted(old.keys() & new.keys()):
        # An imported module refuses nothing: the episodes that it could change are played again in any case.
        is_function = name not in new_sources and not name.startswith(IMPORTED)
        if old[name] != new[name] and (name in played or (is_function and played)):
            found.append(f"{name} has changed since")
    return list(dict.fromkeys(found))


def _with_earlier_agents(folder: Path, stored: Results, study: Study) -> Study:
    """The study, and those of the folder's agents that it does not name."""
    entrants = dict(study.entrants)
    findings = replace(study.findings)
    for name, runs in stored.study.methods.items():
        if name in study.methods:
            continue
        for run in runs:
            if run in entrants:
                raise InputError(f"{folder}: already holds a run called {run!r}; choose another name")
            entrants[run] = _earlier_entrant(folder, stored, name, run)
            findings.digests = findings.digests | entrants[run].digests_under(run)
            if run in stored.header["played_in"]:
                findings.played_in = findings.played_in | {run: stored.header["played_in"][run]}
    methods = stored.study.methods | study.methods
    sources = {run: entrants[run].source for runs in methods.values() for run in runs}
    return replace(study, methods=methods, sources=sources, entrants=entrants, findings=findings)


def _earlier_entrant(folder: Path, stored: Results, method: str, run: str) -> Entrant:
    sources = stored.study.sources
    runs = stored.study.methods[method]
    candidates = reusable_entrants(sources[run])
    if candidates:
        place = [each for each in runs if sources[each] == sources[run]].index(run)  # stored runs share one source
        entrant = candidates[place % len(candidates)]
        if entrant.digests_under(run).items() <= stored.header["agent_digests"].items():
            return entrant
    raise InputError(
        f"{folder}: holds a different run (it has {method!r}, which is your own code, or a file that has moved or "
        "changed); give that agent too, as it was, or choose another --out"
    )


def _still_current(stored: Results, wanted: Results) -> Results:
    study = wanted.study
    old = stored.header["versions"]
    new = wanted.header["versions"]
    # A metric is the user's code, so one that is asked for is computed again. Others stay with their episodes.
    reusable = {
        key: _without_metrics(scores, study.metrics)
        for key, scores in stored.scores.items()
        if study.is_reusable(key.point, key.agent)
    }
    earlier_metrics = stored.metrics if any(key.agent for key in reusable) else []
    header = wanted.header | {"metrics": list(dict.fromkeys([*earlier_metrics, *study.metrics]))}
    same_libraries = all(old.get(name) == version for name, version in package_versions().items())
    if stored.header["code"] == header["code"] and same_libraries:
        return replace(wanted, scores=reusable, header=header)
    # Released agents score alike in every release, so a whole run from an earlier one stands.
    if old["secure-vlc"] == new["secure-vlc"] or study.metrics or not _stands_whole(stored, study):
        return wanted
    if study.methods == stored.study.methods and all(entrant.is_reusable for entrant in study.entrants.values()):
        return replace(stored, study=study)
    return replace(wanted, scores=reusable, header=header | {"versions": joined_versions(old, new)})


def _stands_whole(stored: Results, study: Study) -> bool:
    """Whether the folder has every score that could be kept, and none that a later release has corrected."""
    earlier = (*stored.study.agents, None)
    kept = [
        (index, name)
        for index, point in enumerate(study.points)
        for name in study.names_at(point)
        if name in earlier and study.is_reusable(index, name)
    ]
    is_outdated = old_formats.has_outdated_weight(stored.header, (point.scenario for point in study.points))
    is_outdated |= old_formats.has_diluted_leaks(stored.header, stored.scores.values())
    return bool(kept) and not is_outdated and all(stored.is_complete(*each) for each in kept)


def _without_metrics(scores: Row, names: Collection[str]) -> Row:
    if not any(name in scores for name in names):
        return scores
    kept = {name: value for name, value in scores.items() if name not in names and name != GAPS}
    gaps = {name: cause for name, cause in scores.get(GAPS, {}).items() if name not in names}
    return kept | {GAPS: gaps} if gaps else kept


def _set_aside(folder: Path, results: Results, stored: Results) -> None:
    """Leave only the kept scores in the journal, and no table or figure that was made from others."""
    journal = folder / JOURNAL_FILE
    stale = {key for key, scores in stored.scores.items() if results.scores.get(key) is not scores}
    written = files_written(folder, stored.header)
    note_written(folder, written)  # an older folder has no list yet, and may now get today's header
    if stale:
        with (folder / REPLACED_FILE).open("ab") as replaced:
            replaced.writelines(line for key, _, line in journal_entries(journal) if key in stale)
        for name in written:
            (folder / name).unlink(missing_ok=True)
        with replacing(journal) as kept:
            kept.writelines(journal_line(key, plain(scores)) for key, scores in results.scores.items())
    elif journal.exists():
        whole_bytes = sum(len(line) for *_, line in journal_entries(journal))
        with journal.open("ab") as file:
            file.truncate(whole_bytes)
