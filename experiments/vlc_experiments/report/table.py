"""The leaderboards as cells of text, for the terminal, the page and papers alike."""

import math
from typing import NamedTuple

import numpy as np

from vlc_experiments.benchmark.metrics import columns_of
from vlc_experiments.benchmark.ranking import SCORE, leaderboard, pooled_leaderboard
from vlc_experiments.benchmark.results import Results
from vlc_experiments.benchmark.study import TUNED_AGENT
from vlc_experiments.files import Row
from vlc_experiments.report.notes import (
    agent_notes,
    bound_notes,
    counted,
    failure_notes,
    matrix_notes,
    promise_notes,
    scenario_notes,
)
from vlc_experiments.suite.score import has_own_ceilings, is_official, suite_rows

_IMITATION = "ppo-full"
_LONGEST_IN_A_HEADER = 24


class Column(NamedTuple):
    header: str
    key: str
    factor: float
    style: str
    interval: tuple[str, ...] = ()
    is_detail: bool = False  # shown only in the report, or on request

    def cell(self, row: Row) -> str:
        value, *ends = (row.get(name, math.nan) * self.factor for name in (self.key, *self.interval))
        if math.isnan(value):
            return "n/a"
        if self.key in ("guarantees_met", "delay_kept") and value < 1:
            value = min(value, 0.999 if self.style == ".1%" else 0.99)  # a miss must not be rounded away
        style = ".0f" if self.key == "score" else self.style
        interval = f" [{ends[0]:{style}}, {ends[1]:{style}}]" if ends and np.isfinite(ends).all() else ""
        return f"{value:{self.style}}{interval}"


_KEPT = Column("Kept", "delay_kept", 1, ".0%")


class Table(NamedTuple):
    title: str
    columns: list[Column]
    rows: list[Row]
    names: list[str]  # each row's, with any mark of a footnote
    notes: list[str]  # for whoever reads it
    advice: list[str]  # for whoever ran it
    with_details: bool = False

    @property
    def shown(self) -> list[Column]:
        return [column for column in self.columns if self.with_details or not column.is_detail]

    @property
    def headers(self) -> list[str]:
        return ["#", "Agent", *(column.header for column in self.shown)]

    @property
    def cells(self) -> list[list[str]]:
        ranked = enumerate(zip(self.names, self.rows, strict=True), 1)
        return [[str(rank), name, *(column.cell(row) for column in self.shown)] for rank, (name, row) in ranked]


def _reference_in_header(results: Results) -> str:
    name = results.study.reference or ""
    fits = all(len(word) <= _LONGEST_IN_A_HEADER for word in name.split())
    return name if fits else f"…{name[1 - _LONGEST_IN_A_HEADER :]}"


def _score_columns(results: Results) -> list[Column]:
    over_reference = f"Over {_reference_in_header(results)} [95%]"
    return [
        Column("Guaranteed ESR, Mbit/s [95%]", SCORE, 1e-6, ".1f", ("guaranteed_low_bps", "guaranteed_high_bps")),
        Column(over_reference, "guaranteed_ratio", 1, ".2f", ("guaranteed_ratio_low", "guaranteed_ratio_high")),
        Column("Met", "guarantees_met", 1, ".1%"),
        _KEPT,
        Column("Mean ESR", "mean_esr_bps", 1e-6, ".1f"),
        Column("Of bound", "guaranteed_share_of_bound", 1, ".1%"),
        Column("Late bits", "delay_violation", 1, ".1%"),
        Column("Leaked", "leaked_share", 1, ".1%"),
        Column("Undecoded", "undecoded_share", 1, ".1%"),
        Column("Worst user's leak", "worst_user_leaked_share", 1, ".0%"),
        Column("Worst ESR/Be", "worst_esr_over_need", 1, ".2f", is_detail=True),
        Column("Rate, Mbit/s", "mean_rate_bps", 1e-6, ".1f", is_detail=True),
        Column("Jain", "jain_index", 1, ".2f", is_detail=True),
        Column("Decision, ms", "decision_time_s", 1e3, ".2f", is_detail=True),
        *_metric_columns(results),
    ]


def _metric_columns(results: Results) -> list[Column]:
    return [Column(f"{name} [95%]", name, 1, ".3g", tuple(ends)) for name, *ends in map(columns_of, results.metrics)]


def scenario_table(results: Results, point: int) -> Table:
    study = results.study
    rows = leaderboard(results, point)
    label, _, scenario = study.points[point]
    notes = ["Met is the share of users' guarantees. An episode with any missed scores 0."]
    notes += promise_notes(rows, is_counted=scenario.guarantee == "statistical")
    if any(math.isnan(row.get("guaranteed_ratio", 0)) for row in rows):
        notes.append(f"{study.reference} scores 0 here, so there is no ratio to it.")
    notes += scenario_notes(results, point) + failure_notes(results, point) + bound_notes(results, point)
    advice = matrix_notes(scenario) + _advice(results)
    return _table(results, f"{label}: {_episodes(results)}", _score_columns(results), rows, notes, advice)


def pooled_table(results: Results) -> Table:
    study = results.study
    rows = pooled_leaderboard(results)
    notes = ["Means over the scenarios. A ratio is of the summed scores. Intervals resample the scenarios too."]
    notes += promise_notes(rows, is_counted=all(point.scenario.guarantee != "esr" for point in study.points))
    title = f"All {len(study.points)} scenarios: {_episodes(results)} in each"
    return _table(results, title, _score_columns(results), rows, notes, [])


def suite_table(results: Results) -> Table:
    study = results.study
    suite = results.study.suite
    rows = suite_rows(results)
    assert suite is not None
    columns = [Column("Score [95%]", "score", 100, ".1f", ("score_low", "score_high"))]
    columns += [Column(point.label, point.label, 100, ".1f") for point in study.points]
    columns += [_KEPT, *_metric_columns(results)]
    notes = ["Guaranteed ESR as a percentage of each task's ceiling. The score is their mean."]
    notes += promise_notes(rows, is_counted=suite["version"] > 1)
    if suite["version"] == 1:
        notes.append("Version 2 of the suite holds agents to the delay promise: securevlc suite v2.")
    if not is_official(results):
        notes.append(
            f"This is not the official score, which takes {suite['episodes']} episodes from seed {suite['seed']}."
        )
        notes.append(
            "Its ceilings are those of its own episodes."
            if has_own_ceilings(results)
            else "This folder holds only the official episodes' ceilings, so these percentages are not its own."
        )
    notes += [note for point in range(len(study.points)) for note in failure_notes(results, point)]
    return _table(results, f"Suite v{suite['version']}: {_episodes(results)}", columns, rows, notes, _advice(results))


def runs_table(results: Results, rows: list[Row]) -> Table:
    """What several training runs add to a leaderboard's rows."""
    on_suite = "score" in rows[0]
    columns = [
        Column("Runs", "runs", 1, ".0f"),
        Column("IQM", "iqm", 100, ".1f"),
        Column("IQM, Mbit/s", "guaranteed_iqm_bps", 1e-6, ".1f"),
        Column(f"P(beats {_reference_in_header(results)})", "probability_of_improvement", 1, ".2f"),
    ]
    scores = "scores on the tasks" if on_suite else "scores"
    notes = [f"IQM is the mean of the middle half of the runs' {scores}."]
    notes.append("Intervals resample runs and episodes, and are too narrow with few runs.")
    title = f"{'The suite' if on_suite else rows[0]['scenario']}, across training runs"
    return _table(results, title, columns, rows, notes, [])


def with_runs(results: Results, table: Table) -> list[Table]:
    return [table, runs_table(results, table.rows)] if results.study.has_several_runs and table.rows else [table]


def _episodes(results: Results) -> str:
    return f"{counted(results.study.episodes, 'episode')} from seed {results.study.seed}"


def _advice(results: Results) -> list[str]:
    study = results.study
    advice = agent_notes(results)
    if study.reference and TUNED_AGENT not in study.sources.values():
        advice.append(f"{study.reference}'s V is not tuned. For a fair comparison with the paper, add {TUNED_AGENT}.")
    return advice


def _table(
    results: Results, title: str, columns: list[Column], rows: list[Row], notes: list[str], advice: list[str]
) -> Table:
    marks = ["*" if results.study.sources.get(row["agent"]) == _IMITATION else "" for row in rows]
    if any(marks):
        notes.append("* Imitation of a model-based agent: reinforcement learning added nothing to it.")
    names = [row["agent"] + mark for row, mark in zip(rows, marks, strict=True)]
    present = [column for column in columns if any(column.key in row for row in rows)]
    return Table(title, present, rows, names, notes, advice)
