"""`report.html`: one page with no script and no outside file."""

import base64
import io
import itertools
import warnings
from collections.abc import Iterator
from pathlib import Path

from matplotlib.figure import Figure

from vlc_env import Scenario
from vlc_env.config.gain_matrix import MATRIX_KEYS
from vlc_experiments.benchmark.results import Results
from vlc_experiments.files import write_text
from vlc_experiments.report import charts, suite_charts
from vlc_experiments.report.style import house_style
from vlc_experiments.report.table import Table, scenario_table, suite_table, with_runs
from vlc_experiments.report.templates import render
from vlc_experiments.suite.score import ceilings_bps

# A large grid would make the page slow to write and to open; the CSV files hold all of it.
_DETAILED_POINTS, _SWEEP_CHARTS_PER_KEY = 12, 12
Picture = tuple[str, str]  # caption, base64 PNG


def _picture(caption: str, figure: Figure) -> Picture:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=110)
    return caption, base64.b64encode(buffer.getvalue()).decode()


def _point_pictures(results: Results, point: int, board: Table) -> list[Picture]:
    agents = [row["agent"] for row in board.rows]
    if not agents or results.study.suite or point >= _DETAILED_POINTS:
        return []
    return [
        _picture(
            "Guaranteed ESR, with 95% intervals, against the share of guarantees met.",
            charts.trade_off(board.rows),
        ),
        _picture("Each user's ESR, beside its effective bandwidth.", charts.per_user(results, point, agents)),
        _picture(
            "Mean ESR over layouts, guarantees or not: median, quartiles and range.",
            charts.over_layouts(results, point, agents),
        ),
    ]


def _sweep_pictures(results: Results, boards: list[Table]) -> Iterator[Picture]:
    points = results.study.points
    for key in results.study.sweep:
        lines: dict[str, list[int]] = {}
        for index, point in enumerate(points):
            others = ", ".join(f"{name} = {value}" for name, value in point.swept.items() if name != key)
            lines.setdefault(others, []).append(index)
        for others, indices in itertools.islice(lines.items(), _SWEEP_CHARTS_PER_KEY):
            figure = charts.sweep(key, [points[i].swept[key] for i in indices], [boards[i].rows for i in indices])
            yield _picture(f"Against {key}{f', at {others}' if others else ''}. ESR has 95% intervals.", figure)


def _suite_section(results: Results) -> tuple[Table, list[Picture]]:
    table, study = suite_table(results), results.study
    assert study.suite is not None
    ceilings = {point.label: each.mean() for point, each in zip(study.points, ceilings_bps(results), strict=True)}
    return table, [
        _picture(
            "Guaranteed ESR as a percentage of each task's ceiling.", suite_charts.grid(table.rows, list(ceilings))
        ),
        _picture(
            "Each task's best agent, under its ceiling. The gap includes the ceiling's own slack.",
            suite_charts.headroom(table.rows, ceilings),
        ),
    ]


def _matrix_summaries(scenario: Scenario) -> dict[str, str]:
    """`run.json` holds the gains themselves."""
    return {key: repr(matrix).strip("<>") for key in MATRIX_KEYS if (matrix := getattr(scenario, key))}


def write_report(path: Path, results: Results) -> None:
    study = results.study
    tables = [scenario_table(results, point, detailed=True) for point in range(len(study.points))]
    shown = {point.label: point.scenario for point in study.points} if study.suite else {study.name: study.scenario}
    with house_style(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Data has no positive values")
        sections = [(table, _point_pictures(results, point, table)) for point, table in enumerate(tables)]
        sections = [_suite_section(results), *sections] if study.suite else sections
        page = render(
            "page.html",
            name=study.name,
            command=results.header["command"],
            versions=results.header["versions"],
            scenarios=[
                (label, scenario.model_dump(mode="json") | _matrix_summaries(scenario))
                for label, scenario in shown.items()
            ],
            sweeps=list(_sweep_pictures(results, tables)),
            sections=[(with_runs(results, table), pictures) for table, pictures in sections],
            shortened=len(tables) > _DETAILED_POINTS and _DETAILED_POINTS,
        )
    write_text(path, page)
