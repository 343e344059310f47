"""Chooses what a paper's reader sees of a board: its columns, and a sweep's values side by side."""

import re
import warnings
from collections.abc import Sequence

from vlc_env import InputError
from vlc_env.errors import require_known
from vlc_env.values import plain
from vlc_experiments.benchmark.points import point_label
from vlc_experiments.benchmark.ranking import SCORE
from vlc_experiments.benchmark.results import Results
from vlc_experiments.benchmark.study import Study
from vlc_experiments.latex import cannot_be_set
from vlc_experiments.report.labels import key_quantity
from vlc_experiments.report.latex_layout import Grid, as_latex
from vlc_experiments.report.notes import promise_notes
from vlc_experiments.report.table import Column, Table, episodes_of, setting_of

# The note that starts so explains that column, and is left out with it.
_EXPLAINS = {"Met is": "guarantees_met", "Kept is": "delay_kept", "DPP sum is": "dpp_return"}


def board_as_latex(
    results: Results,
    groups: list[list[Table]],
    columns: Sequence[str] | None = None,
    caption: str | None = None,
    label: str | None = None,
) -> str:
    """`groups` are the board's tables: each leaderboard, with any table of its training runs after it."""
    columns = plain(columns)
    _check(groups, columns, caption, label)
    if results.study.sweep:
        shows_kept = any(table.shows_kept for table, *_ in groups)
        grids = _sweep_grids(results, groups, columns or ([SCORE, "delay_kept"] if shows_kept else [SCORE]))
    else:
        grids = [_grid(table, columns) for tables in groups for table in tables]
    grids = [grid for grid in grids if columns is None or len(grid.headers) > 1]
    if caption is not None:
        titled = len(grids) > 1
        grids = [grid._replace(caption=f"{caption} ({grid.caption})" if titled else caption) for grid in grids]
    return as_latex(list(map(_reporting_characters, grids)), label)


def _check(groups: list[list[Table]], columns: Sequence[str] | None, caption: object, label: object) -> None:
    known = dict.fromkeys(column.key for tables in groups for table in tables for column in table.columns)
    if columns is not None and not (isinstance(columns, list) and columns):
        raise InputError(f'columns: must be a list of names, such as ["{SCORE}", "delay_kept"] (got {columns!r})')
    require_known("column", map(str, columns or ()), known)
    if not isinstance(caption, str | None):
        raise InputError(f"caption: must be text (got {caption!r})")
    if label is not None and not (isinstance(label, str) and re.fullmatch(r"[\w:./+-]+", label, re.ASCII)):
        raise InputError(f'label: must be a name such as "tab:results", of ASCII letters and digits (got {label!r})')


def _chosen(table: Table, keys: Sequence[str] | None) -> list[Column]:
    by_key = {column.key: column for column in table.columns}
    return table.shown if keys is None else [by_key[key] for key in keys if key in by_key]


def _notes_for(notes: list[str], keys: Sequence[str]) -> list[str]:
    """The sentence on a broken promise refers to the one before it, which then stays."""
    needed = {*keys, "delay_kept"} if any("that promise" in note for note in notes) else set(keys)
    left_out = tuple(start for start, key in _EXPLAINS.items() if key not in needed)
    return [note for note in notes if not note.startswith(left_out)]


def _grid(table: Table, keys: Sequence[str] | None) -> Grid:
    columns = _chosen(table, keys)
    rows = [[row["agent"], *(column.cell(row) for column in columns)] for row in table.rows]
    notes = _notes_for(table.notes, [column.key for column in columns])
    return Grid(table.title, ["Agent", *(column.header for column in columns)], rows, notes, table.advice)


def _sweep_grids(results: Results, groups: list[list[Table]], keys: Sequence[str]) -> list[Grid]:
    """The last swept key has a column for each value. Each combination of the other keys has a table of its own."""
    study = results.study
    key = list(study.sweep)[-1]
    count = len(study.sweep[key])
    quantity = key_quantity(key)
    grids = []
    for first in range(0, len(study.points), count):
        points = study.points[first : first + count]
        at_values = groups[first : first + count]
        rows: list[list[str]] = []
        for wanted in keys:
            rows += _block(study, at_values, wanted)
        tables = [table for table, *_ in at_values]
        notes = _sweep_notes(study, first, tables, keys)
        label = points[0].label.removesuffix(point_label("", {key: points[0].swept[key]}))
        caption = f"{setting_of(results, first, label, study.sweep)}: {episodes_of(results)}"
        values = [point.swept[key] for point in points]
        headers = [f"{value * quantity.factor:g}" if type(value) in (int, float) else str(value) for value in values]
        advice = list(dict.fromkeys(each for table in tables for each in table.advice))
        grids.append(Grid(caption, [quantity.label, *headers], rows, notes, advice))
    return grids


def _block(study: Study, at_values: list[list[Table]], key: str) -> list[list[str]]:
    """A heading for one column of the leaderboards, and under it a row for each method."""
    cells: dict[str, list[str]] = {}
    heading = None
    for place, tables in enumerate(at_values):
        for table in (each for each in tables if _chosen(each, [key])):
            (column,) = _chosen(table, [key])
            heading = column.header
            for row in table.rows:
                cells.setdefault(row["agent"], ["n/a"] * len(at_values))[place] = column.cell(row)
    rows = [[method, *cells[method]] for method in study.methods if method in cells]
    return [[heading], *rows] if heading else []


def _sweep_notes(study: Study, first: int, tables: list[Table], keys: Sequence[str]) -> list[str]:
    """A note that holds at some values only says at which."""
    key = list(study.sweep)[-1]
    points = study.points[first : first + len(tables)]
    by_value = [[note for note in table.notes if note not in promise_notes(table.rows)] for table in tables]
    uncounted = [row for table in tables if table.shows_kept for row in table.rows]
    worst = {row["agent"]: row for row in sorted(uncounted, key=lambda row: -row["delay_kept"])}
    notes = promise_notes(list(worst.values()))
    for note in dict.fromkeys(note for own in by_value for note in _notes_for(own, keys)):
        values = [str(point.swept[key]) for point, own in zip(points, by_value, strict=True) if note in own]
        notes.append(note if len(values) == len(points) else f"At {key} = {', '.join(values)}: {note}")
    return _notes_for(notes, keys)


def _reporting_characters(grid: Grid) -> Grid:
    printed = [grid.caption, *grid.headers, *(cell for row in grid.rows for cell in row), *grid.notes]
    missing = cannot_be_set(" ".join(printed))
    if not missing:
        return grid
    message = f"pdflatex cannot set {', '.join(missing)} without a package, so the table has the code in its place"
    warnings.warn(f"{message}; rename it, or edit the table", stacklevel=4)
    return grid._replace(comments=[*grid.comments, message])
