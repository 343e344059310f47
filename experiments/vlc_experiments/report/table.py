"""The leaderboards as text, for the terminal, the page and papers alike."""

import math
from typing import NamedTuple

import numpy as np

from vlc_experiments.benchmark.ranking import SCORE, leaderboard
from vlc_experiments.benchmark.results import Results
from vlc_experiments.benchmark.study import TUNED_AGENT
from vlc_experiments.bound.validity import why_no_bound
from vlc_experiments.files import Row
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


def scenario_table(results: Results, point: int, detailed: bool = False) -> Table:
    study, rows = results.study, leaderboard(results, point)
    columns = [each for each in _FIRST + _DETAILS * detailed if any(each.key in row for row in rows)]
    notes = _failure_notes(results, point) + _bound_notes(results, point) + agent_notes(results)
    for task, weight in results.header.get("tuned_weights", [])[point : point + 1]:
        notes.append(f"{TUNED_AGENT} has V = {weight:g}, as on {task}.")
    if any(math.isnan(row.get("guaranteed_ratio", 0)) for row in rows):
        notes.insert(0, "lyapunov scores 0 here, so there is no ratio to it.")
    notes.insert(0, "Met is the share of users' guarantees. An episode with any missed scores 0.")
    return _table(results, f"{study.points[point].label}: {_episodes(results)}", columns, rows, notes)


def suite_table(results: Results) -> Table:
    study, suite = results.study, results.study.suite
    assert suite is not None
    columns = [_Column("Score [95%]", "score", 100, ".1f", ("score_low", "score_high"))]
    columns += [_Column(point.label, point.label, 100, ".1f") for point in study.points]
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
    notes += [note for point in range(len(study.points)) for note in _failure_notes(results, point)]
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
    notes = [f"IQM is the mean of the middle half of the runs' scores{' on the tasks' * on_suite}."]
    notes.append("Intervals resample runs and episodes, and are too narrow with few runs.")
    title = f"{'The suite' if on_suite else rows[0]['scenario']}, across training runs"
    return _table(results, title, [each for each in columns if each.key in rows[0]], rows, notes)._replace(rows=[])


def with_runs(results: Results, table: Table) -> list[Table]:
    return [table, runs_table(results, table.rows)] if results.study.has_several_runs and table.rows else [table]


def _episodes(results: Results) -> str:
    return f"{results.study.episodes} episode{'s' * (results.study.episodes > 1)} from seed {results.study.seed}"


def _table(results: Results, title: str, columns: list[_Column], rows: list[Row], notes: list[str]) -> Table:
    marked = [results.header.get("sources", {}).get(row["agent"]) == _IMITATION for row in rows]
    cells = [
        [str(rank), row["agent"] + "*" * mark, *(_cell(row, column) for column in columns)]
        for rank, (row, mark) in enumerate(zip(rows, marked, strict=True), 1)
    ]
    sources = results.header.get("sources", {}).values()
    if results.study.reference and TUNED_AGENT not in sources and columns[0].key != "runs":
        notes.append(f"lyapunov's V is not tuned. For a fair comparison with the paper, add {TUNED_AGENT}.")
    notes += ["* Imitation of esr: reinforcement learning added nothing to it."] * any(marked)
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


def _listed(seeds: list[int]) -> str:
    return f"seed{'s' * (len(seeds) > 1)} {', '.join(map(str, seeds[:10]))}{', ...' * (len(seeds) > 10)}"


def _failure_notes(results: Results, point: int) -> list[str]:
    study, notes = results.study, []
    for agent in (*study.agents, None):
        if seeds := [seed for seed in study.seeds if (point, agent, seed) in results.failures]:
            failure, task = results.failures[point, agent, seeds[0]], study.points[point].label
            what = f"failed on {_listed(seeds)} and is not ranked"
            if study.suite:
                what = f"cannot play {task}" if failure.refused else f"failed on {task}, {_listed(seeds)}"
                what += ", and scores 0 there"
            notes.append(f"{agent or 'The bound'} {what}: {failure.cause}")
    return notes


def agent_notes(results: Results) -> list[str]:
    """What each of the user's agents was played in, and any doubt about its score."""
    played_in, methods = results.header.get("played_in", {}), results.study.methods
    notes = (
        f"{name} was played in {played_in[run]}." for name, runs in methods.items() for run in runs if run in played_in
    )
    return [*dict.fromkeys(notes), *(f"Warning: {each}." for each in cautions(results))]


def cautions(results: Results) -> list[str]:
    by_run, methods = results.header.get("cautions", {}), results.study.methods
    return list(
        dict.fromkeys(
            f"{name}: {each}" for name, runs in methods.items() for run in runs for each in by_run.get(run, ())
        )
    )


def _bound_notes(results: Results, point: int) -> list[str]:
    study = results.study
    if study.bound and (reason := why_no_bound(study.points[point].scenario)):
        return [f"There is no bound for this scenario: {reason}."]
    if not (study.bound and results.is_complete(point, None)):
        return []
    verdicts = {seed: results.scores[point, None, seed]["feasible"] for seed in study.seeds}
    impossible, undecided = ([seed for seed in verdicts if verdicts[seed] is kind] for kind in (False, None))
    notes = [f"Episodes where no schedule can meet every guarantee: {len(impossible)} of {study.episodes}"]
    notes[0] += f" ({_listed(impossible)}), left out of the share of bound." if impossible else "."
    if undecided:
        notes.append(f"The search could not tell whether every guarantee can be met on {_listed(undecided)}.")
    upper, attained = (results.column(point, None, name) for name in ("upper_bps", "attained_bps"))
    if (found := np.isfinite(attained)).any():
        notes.append(
            f"Bound on mean ESR, given the solver's precoders: {upper[found].mean() / 1e6:.2f} Mbit/s. "
            f"Real schedules with foresight reach {attained[found].mean() / 1e6:.2f}."
        )
    return notes
