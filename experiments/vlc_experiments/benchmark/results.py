"""A study's scores in memory, and the header that says how they came about."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypedDict

import numpy as np

from vlc_agents.model_based.lyapunov import TUNINGS, nearest_task
from vlc_agents.registry import fixed_margins_db
from vlc_env import Scenario
from vlc_env.arrays import Floats
from vlc_env.plugins import name_of
from vlc_env.simulation.effects.traffic import promised_violation
from vlc_env.simulation.guarantees import guarantees_met
from vlc_experiments.benchmark.identity import package_versions
from vlc_experiments.benchmark.metrics import GAPS
from vlc_experiments.benchmark.play import Failure, Key
from vlc_experiments.benchmark.study import TUNED_AGENT, Study
from vlc_experiments.files import Row

FORMAT_VERSION = 7
FINGERPRINT = "fingerprint"  # in an episode's scores: `Study.fingerprint`, when it was played
_NOT_COLUMNS = ("users", "draws", GAPS, FINGERPRINT)


class Header(TypedDict):
    """How a study's scores came about. `run.json` holds it beside the study's settings."""

    format_version: int
    command: str  # that repeats the whole board
    played_in: dict[str, str]
    cautions: dict[str, list[str]]
    tunings: list[str]  # of `lyapunov-tuned` at each point, in words
    fixed_margins_db: list[dict[str, Any]]  # at each point
    metrics: dict[str, str]  # each one's function
    agent_digests: dict[str, str]
    versions: dict[str, str]


@dataclass
class Results:
    """The scores of a study's finished episodes. `episode_rows` and `user_rows` give them as tables."""

    study: Study
    header: Header
    scores: dict[Any, Row] = field(default_factory=dict)  # by `Key`, or by the same three as a tuple
    failures: dict[Any, Failure] = field(default_factory=dict)

    def add(self, key: Key, scores: Row | Failure) -> None:
        """It takes the place of any earlier outcome of that episode."""
        self.scores.pop(key, None)
        self.failures.pop(key, None)
        if isinstance(scores, Failure):
            self.failures[key] = scores
            return
        if "users" in scores:  # as arrays they take a fraction of the memory
            scores = scores | {"users": {name: np.array(values) for name, values in scores["users"].items()}}
        self.scores[key] = scores

    @property
    def metrics(self) -> list[str]:
        """The names of the user's metrics."""
        return list(self.header["metrics"])

    def _runs(self, name: str | None) -> tuple[str | None, ...]:
        """`name` is a method's, one run's, or None for the bound."""
        return self.study.methods.get(name or "", (name,))

    def is_complete(self, point: int, name: str | None) -> bool:
        return all((point, run, seed) in self.scores for run in self._runs(name) for seed in self.study.seeds)

    def by_run(self, point: int, name: str | None, score: str) -> Floats:
        """One score, (runs, episodes). It is NaN where it is missing, as in scores that were stored without it."""
        by_run = ([self.scores[point, run, seed] for seed in self.study.seeds] for run in self._runs(name))
        return np.array([[scores.get(score, np.nan) for scores in episodes] for episodes in by_run], float)

    def by_user(self, point: int, name: str, score: str) -> Floats:
        """The same for a per-user score, (runs, episodes, users)."""
        missing = np.full(self.study.points[point].scenario.n_users, np.nan)
        by_run = ([self.scores[point, run, seed]["users"] for seed in self.study.seeds] for run in self._runs(name))
        return np.array([[users.get(score, missing) for users in episodes] for episodes in by_run])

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
            columns["guarantee_met"] = users_met(scenario, scores["users"]).astype(int)
            if "delay_violation" in columns:
                columns["promised_violation"] = promised_violation(scenario)
            for user, values in enumerate(zip(*(column.tolist() for column in columns.values()), strict=True)):
                yield names | {"user": user} | dict(zip(columns, values, strict=True))

    def bound_rows(self) -> Iterator[Row]:
        return (names | scores for names, _, scores in self._finished((None,)))


def new_header(study: Study) -> Header:
    tuned_in = [nearest_task(point.scenario) for point in study.points] if TUNED_AGENT in study.sources.values() else []
    return Header(
        format_version=FORMAT_VERSION,
        command="",
        played_in=study.findings.played_in,
        cautions=study.findings.cautions,
        tunings=[f"{TUNINGS[task]}, as on {task}" for task in tuned_in],
        fixed_margins_db=[_fixed_margins(study, point) for point in range(len(study.points))],
        metrics={name: name_of(function) for name, function in study.metrics.items()},
        agent_digests=study.findings.digests,
        versions=package_versions() | study.findings.versions,
    )


def _fixed_margins(study: Study, point: int) -> dict[str, Any]:
    """For each built-in agent that is left to choose its margins, and plays with fixed ones."""
    scenario = study.points[point].scenario
    built_in = {label: own for label in study.agents if (own := study.entrant_at(point, label).built_in)}
    margins = {label: fixed_margins_db(name, scenario, options) for label, (name, options) in built_in.items()}
    return {label: list(pair) for label, pair in margins.items() if pair}


def users_met(scenario: Scenario, users: Row) -> Any:
    """Whose guarantee was met, from the users' scores of one episode or of many."""
    delay_kept = users["delay_kept"] > 0 if "delay_kept" in users else None
    return guarantees_met(scenario, users["esr_bps"], users.get("delay_violation"), delay_kept)
