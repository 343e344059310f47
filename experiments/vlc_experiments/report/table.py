"""The leaderboards as cells of text, for the terminal, the page and papers alike."""

import math
from collections.abc import Collection, Sequence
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
    cautions,
    counted,
    failure_notes,
    matrix_notes,
    promise_notes,
    scenario_notes,
)
from vlc_experiments.scenario_text import changes_in, scenario_words
from vlc_experiments.suite.definition import suite_file
from vlc_experiments.suite.score import is_official, suite_rows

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
_WHO_PAYS = [
    Column("DPP sum", "dpp_return", 1, ".0f"),
    Column("Worst user ESR", "worst_user_esr_bps", 1e-6, ".1f"),
    Column("Max wait", "longest_wait_slots", 1, ".0f"),
]
_WHO_PAYS_NOTE = "DPP sum is the return of the paper's reward. ESRs are in Mbit/s. Max wait is the longest, in slots."
_GUARANTEES = {
    "statistical": "a least ESR and the delay promise",
    "esr": "a least ESR",
    "delay": "a limit on late bits",
}


class Table(NamedTuple):
    title: str
    columns: list[Column]
    rows: list[Row]
    notes: list[str]  # for whoever reads it
    advice: list[str]  # for whoever ran it
    shows_kept: bool = False  # only where the score leaves the promise out
    with_details: bool = False

    @property
    def shown(self) -> list[Column]:
        printed = [column for column in self.columns if self.shows_kept or column is not _KEPT]
        return [column for column in printed if self.with_details or not column.is_detail]

    @property
    def headers(self) -> list[str]:
        return ["#", "Agent", *(column.header for column in self.shown)]

    @property
    def cells(self) -> list[list[str]]:
        ranked = enumerate(self.rows, 1)
        return [[str(rank), row["agent"], *(column.cell(row) for column in self.shown)] for rank, row in ranked]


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
        *_WHO_PAYS,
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


def setting_of(results: Results, point: int, label: str, swept: Collection[str]) -> str:
    """`label`, and how this point's scenario differs from the one of its name, in keys that were not `swept`."""
    own = results.study.points[point]
    return scenario_words(own.scenario, own.name, label, swept)


def scenario_table(results: Results, point: int) -> Table:
    study = results.study
    rows = leaderboard(results, point)
    label, swept, scenario = study.points[point]
    notes = [
        f"Met is the share of users whose guarantee, {_GUARANTEES[scenario.guarantee]}, was met. "
        "An episode with any missed scores 0.",
        _WHO_PAYS_NOTE,
    ]
    if any(math.isnan(row.get("guaranteed_ratio", 0)) for row in rows):
        notes.append(f"{study.reference} scores 0 here, so there is no ratio to it.")
    notes += scenario_notes(results, point) + failure_notes(results, point) + bound_notes(results, point)
    title = f"{setting_of(results, point, label, swept)}: {episodes_of(results)}"
    return _leaderboard(results, [point], title, _score_columns(results), rows, notes, matrix_notes(scenario))


def pooled_table(results: Results) -> Table:
    points = results.study.points
    first, *others = (changes_in(point.scenario, point.name)[1].values() for point in points)
    common = [change for change in first if all(change in own for own in others)]
    changes = f", with {', '.join(common)}" if common else ""
    title = f"All {len(points)} scenarios{changes}: {episodes_of(results)} in each"
    notes = ["Means over the scenarios. A ratio is of the summed scores. Intervals take the scenarios for a sample."]
    table = _leaderboard(
        results, range(len(points)), title, _score_columns(results), pooled_leaderboard(results), notes
    )
    return table._replace(advice=[])


def suite_table(results: Results) -> Table:
    study = results.study
    suite = study.suite
    assert suite is not None
    rows = suite_rows(results)
    points = range(len(study.points))
    columns = [Column("Score [95%]", "score", 100, ".1f", ("score_low", "score_high"))]
    columns += [Column(point.label, point.label, 100, ".1f") for point in study.points]
    columns += [_KEPT, *_WHO_PAYS, *_metric_columns(results)]
    references = dict.fromkeys(task["reference"] for task in suite_file(suite["version"])["tasks"].values())
    notes = [f"Guaranteed ESR in percent of each task's reference: {' or '.join(references)}. The score is their mean."]
    notes.append(_WHO_PAYS_NOTE)
    if not is_official(results):
        notes.append(
            f"This is not the official score, which takes {suite['episodes']} episodes from seed {suite['seed']}."
        )
    if any(math.isnan(row["score"]) for row in rows):
        notes.append("A task with n/a has not been played to its end. The same command carries on from there.")
    notes += [note for point in points for note in failure_notes(results, point)]
    return _leaderboard(results, points, f"Suite v{suite['version']}: {episodes_of(results)}", columns, rows, notes)


def runs_table(results: Results, table: Table) -> Table:
    """What several training runs add to a leaderboard's rows."""
    rows = table.rows
    on_suite = "score" in rows[0]
    columns = [
        Column("Runs", "runs", 1, ".0f"),
        Column("IQM", "iqm", 100, ".1f"),
        Column("IQM, Mbit/s", "guaranteed_iqm_bps", 1e-6, ".1f"),
        Column(f"P(beats {_reference_in_header(results)})", "probability_of_improvement", 1, ".2f"),
    ]
    scores = "scores on the tasks" if on_suite else "scores"
    notes = [f"IQM is the mean of the middle half of the runs' {scores}."]
    setting = table.title.rpartition(": ")[0]
    return Table(f"{setting}, across training runs", _present(columns, rows), rows, notes, [])


def with_runs(results: Results, table: Table) -> list[Table]:
    return [table, runs_table(results, table)] if results.study.has_several_runs and table.rows else [table]


def episodes_of(results: Results) -> str:
    return f"{counted(results.study.episodes, 'episode')} from seed {results.study.seed}"


def _present(columns: list[Column], rows: list[Row]) -> list[Column]:
    return [column for column in columns if any(column.key in row for row in rows)]


def _leaderboard(
    results: Results,
    points: Sequence[int],
    title: str,
    columns: list[Column],
    rows: list[Row],
    notes: list[str],
    advice: Sequence[str] = (),
) -> Table:
    """With what every leaderboard says: who broke a promise that is not counted, and any doubt about a score."""
    study = results.study
    shows_kept = any(study.points[point].scenario.guarantee == "esr" for point in points)
    notes = [*notes, *(promise_notes(rows) if shows_kept else ()), *(f"Warning: {each}." for each in cautions(results))]
    advice = [*advice, *agent_notes(results)]
    if study.reference and TUNED_AGENT not in study.sources.values():
        advice.append(f"{study.reference}'s V is not tuned. For a fair comparison with the paper, add {TUNED_AGENT}.")
    return Table(title, _present(columns, rows), rows, notes, advice, shows_kept)
