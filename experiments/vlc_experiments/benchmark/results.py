"""A study's results, and the two files that hold them: `run.json` and the append-only `journal.jsonl`."""

import csv
import itertools
import json
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from vlc_agents.model_based.lyapunov import TUNED_WEIGHTS, nearest_task
from vlc_agents.registry import fixed_margins_db
from vlc_env import InputError, Scenario, load_scenario
from vlc_env.arrays import Floats
from vlc_env.simulation.effects.traffic import promised_violation
from vlc_env.simulation.guarantees import guarantees_met
from vlc_experiments.benchmark.episode import Failure, Key
from vlc_experiments.benchmark.identity import OUR_CODE
from vlc_experiments.benchmark.metrics import GAPS
from vlc_experiments.benchmark.points import Point, point_label
from vlc_experiments.benchmark.study import REFERENCE_AGENT, TUNED_AGENT, Study
from vlc_experiments.files import Row, package_versions, read_versioned_json

FORMAT_VERSION = 5
RUN_FILE, JOURNAL_FILE = "run.json", "journal.jsonl"
_NOT_COLUMNS = ("users", "draws", GAPS)


@dataclass
class Results:
    """The scores of a study's finished episodes. `episode_rows` and `user_rows` give them as tables."""

    study: Study
    header: Row
    scores: dict[Any, Row] = field(default_factory=dict)  # by `Key`, or by the same three as a tuple
    failures: dict[Any, Failure] = field(default_factory=dict)

    def add(self, key: Key, scores: Row) -> None:
        if "users" in scores:  # as arrays they take a fraction of the memory
            scores = scores | {"users": {name: np.array(values) for name, values in scores["users"].items()}}
            if "guaranteed_esr_bps" not in scores:  # version 1 did not store it
                scores["guaranteed_esr_bps"] = scores["mean_esr_bps"] if scores["guarantees_met"] == 1 else 0.0
        self.scores[key] = scores

    @property
    def metrics(self) -> list[str]:
        """The names of the user's metrics."""
        return self.header.get("metrics", [])

    def _runs(self, name: str | None) -> tuple[str | None, ...]:
        """`name` is a method's, one run's, or None for the bound."""
        return self.study.methods.get(name or "", (name,))

    def is_complete(self, point: int, name: str | None) -> bool:
        return all((point, run, seed) in self.scores for run in self._runs(name) for seed in self.study.seeds)

    def by_run(self, point: int, name: str | None, score: str) -> Floats:
        """One score, (runs, episodes). A metric is NaN where it is missing."""
        by_run = ([self.scores[point, run, seed] for seed in self.study.seeds] for run in self._runs(name))
        if score in self.metrics:
            return np.array([[scores.get(score, np.nan) for scores in episodes] for episodes in by_run], float)
        return np.array([[scores[score] for scores in episodes] for episodes in by_run], float)

    def by_user(self, point: int, name: str, score: str) -> Floats:
        """A per-user score, (runs, episodes, users)."""
        seeds = self.study.seeds
        return np.array([[self.scores[point, run, seed]["users"][score] for seed in seeds] for run in self._runs(name)])

    def column(self, point: int, name: str | None, score: str) -> Floats:
        """One score over the seeds, as the mean of a method's runs, (episodes,)."""
        return self.by_run(point, name, score).mean(axis=0)

    def user_column(self, point: int, name: str, score: str) -> Floats:
        """The same for a per-user score, (episodes, users)."""
        return self.by_user(point, name, score).mean(axis=0)

    def _finished(self, names: Iterable[str | None]) -> Iterator[tuple[Row, Scenario, Row]]:
        study = self.study
        for (index, point), name in itertools.product(enumerate(study.points), names):
            swept = {key: str(value) if isinstance(value, list) else value for key, value in point.swept.items()}
            for (run, agent), seed in itertools.product(enumerate(self._runs(name)), study.seeds):
                if scores := self.scores.get((index, agent, seed)):
                    who: Row = {"agent": name} if name else {}
                    if name and study.has_several_runs:
                        who["run"] = run
                    yield {"scenario": point.label, **who, "seed": seed, **swept}, point.scenario, scores

    def episode_rows(self) -> Iterator[Row]:
        for names, _, scores in self._finished(self.study.methods):
            row = names | {name: value for name, value in scores.items() if name not in _NOT_COLUMNS}
            yield row | {name: row.pop(name, np.nan) for name in self.metrics}

    def user_rows(self) -> Iterator[Row]:
        for names, scenario, scores in self._finished(self.study.methods):
            needs = scenario.user_bandwidths_bps
            columns = {"qos_exponent": scenario.user_qos_exponents, "effective_bandwidth_bps": needs, **scores["users"]}
            met = guarantees_met(scenario, columns["esr_bps"], columns.get("delay_violation"))
            columns["guarantee_met"] = met.astype(int)
            if "delay_violation" in columns:
                columns["promised_violation"] = promised_violation(scenario)
            for user, values in enumerate(zip(*(column.tolist() for column in columns.values()), strict=True)):
                yield names | {"user": user} | dict(zip(columns, values, strict=True))

    def bound_rows(self) -> Iterator[Row]:
        return (names | scores for names, _, scores in self._finished((None,)))


def new_header(study: Study, command: str) -> Row:
    header = {"format_version": FORMAT_VERSION, "name": study.name, **study.settings(), "command": command}
    sources = {name: loaded.source for name, loaded in study.loaded_agents.items()}
    tuned_on = [nearest_task(point.scenario) for point in study.points if TUNED_AGENT in sources.values()]
    return header | {
        "sources": sources,
        "played_in": study.findings.played_in,
        "cautions": study.findings.cautions,
        "tuned_weights": [[task, TUNED_WEIGHTS[task]] for task in tuned_on],
        "fixed_margins_db": [_fixed_margins(study, point.scenario) for point in study.points],
        "metrics": list(study.metrics),
        "agent_digests": study.findings.digests,
        "code": OUR_CODE,
        "versions": package_versions() | study.findings.versions,
    }


def _fixed_margins(study: Study, scenario: Scenario) -> dict[str, Any]:
    """For each built-in agent that is left to choose its margins, and plays with fixed ones."""
    built_in = {label: loaded.built_in for label, loaded in study.loaded_agents.items() if loaded.built_in}
    margins = {label: fixed_margins_db(name, scenario, options) for label, (name, options) in built_in.items()}
    return {label: list(pair) for label, pair in margins.items() if pair}


def journal_line(key: Key, scores: Row) -> bytes:
    return json.dumps(key._asdict() | {"scores": scores}).encode() + b"\n"


def journal_entries(path: Path) -> Iterator[tuple[Key, Row, bytes]]:
    """Each episode and its line. A last line that was cut short is left out."""
    if not path.exists():
        return
    with path.open("rb") as journal:
        for number, line in enumerate(journal, 1):
            if line.endswith(b"\n"):
                try:
                    entry = json.loads(line)
                    key, scores = Key(entry["point"], entry["agent"], entry["seed"]), dict(entry["scores"])
                except (ValueError, KeyError, TypeError):
                    raise InputError(
                        f"{path}, line {number}: is damaged; delete that line to replay its episode"
                    ) from None
                yield key, scores, line


def _version_1_points(folder: Path, header: Row) -> list[Row]:
    """Version 1 did not store what a swept CSV file held. The tables need only what users.csv has."""
    points, users = [], []
    if (folder / "users.csv").exists() and "users_csv" in header["sweep"]:
        with (folder / "users.csv").open(encoding="utf-8") as file:
            users = list(csv.DictReader(file))
    for values in itertools.product(*header["sweep"].values()):
        swept = dict(zip(header["sweep"], values, strict=True))
        keys = {key: value for key, value in swept.items() if key != "aps_csv"}
        label = point_label(header["name"], swept)
        by_user = {row["user"]: row for row in users if row["scenario"].lstrip("'") == label}
        if own := list(by_user.values()):
            del keys["users_csv"]
            keys |= {name: [float(row[name]) for row in own] for name in ("qos_exponent", "effective_bandwidth_bps")}
            keys |= {"n_users": len(own), "user_positions_m": None}
        points.append(
            {"label": label, "swept": swept, "scenario": load_scenario(header["scenario"], **keys).model_dump()}
        )
    return points


def read_results(folder: str | os.PathLike[str]) -> Results:
    """Open a result folder, finished or not, from this release or any earlier one. It needs no file outside it."""
    folder = Path(folder)
    header = read_versioned_json(folder / RUN_FILE, FORMAT_VERSION)
    try:
        if header["format_version"] == 1:
            header |= {
                "points": _version_1_points(folder, header),
                "sources": {name: name for name in header["agents"]},
            }
        points = [Point(point["label"], point["swept"], Scenario(**point["scenario"])) for point in header["points"]]
        methods = {name: tuple(runs) for name, runs in header.get("methods", {}).items()}
        methods = methods or {name: (name,) for name in header["agents"]}
        reference = next((name for name in methods if header["sources"].get(name) == REFERENCE_AGENT), None)
        stored = {name: header[name] for name in ("name", "episodes", "seed", "sweep", "bound")}
        scenario, suite = Scenario(**header["scenario"]), header.get("suite")
        study = Study(scenario=scenario, methods=methods, points=points, reference=reference, suite=suite, **stored)
        results = Results(study, header)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{folder / RUN_FILE}: does not describe a benchmark run") from None
    for key, scores, _ in journal_entries(folder / JOURNAL_FILE):
        results.add(key, scores)
    return results
