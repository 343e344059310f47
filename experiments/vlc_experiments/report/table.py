"""The leaderboards as text, for the terminal, the page and papers alike."""

import math
from typing import NamedTuple

import numpy as np

from vlc_experiments.benchmark.metrics import columns_of
from vlc_experiments.benchmark.ranking import SCORE, leaderboard
from vlc_experiments.benchmark.results import Results
from vlc_experiments.benchmark.study import TUNED_AGENT
from vlc_experiments.files import Row
from vlc_experiments.report.notes import agent_notes, bound_notes, counted, failure_notes, scenario_notes
from vlc_experiments.suite.score import has_own_ceilings, is_official, suite_rows

_IMITATION = "ppo-full"


class _Column(NamedTuple):
    header: str
    key: str
    factor: float
    style: str
    interval: tuple[str, ...] = ()


_FIRST = (
    _Column("Guaranteed ESR, Mbit/s [95%]", SCORE, 1e-6, ".1f", ("guaranteed_low_bps", "guaranteed_high_bps")),
    _Column("Over lyapunov [95%]", "guaranteed_ratio", 1, ".2f", ("guaranteed_ratio_low", "guaranteed_ratio_high")),
    _Column("Met", "guarantees_met", 1, ".1%"),
    _Column("Mean ESR", "mean_esr_bps", 1e-6, ".1f"),
    _Column("Of bound", "guaranteed_share_of_bound", 1, ".1%"),
    _Column("Late bits", "delay_violation", 1, ".1%"),
    _Column("Leaked", "leaked_share", 1, ".1%"),
    _Column("Undecoded", "undecoded_share", 1, ".1%"),
)
_DETAILS = (
    _Column("Worst ESR/Be", "worst_esr_over_need", 1, ".2f"),
    _Column("Rate, Mbit/s", "mean_rate_bps", 1e-6, ".1f"),
    _Column("Jain", "jain_index", 1, ".2f"),
    _Column("Decision, ms", "decision_time_s", 1e3, ".2f"),
)


class Table(NamedTuple):
    title: str
    headers: list[str]
    cells: list[list[str]]
    notes: list[str]
    rows: list[Row]


def _metric_columns(results: Results) -> list[_Column]:
    return [_Column(f"{name} [95%]", name, 1, ".3g", tuple(ends)) for name, *ends in map(columns_of, results.metrics)]


def scenario_table(results: Results, point: int, detailed: bool = False) -> Table:
    study, rows = results.study, leaderboard(results, point)
    columns = [each for each in (_FIRST + _DETAILS if detailed else _FIRST) if any(each.key in row for row in rows)]
    columns += _metric_columns(results)
    notes = scenario_notes(results, point) + failure_notes(results, point) + bound_notes(results, point)
    notes += agent_notes(results)
    if any(math.isnan(row.get("guaranteed_ratio", 0)) for row in rows):
        notes.insert(0, "lyapunov scores 0 here, so there is no ratio to it.")
    notes.insert(0, "Met is the share of users' guarantees. An episode with any missed scores 0.")
    return _table(results, f"{study.points[point].label}: {_episodes(results)}", columns, rows, notes)


def suite_table(results: Results) -> Table:
    study, suite = results.study, results.study.suite
    assert suite is not None
    columns = [_Column("Score [95%]", "score", 100, ".1f", ("score_low", "score_high"))]
    columns += [_Column(point.label, point.label, 100, ".1f") for point in study.points]
    columns += _metric_columns(results)
    notes = ["Guaranteed ESR as a percentage of each task's ceiling. The score is their mean."]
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
    notes += agent_notes(results)
    return _table(results, f"Suite v{suite['version']}: {_episodes(results)}", columns, suite_rows(results), notes)


def runs_table(results: Results, rows: list[Row]) -> Table:
    """What several training runs add to a leaderboard's rows."""
    on_suite = "score" in rows[0]
    iqm = _Column("IQM", "iqm", 100, ".1f") if on_suite else _Column("IQM, Mbit/s", "guaranteed_iqm_bps", 1e-6, ".1f")
    columns = [
        _Column("Runs", "runs", 1, ".0f"),
        iqm,
        _Column("P(beats lyapunov)", "probability_of_improvement", 1, ".2f"),
    ]
    scores = "scores on the tasks" if on_suite else "scores"
    notes = [f"IQM is the mean of the middle half of the runs' {scores}."]
    notes.append("Intervals resample runs and episodes, and are too narrow with few runs.")
    title = f"{'The suite' if on_suite else rows[0]['scenario']}, across training runs"
    return _table(results, title, [each for each in columns if each.key in rows[0]], rows, notes)._replace(rows=[])


def with_runs(results: Results, table: Table) -> list[Table]:
    return [table, runs_table(results, table.rows)] if results.study.has_several_runs and table.rows else [table]


def _episodes(results: Results) -> str:
    return f"{counted(results.study.episodes, 'episode')} from seed {results.study.seed}"


def _table(results: Results, title: str, columns: list[_Column], rows: list[Row], notes: list[str]) -> Table:
    marked = [results.header.get("sources", {}).get(row["agent"]) == _IMITATION for row in rows]
    cells = [
        [str(rank), f"{row['agent']}*" if mark else row["agent"], *(_cell(row, column) for column in columns)]
        for rank, (row, mark) in enumerate(zip(rows, marked, strict=True), 1)
    ]
    sources = results.header.get("sources", {}).values()
    if results.study.reference and TUNED_AGENT not in sources and columns[0].key != "runs":
        notes.append(f"lyapunov's V is not tuned. For a fair comparison with the paper, add {TUNED_AGENT}.")
    if any(marked):
        notes.append("* Imitation of esr: reinforcement learning added nothing to it.")
    return Table(title, ["#", "Agent", *(column.header for column in columns)], cells, notes, rows)


def _cell(row: Row, column: _Column) -> str:
    value, *ends = (row.get(name, math.nan) * column.factor for name in (column.key, *column.interval))
    if math.isnan(value):
        return "n/a"
    if column.key == "guarantees_met" and value < 1:
        value = min(value, 0.999)  # a miss must not be rounded away
    style = ".0f" if column.key == "score" else column.style
    interval = f" [{ends[0]:{style}}, {ends[1]:{style}}]" if ends and np.isfinite(ends).all() else ""
    return f"{value:{column.style}}{interval}"
