"""`report.html`: one page with no script and no outside file. Each of its charts is also written as a PDF."""

import base64
import io
import itertools
import re
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from vlc_env import Scenario
from vlc_experiments.benchmark.folder import FIGURE_PREFIX
from vlc_experiments.benchmark.ranking import SCORE
from vlc_experiments.benchmark.results import Results
from vlc_experiments.files import replacing, write_text
from vlc_experiments.report import charts, suite_charts
from vlc_experiments.report.labels import column_quantity
from vlc_experiments.report.losses import losses
from vlc_experiments.report.style import house_style
from vlc_experiments.report.table import Table, scenario_table, suite_table, with_runs
from vlc_experiments.report.templates import render
from vlc_experiments.scenario_text import large_matrices, scenario_toml
from vlc_experiments.suite.score import ceilings_bps

# A large grid would make the page slow to write and to open; the CSV files hold all of it.
_DETAILED_POINTS, _SWEEP_CHARTS_PER_KEY = 12, 12
_SCREEN_PIXELS_PER_INCH, _SHARPNESS = 100, 1.6


class Picture(NamedTuple):
    caption: str
    png: str  # in base64
    width: int  # on the page, in pixels
    file: str


class _Gallery:
    """Saves each figure in the folder, and gives it back for the page."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._files = folder, set[str]()

    def add(self, name: str, caption: str, figure: Figure) -> Picture:
        stem = FIGURE_PREFIX + re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-")[:80]
        names = (f"{stem}-{count}.pdf" if count > 1 else f"{stem}.pdf" for count in itertools.count(1))
        self._files.add(file := next(each for each in names if each not in self._files))
        figure.savefig(png := io.BytesIO(), format="png", dpi=_SCREEN_PIXELS_PER_INCH * _SHARPNESS)
        figure.set_layout_engine("none")  # the layout is settled, and takes longer than the drawing
        with replacing(self._folder / file) as pdf:
            figure.savefig(pdf, format="pdf")
        width = round(figure.get_figwidth() * _SCREEN_PIXELS_PER_INCH)
        return Picture(caption, base64.b64encode(png.getvalue()).decode(), width, file)

    def draw(self, name: str, caption: str, draw: Callable[..., None], *arguments: Any) -> Picture:
        with charts.chart() as axes:
            draw(axes, *arguments)
        return self.add(name, caption, charts.figure_of(axes))


def _point_pictures(gallery: _Gallery, results: Results, point: int) -> list[Picture]:
    label = results.study.points[point].label
    return [
        gallery.draw(
            f"{label} score",
            "Guaranteed ESR, with 95% intervals, against the share of guarantees met.",
            charts.draw_trade_off,
            results,
            point,
        ),
        gallery.draw(
            f"{label} users",
            "Each user's mean ESR, beside the rate that it asks for.",
            charts.draw_users,
            results,
            point,
        ),
        gallery.draw(
            f"{label} cdf",
            "Mean ESR over the episodes, guarantees met or not, in 95% bands.",
            charts.draw_column_cdf,
            results,
            "mean_esr_bps",
            [point],
        ),
    ]


def _sweep_pictures(gallery: _Gallery, results: Results) -> Iterator[Picture]:
    if not any(key.agent for key in results.scores):
        return
    for key in results.study.sweep:
        lines: dict[str, list[int]] = {}
        for index, point in enumerate(results.study.points):
            lines.setdefault(point.label.replace(f" {key}={point.swept[key]}", ""), []).append(index)
        for others, points in itertools.islice(lines.items(), _SWEEP_CHARTS_PER_KEY):
            for column in (SCORE, "guarantees_met", *results.metrics):
                caption = f"{column_quantity(column).label} against {key}, on {others}, with 95% intervals."
                yield gallery.draw(
                    f"{others} {column} by {key}", caption, charts.draw_sweep, results, key, column, points
                )


def _suite_pictures(gallery: _Gallery, results: Results, table: Table) -> list[Picture]:
    points = results.study.points
    ceilings = {point.label: each.mean() for point, each in zip(points, ceilings_bps(results), strict=True)}
    return [
        gallery.add(
            "suite",
            "Guaranteed ESR as a percentage of each task's ceiling.",
            suite_charts.grid(table.rows, list(ceilings)),
        ),
        gallery.add(
            "headroom",
            "Each task's best agent, under its ceiling. The gap includes the ceiling's own slack.",
            suite_charts.headroom(table.rows, ceilings),
        ),
    ]


def _sections(gallery: _Gallery, results: Results, folder: Path) -> Iterator[dict[str, Any]]:
    if results.study.suite:
        table = suite_table(results)
        yield {"tables": with_runs(results, table), "pictures": _suite_pictures(gallery, results, table)}
    for point, (_, _, scenario) in enumerate(results.study.points):
        table = scenario_table(results, point, detailed=True)
        section: dict[str, Any] = {"tables": with_runs(results, table)}
        if point < _DETAILED_POINTS:
            _save_large_matrices(scenario, folder)
            section["scenario"] = scenario_toml(scenario)
            section["losses"] = losses(results, point, [row["agent"] for row in table.rows], folder)
            if table.rows and not results.study.suite:
                section["pictures"] = _point_pictures(gallery, results, point)
        yield section


def _save_large_matrices(scenario: Scenario, folder: Path) -> None:
    for key, name in large_matrices(scenario).items():
        with replacing(folder / name) as file:
            np.save(file, getattr(scenario, key).array)


def write_report(path: Path, results: Results) -> None:
    gallery = _Gallery(path.parent)
    with house_style(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Data has no positive values")
        page = render(
            "page.html",
            name=results.study.name,
            command=results.header["command"],
            versions=results.header["versions"],
            sweeps=list(_sweep_pictures(gallery, results)),
            sections=list(_sections(gallery, results, path.parent)),
            shortened=_DETAILED_POINTS if len(results.study.points) > _DETAILED_POINTS else None,
        )
    write_text(path, page)
