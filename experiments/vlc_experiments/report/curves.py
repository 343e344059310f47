"""`plot_curves`: methods' validation curves on one plot."""

import csv
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from vlc_env import InputError
from vlc_env.arrays import Floats
from vlc_experiments.benchmark.names import methods_of
from vlc_experiments.benchmark.ranking import SCORE
from vlc_experiments.benchmark.stored_runs import StoredRun
from vlc_experiments.report.style import MBPS, SHADES, house_style, new_figure, short

_COLOURS, _DASHES = (*SHADES, "#000000"), ("-", "--", ":")


def plot_curves(methods: Mapping[str, Any], levels: Mapping[str, float] | None = None) -> Figure:
    """Guaranteed ESR on the validation seeds against steps: each method's mean over its runs, and their range.

    Args:
        methods: By name, a run or a list of runs. A run is a `ScoreCallback` or a run folder. A pattern such as
            `"runs/ppo-*"` stands for all that match, and `"@baseline-ppo"` for a recipe's stored runs.
        levels: Guaranteed ESRs in bit/s to draw as lines, by name.

    Returns:
        A Matplotlib figure. A curve starts at step 0 if the run was scored before its training.
    """
    with house_style():
        figure, (axes,) = new_figure(size=(6.6, 3.8))
        first_steps = []
        for index, (name, runs) in enumerate(methods_of(methods).items()):
            curves = [_curve(name, run) for run in runs]
            steps = min((curve[0] for curve in curves), key=max)
            first_steps.append(steps[steps > 0].min())
            scores = np.array([np.interp(steps, *curve) for curve in curves]) * MBPS
            colour, dashes = _COLOURS[index % len(_COLOURS)], _DASHES[index // len(_COLOURS) % len(_DASHES)]
            axes.plot(steps / 1e6, scores.mean(axis=0), dashes, color=colour, marker=".", label=f" {short(name)}")
            axes.fill_between(
                steps / 1e6, scores.min(axis=0), scores.max(axis=0), color=colour, alpha=0.15, linewidth=0
            )
        for index, (name, level) in enumerate((levels or {}).items()):
            axes.axhline(
                level * MBPS, color="#555555", linewidth=0.9, linestyle=_DASHES[1 + index % 2], label=f" {short(name)}"
            )
        # Linear up to the first score after the start, so that the untrained model's shows, and then logarithmic.
        axes.set_xscale("symlog", linthresh=(first := 10 ** np.floor(np.log10(min(first_steps) / 1e6))), linscale=0.4)
        axes.xaxis.set_major_formatter("{x:g}")
        axes.set_xlim(-0.1 * first)
        axes.set(
            xlabel="The agent's decisions in training (millions)",
            ylabel="Guaranteed ESR per user (Mbit/s)",
            ylim=(0, None),
        )
        figure.legend(loc="outside right upper")
    return figure


def _curve(name: str, run: Any) -> tuple[Floats, Floats]:
    rows: Any = run.curve if isinstance(run, StoredRun) else getattr(run, "history", None)
    if isinstance(run, str | os.PathLike) and (path := Path(run, "curves.csv")).is_file():
        with path.open(encoding="utf-8") as file:
            rows = list(csv.DictReader(file))
    # A run on several tasks is shown on `paper`, as the others are.
    points = [(float(row["steps"]), row.get(f"paper_{SCORE}", row.get(SCORE, ""))) for row in rows or ()]
    points = [(steps, float(score)) for steps, score in points if score != ""]
    if not any(steps for steps, _ in points):
        raise InputError(
            f"{name}: each run must be a ScoreCallback or a run folder, with a score after step 0; not {run!r}"
        )
    return tuple(np.transpose(points))
