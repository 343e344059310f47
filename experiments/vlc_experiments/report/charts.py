"""The charts of a benchmark run."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from vlc_experiments.benchmark.ranking import SCORE
from vlc_experiments.benchmark.results import Results
from vlc_experiments.files import Row
from vlc_experiments.report.style import MBPS, agent_legend, log_scale, look, new_figure, short

ESR_LABEL, MET_LABEL = "Mean ESR per user (Mbit/s)", "Guarantees met (%)"
_LABELS = {SCORE: "Guaranteed ESR per user (Mbit/s)", "mean_esr_bps": ESR_LABEL, "guarantees_met": MET_LABEL}
_INTERVALS = {SCORE: ("guaranteed_low_bps", "guaranteed_high_bps"), "mean_esr_bps": ("esr_low_bps", "esr_high_bps")}
_WIDE = (6.4, 3.8)
_UNITS = {
    "_m_s": "m/s",
    "_m2": "m²",
    "_deg": "degrees",
    "_bps": "bit/s",
    "_hz": "Hz",
    "_slots": "slots",
    "_bits": "bits",
}
_UNITS |= {"_m": "m", "_s": "s", "_a": "A", "_users": "users", "_aps": "APs", "_psd": "A²/Hz", "_exponent": "s/bit"}


def key_label(key: str) -> str:
    """A scenario key as an axis label, with the unit that its name ends in."""
    return next((f"{key} ({unit})" for ending, unit in _UNITS.items() if key.endswith(ending)), key)


def _errors(rows: list[Row], score: str) -> np.ndarray:
    low, high = _INTERVALS[score]
    return np.nan_to_num(np.array([[row[score] - row[low], row[high] - row[score]] for row in rows]).T * MBPS).clip(0)


def end_at_100(axes: Axes, vertical: bool) -> None:
    """End the axis of guarantees met just past 100%. Call it after the data is drawn."""
    limits = axes.set_xlim if vertical else axes.set_ylim
    low, _ = axes.get_xlim() if vertical else axes.get_ylim()
    limits(low := min(low, 99), 100 + 0.05 * (100 - low), auto=None)  # a shared axis may still get more data


def trade_off(rows: list[Row]) -> Figure:
    figure, (axes,) = new_figure(size=_WIDE)
    for row in rows:
        at = 100 * row["guarantees_met"], row[SCORE] * MBPS
        axes.errorbar(*at, _errors([row], SCORE), markersize=8, elinewidth=0.8, **look(row["agent"]))
    end_at_100(axes, vertical=True)
    axes.set(xlabel=MET_LABEL, ylabel=_LABELS[SCORE])
    agent_legend(figure, (row["agent"] for row in rows))
    return figure


def per_user(results: Results, point: int, agents: list[str]) -> Figure:
    figure, (axes,) = new_figure(size=_WIDE)
    needs = results.study.points[point].scenario.user_bandwidths_bps * MBPS
    for agent in agents:
        axes.plot(results.user_column(point, agent, "esr_bps").mean(axis=0) * MBPS, linewidth=1, **look(agent))
    axes.stairs(needs, np.arange(len(needs) + 1) - 0.5, baseline=None, color="#666666", linestyle="--")
    axes.annotate("effective bandwidth", (len(needs) - 0.5, needs[-1]), (0, 4), textcoords="offset points", ha="right")
    log_scale(axes, "y")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set(xlim=(-0.5, len(needs) - 0.5), xlabel="User (index)", ylabel="ESR, mean over episodes (Mbit/s)")
    agent_legend(figure, agents)
    return figure


def over_layouts(results: Results, point: int, agents: list[str]) -> Figure:
    figure, (axes,) = new_figure(size=(_WIDE[0], 1 + 0.28 * len(agents)))
    values = [results.column(point, agent, "mean_esr_bps") * MBPS for agent in agents]
    labels = [short(agent) for agent in agents]
    boxes = axes.boxplot(
        values,
        orientation="horizontal",
        tick_labels=labels,
        patch_artist=True,
        widths=0.6,
        medianprops={"color": "white"},
    )
    for box, agent in zip(boxes["boxes"], agents, strict=True):
        box.set_facecolor(look(agent)["color"])
    axes.invert_yaxis()
    axes.set(xlabel=ESR_LABEL)
    return figure


def draw_sweep(
    axes: Axes, key: str, values: Sequence[object], boards: list[list[Row]], score: str = "mean_esr_bps"
) -> None:
    """Each agent's ESR, or its guarantees met, against one swept key. `boards` has a leaderboard for each value."""
    numeric = all(isinstance(value, int | float) and not isinstance(value, bool) for value in values)
    x = np.array(values if numeric else range(len(values)), dtype=float)
    for agent in dict.fromkeys(row["agent"] for rows in boards for row in rows):
        found = [(x[index], row) for index in np.argsort(x) for row in boards[index] if row["agent"] == agent]
        at, rows = [place for place, _ in found], [row for _, row in found]
        if score in _INTERVALS:
            axes.errorbar(at, [row[score] * MBPS for row in rows], _errors(rows, score), elinewidth=0.6, **look(agent))
        else:
            axes.plot(at, [100 * row[score] for row in rows], **look(agent))
    if numeric and x.min() > 0 and x.max() / x.min() >= 50:
        log_scale(axes, "x")
    if len(values) <= 10 or not numeric:
        axes.set_xticks(x, [f"{value:g}" if numeric else str(value) for value in values])
    if score == "guarantees_met":
        end_at_100(axes, vertical=False)
    axes.set(xlabel=key_label(key), ylabel=_LABELS[score])


def sweep(key: str, values: Sequence[object], boards: list[list[Row]]) -> Figure:
    figure, panels = new_figure(1, 2, size=(3.9, 3.4))
    for axes, score in zip(panels, (SCORE, "guarantees_met"), strict=True):
        draw_sweep(axes, key, values, boards, score)
    agent_legend(figure, dict.fromkeys(row["agent"] for rows in boards for row in rows))
    return figure
