"""Opens a result folder for a study, and decides which of its stored scores still stand."""

import functools
from collections.abc import Callable, Collection
from dataclasses import replace
from pathlib import Path

from vlc_env import InputError
from vlc_experiments.benchmark.entrants import Entrant, reusable_entrants
from vlc_experiments.benchmark.folder import (
    JOURNAL_FILE,
    RUN_FILE,
    journal_entries,
    journal_line,
    read_results,
    write_run,
)
from vlc_experiments.benchmark.metrics import GAPS
from vlc_experiments.benchmark.play import Key
from vlc_experiments.benchmark.results import FINGERPRINT, Results, new_header
from vlc_experiments.benchmark.study import Study
from vlc_experiments.files import Row, differences, replacing

REPLACED_FILE, REPLACEMENTS_FILE = "replaced.jsonl", "replacements.jsonl"


class OpenFolder:
    """A folder that this process has claimed. The study may add agents to those that it holds.

    If a stored score has to be played again, new scores wait in a journal of their own until all are finished.

    Attributes:
        results: The whole study, with the stored scores whose fingerprints are still current.
        journal: Where new scores go.
    """

    def __init__(self, folder: Path, study: Study, command: Callable[[Results], str]) -> None:
        self._folder = folder
        self.results = Results(study, new_header(study))
        self._stale: set[Key] = set()
        if (folder / RUN_FILE).exists():
            self._resume(read_results(folder), study)
        self.results.header["command"] = command(self.results)
        self._replaces = bool(self._stale) or (folder / REPLACEMENTS_FILE).exists()
        self.journal = folder / (REPLACEMENTS_FILE if self._replaces else JOURNAL_FILE)
        if not self._replaces:
            write_run(folder, self.results)
        whole_bytes = sum(len(line) for *_, line in journal_entries(self.journal))
        with self.journal.open("ab") as file:
            file.truncate(whole_bytes)

    def _resume(self, stored: Results, study: Study) -> None:
        if mismatch := _other_settings(stored.study, study) or _other_agents(stored, study):
            raise InputError(f"{self._folder}: holds a different run ({'; '.join(mismatch)}); choose another --out")
        study = _with_earlier_agents(self._folder, stored, study)
        self.results = results = Results(study, new_header(study))
        fingerprint_of = functools.cache(study.fingerprint)
        agents = {*study.agents, None}
        waiting = ((key, outcome) for key, outcome, _ in journal_entries(self._folder / REPLACEMENTS_FILE))
        for key, scores in (*stored.scores.items(), *waiting):
            current = key.agent in agents and fingerprint_of(key.point, key.agent)
            if current and isinstance(scores, dict) and scores.get(FINGERPRINT) == current:
                # A metric is the user's code, so one that is asked for is computed again. Others stay.
                results.add(key, _without_metrics(scores, study.metrics))
        if any(key.agent for key in results.scores):
            results.header["metrics"] = stored.header["metrics"] | results.header["metrics"]
        self._stale = {
            key
            for key, scores in stored.scores.items()
            if scores.get(FINGERPRINT) != results.scores.get(key, {FINGERPRINT: ""})[FINGERPRINT]
            or scores.keys() & study.metrics.keys()
        }

    def finish(self) -> bool:
        """Put the new scores in the place of the stale ones. If one of those has failed, change nothing, and say so."""
        results = self.results
        journal = self._folder / JOURNAL_FILE
        if any(key in self._stale and not failure.refused for key, failure in results.failures.items()):
            return False
        if self._replaces:
            with (self._folder / REPLACED_FILE).open("ab") as replaced:
                replaced.writelines(line for key, _, line in journal_entries(journal) if key in self._stale)
            with replacing(journal) as file:
                file.writelines(journal_line(*entry) for entry in (results.scores | results.failures).items())
        write_run(self._folder, results)
        (self._folder / REPLACEMENTS_FILE).unlink(missing_ok=True)
        return True


def _other_settings(stored: Study, wanted: Study) -> list[str]:
    """In words, how the folder's run differs from the wanted one; empty if it does not."""
    before = stored.settings()
    now = wanted.settings()
    common = [name for name in stored.methods if name in wanted.methods]
    for settings in (before, now):
        settings["methods"] = {name: settings["methods"][name] for name in common}
        del settings["agents"]
    old_points = before.pop("points")
    new_points = now.pop("points")
    found = [differences(before.pop("scenario"), now.pop("scenario")), differences(before, now)]
    if any(found):
        return list(filter(None, found))
    if list(stored.sweep) != list(wanted.sweep):
        return ["the swept keys' order differs"]
    if len(old_points) != len(new_points):
        return ["it has other scenarios"]
    by_point = (differences(old["scenario"], new["scenario"]) for old, new in zip(old_points, new_points, strict=True))
    return list(filter(None, by_point))[:1]


def _other_agents(stored: Results, wanted: Study) -> list[str]:
    played = {key.agent for key in stored.scores} - {None}
    again = sorted(played & wanted.sources.keys())
    found = [f"{name} was another agent" for name in again if stored.study.sources[name] != wanted.sources[name]]
    old = stored.header["agent_digests"]
    new = wanted.findings.digests
    for name in sorted(old.keys() & new.keys()):
        is_function = name not in wanted.sources
        if old[name] != new[name] and (name in played or (is_function and played)):
            found.append(f"{name} has changed since")
    return found


def _with_earlier_agents(folder: Path, stored: Results, study: Study) -> Study:
    """The study, and the folder's agents that it does not name. One that cannot be played and never finished goes."""
    entrants = dict(study.entrants)
    findings = replace(study.findings, digests=dict(study.findings.digests), played_in=dict(study.findings.played_in))
    methods = {}
    for name, runs in stored.study.methods.items():
        if name in study.methods:
            methods[name] = runs
            continue
        if taken := entrants.keys() & runs:
            raise InputError(f"{folder}: already holds a run called {min(taken)!r}; choose another name")
        found = {run: entrant for run in runs if (entrant := _earlier_entrant(stored, runs, run))}
        if len(found) == len(runs):
            methods[name] = runs
            entrants |= found
            findings.digests |= {run: entrant.digest for run, entrant in found.items() if entrant.digest}
            findings.played_in |= {run: text for run, text in stored.header["played_in"].items() if run in runs}
        elif any(stored.is_complete(point, name) for point in range(len(study.points))):
            raise InputError(
                f"{folder}: holds a different run (it has {name!r}, which is your own code or a method by task, or a "
                "file that has moved or changed); give that agent too, as it was, or choose another --out"
            )
    methods |= study.methods
    sources = {run: entrants[run].source for runs in methods.values() for run in runs}
    return replace(study, methods=methods, sources=sources, entrants=entrants, findings=findings)


def _earlier_entrant(stored: Results, runs: tuple[str, ...], run: str) -> Entrant | None:
    sources = stored.study.sources
    if not (candidates := reusable_entrants(sources[run])):
        return None
    place = [each for each in runs if sources[each] == sources[run]].index(run)  # stored runs share one source
    entrant = candidates[place % len(candidates)]
    return entrant if entrant.digest in (None, stored.header["agent_digests"].get(run)) else None


def _without_metrics(scores: Row, names: Collection[str]) -> Row:
    kept = {name: value for name, value in scores.items() if name not in names and name != GAPS}
    gaps = {name: cause for name, cause in scores.get(GAPS, {}).items() if name not in names}
    return kept | {GAPS: gaps} if gaps else kept
