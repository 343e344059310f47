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
from vlc_experiments.benchmark.ranking import SCORE
from vlc_experiments.benchmark.results import Results
from vlc_experiments.benchmark.written import FolderWriter
from vlc_experiments.files import write_text
from vlc_experiments.report import charts, suite_charts
from vlc_experiments.report.labels import column_quantity
from vlc_experiments.report.losses import losses
from vlc_experiments.report.table import pooled_table, scenario_table, setting_of, suite_table, with_runs
from vlc_experiments.scenario_text import large_matrices, names_its_functions, scenario_arguments, scenario_toml
from vlc_experiments.style import chart, figure_of, style_for_files
from vlc_experiments.templates import render

# A large grid would make the page slow to write and to open; the CSV files hold all of it.
_DETAILED_POINTS, _SWEEP_CHARTS_PER_KEY = 12, 12
_SCREEN_PIXELS_PER_INCH, _SHARPNESS = 100, 1.6


class Picture(NamedTuple):
    caption: str
    png: str = ""  # in base64; empty if it could not be drawn
    width: int = 350  # on the page, in pixels
    file: str = ""


class _Gallery:
    """Drafts each figure as a file of the folder, and gives it back for the page."""

    def __init__(self, writer: FolderWriter) -> None:
        self.writer = writer

    def add(self, name: str, caption: str, make: Callable[..., Figure], *arguments: Any) -> Picture:
        """No chart's failure costs the board, so one that cannot be drawn is left out, with a warning."""
        png = io.BytesIO()
        pdf = io.BytesIO()
        try:
            figure = make(*arguments)
            figure.savefig(png, format="png", dpi=_SCREEN_PIXELS_PER_INCH * _SHARPNESS)
            figure.set_layout_engine("none")  # the layout is settled, and takes longer than the drawing
            figure.savefig(pdf, format="pdf")
        except Exception as error:
            message = f"The chart '{name}' could not be drawn ({type(error).__name__}: {error})."
            warnings.warn(message, stacklevel=1)
            return Picture(message)
        path = self.writer.draft("figure-" + re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-")[:80] + ".pdf")
        path.write_bytes(pdf.getvalue())
        width = round(figure.get_figwidth() * _SCREEN_PIXELS_PER_INCH)
        return Picture(caption, base64.b64encode(png.getvalue()).decode(), width, path.name)

    def draw(self, name: str, caption: str, draw: Callable[..., None], *arguments: Any) -> Picture:
        def make() -> Figure:
            with chart() as axes:
                draw(axes, *arguments)
            return figure_of(axes)

        return self.add(name, caption, make)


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


def _sections(gallery: _Gallery, results: Results) -> Iterator[dict[str, Any]]:
    if results.study.suite:
        table = suite_table(results)
        tasks = [point.label for point in results.study.points]
        caption = "Guaranteed ESR in percent of each task's reference."
        picture = gallery.add("suite", caption, suite_charts.grid, table.rows, tasks)
        yield {"tables": with_runs(results, table), "pictures": [picture]}
    saved_matrices = set()
    for point, (_, _, scenario) in enumerate(results.study.points):
        table = scenario_table(results, point)._replace(with_details=True)
        section: dict[str, Any] = {"tables": with_runs(results, table)}
        if point < _DETAILED_POINTS:
            for key, name in large_matrices(scenario).items():
                if name not in saved_matrices:  # which is named after its values
                    saved_matrices.add(name)
                    np.save(gallery.writer.draft(name), getattr(scenario, key).array)
            section["scenario"] = scenario_toml(scenario)
            where = _scenario_in_a_command(gallery, scenario, point)
            section["losses"] = losses(results, point, [row["agent"] for row in table.rows], where)
            if table.rows and not results.study.suite:
                section["pictures"] = _point_pictures(gallery, results, point)
        yield section
    if results.study.pools_scenarios:
        yield {"tables": [pooled_table(results)]}


def _scenario_in_a_command(gallery: _Gallery, scenario: Scenario, point: int) -> list[str] | None:
    """One that no short command gives is written to the folder, and named so that it is found from any other."""
    if not names_its_functions(scenario):
        return None
    if arguments := scenario_arguments(scenario):
        return arguments
    path = gallery.writer.draft(f"scenario-{point}.toml")
    write_text(path, scenario_toml(scenario))
    return ["--scenario", str(gallery.writer.folder.resolve() / path.name)]


def write_report(path: Path, results: Results, tables: list[str], writer: FolderWriter) -> None:
    """It links to the files of `tables`."""
    gallery = _Gallery(writer)
    study = results.study
    is_one_room = len(study.points) == 1 or study.points[0].name == study.name
    with style_for_files(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Data has no positive values")
        page = render(
            Path(__file__).parent / "html/page.html",
            name=setting_of(results, 0, study.name, study.sweep) if is_one_room else study.name,
            guarantees={point.scenario.guarantee for point in study.points},
            command=results.header["command"],
            versions=results.header["versions"],
            files=tables,
            sweeps=list(_sweep_pictures(gallery, results)),
            sections=list(_sections(gallery, results)),
            shortened=_DETAILED_POINTS if len(results.study.points) > _DETAILED_POINTS else None,
        )
    write_text(path, page)
