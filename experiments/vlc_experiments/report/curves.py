"""`plot_curves`: methods' validation curves on one plot."""

import csv
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import scipy.stats
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vlc_env import InputError
from vlc_env.arrays import Floats
from vlc_env.errors import require_known
from vlc_env.values import plain
from vlc_experiments.benchmark.entrants import TASK_MARK, paths_in, paths_of_task, split_at_commas
from vlc_experiments.benchmark.ranking import SCORE
from vlc_experiments.benchmark.stored_runs import MARK, stored_runs
from vlc_experiments.style import MBPS, chart, draw_band, figure_of, legend_text, looks
from vlc_experiments.suite.definition import VERSIONS, suite_file

_LEVEL_DASHES = ("--", ":", "-.")
Curve = tuple[Floats, Floats]  # steps, and scores in bit/s


def plot_curves(
    methods: Mapping[str, Any], levels: Mapping[str, float] | None = None, ax: Any = None, task: str = "paper"
) -> Figure:
    """Guaranteed ESR against steps: each method's mean over its runs, in a 95% band from Student's t.

    Only measured points are drawn, so runs that were scored at different steps get a thin line each.

    Args:
        methods: By name, a run or a list of runs. A run is a `ScoreCallback`, a run folder, a pair `(steps, scores)`
            with the scores in bit/s, or a table with the columns `steps` and `guaranteed_esr_bps`: a DataFrame, a dict
            or a list of dicts. A pattern such as `"runs/ppo-*"` stands for all that match, and `"@baseline-ppo"` for a
            recipe's stored runs. A method may also be a dict of those by task.
        levels: Guaranteed ESRs in bit/s to draw as lines, by name.
        ax: Matplotlib axes to draw on. By default, a new figure as wide as an IEEE column.
        task: Which one to draw, of a method or a run that has several.

    Returns:
        The figure, as for `Board.plot`. A curve starts at step 0 if the run was scored before its training.
    """
    given = methods if isinstance(methods, Mapping) else _by_name(methods)
    by_method = {str(name): _curves(name, runs, task) for name, runs in given.items()}
    if not by_method:
        raise InputError("methods: give at least one")
    first_steps = [steps[steps > 0].min() for curves in by_method.values() for steps, _ in curves]
    with chart(ax) as axes:
        for name, style in looks(by_method).items():
            _draw_method(axes, name, by_method[name], style | {"markersize": 2.5})
        for index, (name, level) in enumerate((levels or {}).items()):
            dashes = _LEVEL_DASHES[index % len(_LEVEL_DASHES)]
            axes.axhline(level * MBPS, color="#555555", linewidth=0.9, linestyle=dashes, label=legend_text(str(name)))
        # Linear up to the first score after the start, so that the untrained model's shows, and then logarithmic.
        first = 10 ** np.floor(np.log10(min(first_steps) / 1e6))
        axes.set_xscale("symlog", linthresh=first, linscale=0.4)
        axes.xaxis.set_major_formatter("{x:g}")
        axes.set_xlim(-0.1 * first)
        axes.set(
            xlabel="The agent's decisions in training (millions)",
            ylabel="Guaranteed ESR per user (Mbit/s)",
            ylim=(0, None),
        )
    return figure_of(axes)


def _by_name(methods: Any) -> dict[str, Any]:
    """From a list, or from text such as "PPO=runs/ppo-*,@baseline-ppo". A run is named after itself."""
    by_name: dict[str, list[Any]] = {}
    if isinstance(methods, str):
        for item in filter(None, map(str.strip, split_at_commas(methods))):
            name, _, runs = (item, "", item) if Path(item).exists() else item.partition("=")
            by_name.setdefault(name.strip(), []).append(runs.strip() or item)
        return by_name
    for runs in methods if isinstance(methods, Iterable) else [methods]:
        first = runs[0] if isinstance(runs, list | tuple) and runs else runs
        name = str(first) if isinstance(first, str | os.PathLike) else type(first).__name__
        if name in by_name:
            raise InputError(f"methods: two would be called {name!r}; a dict can give them names")
        by_name[name] = runs
    return by_name


def _draw_method(axes: Axes, name: str, curves: list[Curve], style: dict[str, Any]) -> None:
    steps, _ = curves[0]
    label = legend_text(name)
    if all(np.array_equal(steps, own) for own, _ in curves):
        scores = np.array([own for _, own in curves]) * MBPS
        axes.plot(steps / 1e6, scores.mean(axis=0), label=label, **style)
        if len(curves) > 1:
            error = scipy.stats.sem(scores) * scipy.stats.t.ppf(0.975, len(curves) - 1)
            low = np.maximum(scores.mean(axis=0) - error, 0)
            draw_band(axes, steps / 1e6, low, scores.mean(axis=0) + error, style["color"])
        return
    for index, (steps, scores) in enumerate(curves):
        axes.plot(steps / 1e6, scores * MBPS, linewidth=0.8, label=None if index else label, **style)


def _curves(name: str, runs: Any, task: str) -> list[Curve]:
    """One for each run."""
    if isinstance(runs, Mapping) and "steps" not in runs:
        require_known(f"task of {name}", [task], runs)
        return _curves(name, runs[task], task)
    if isinstance(runs, str):
        if runs.startswith(MARK) and not Path(runs).exists():
            return [curve for run in stored_runs(runs) for curve in _curves(name, run.curves, task)]
        tasks = [task, *suite_file(VERSIONS["suite"])["tasks"]]
        folders = paths_of_task(runs, task, tasks) if TASK_MARK in runs else paths_in(runs)
        return [_curve(name, _rows_of(folder, task), task) for folder in folders]
    if rows := _rows_of(runs, task):
        return [_curve(name, rows, task)]
    if (points := _points_of(name, runs)) is not None:
        return [_curve(name, [{"steps": steps, SCORE: score} for steps, score in points], task)]
    if (isinstance(runs, Sequence) and runs) or getattr(runs, "ndim", 0) == 3:
        return [curve for run in runs for curve in _curves(name, run, task)]
    return [_curve(name, [], task)]


def _rows_of(run: Any, task: str) -> list[Any]:
    """A dict for each score, if `run` is a run or a table."""
    if isinstance(run, str | os.PathLike) and (path := Path(run, "curves.csv")).is_file():
        with path.open(encoding="utf-8") as file:
            return list(csv.DictReader(file))
    if isinstance(run, Mapping) or hasattr(run, "columns"):
        columns = {key: plain(run[key]) for key in ("steps", SCORE, f"{task}_{SCORE}") if key in run}
        if all(isinstance(each, list) for each in columns.values()) and len(set(map(len, columns.values()))) == 1:
            return [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]
    rows = getattr(run, "history", run)
    is_table = isinstance(rows, Sequence) and all(
        isinstance(row, Mapping) and np.ndim(plain(row.get("steps"))) == 0 for row in rows
    )
    return list(rows) if is_table else []


def _points_of(name: str, run: Any) -> Floats | None:
    """(points, 2), if `run` is two rows or two columns of numbers. A tuple is always the pair (steps, scores)."""
    try:
        numbers = np.array(plain(run), float)
    except (TypeError, ValueError):
        return None
    if numbers.ndim != 2 or 2 not in numbers.shape:
        return None
    if numbers.shape == (2, 2) and not isinstance(run, tuple):
        raise InputError(f"{name}: two by two numbers could be read in two ways; give a tuple, (steps, scores)")
    return numbers.T if len(numbers) == 2 else numbers


def _curve(name: str, rows: list[Any], task: str) -> Curve:
    listed = [(row.get("steps"), row.get(f"{task}_{SCORE}", row.get(SCORE))) for row in rows]
    try:
        points = np.array([point for point in listed if point[1] != ""], float).reshape(-1, 2)
    except (TypeError, ValueError):
        points = np.empty((0, 2))
    points = points[np.isfinite(points).all(axis=1)]
    steps, scores = points[np.argsort(points[:, 0], kind="stable")].T
    if not (steps > 0).any():
        raise InputError(
            f"{name}: each run must be a ScoreCallback or a run folder, a pair (steps, scores), or a table with the "
            f"columns steps and {SCORE}, and needs a score after step 0"
        )
    return steps, scores
