"""The charts of a run. `Board.plot`, the report and `reproduce` all draw through these."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from vlc_env import InputError
from vlc_env.arrays import Floats
from vlc_env.errors import unknown_name
from vlc_experiments.benchmark.ranking import SCORE, resampled
from vlc_experiments.benchmark.results import Results
from vlc_experiments.benchmark.statistics import bounds, interval, resampled_means
from vlc_experiments.report.labels import Quantity, column_quantity, key_quantity
from vlc_experiments.style import draw_band, legend_text, literal, log_scale, looks

_BAND_POINTS, _MOST_STEPS, _MARKERS_ON_A_CURVE = 60, 2_000, 7
_BARS_APART, _BARS_SPREAD = 0.014, 0.07  # of one value's error bars, as shares of the axis
_GREY = "#666666"


def end_at_100(axes: Axes, vertical: bool) -> None:
    """End the axis of guarantees met just past 100%. Call it after the data is drawn."""
    limits = axes.set_xlim if vertical else axes.set_ylim
    low, _ = axes.get_xlim() if vertical else axes.get_ylim()
    limits(low := min(low, 99), 100 + 0.05 * (100 - low), auto=None)  # a shared axis may still get more data


def _finished(results: Results, points: Any) -> list[tuple[int, str]]:
    points = range(len(results.study.points)) if points is None else points
    return [
        (point, method) for method in results.study.methods for point in points if results.is_complete(point, method)
    ]


def _columns(results: Results) -> tuple[list[str], list[str]]:
    """Those with a value for each episode, and those with one for each user."""
    scores = [each for key, each in results.scores.items() if key.agent is not None and key.seed == results.study.seed]
    numbers = (name for each in scores for name, value in each.items() if isinstance(value, float))
    by_user = (name for each in scores for name in each["users"])
    return list(dict.fromkeys([*numbers, *results.metrics])), list(dict.fromkeys(by_user))


def _has(results: Results, point: int, method: str, column: str) -> bool:
    first_run, *_ = results.study.methods[method]
    scores = results.scores[point, first_run, results.study.seed]
    return column in scores or column in scores["users"]


def _draw_interval(axes: Axes, x: Any, means: Floats, colour: str) -> None:
    """`means` is (points, 3): each one's value, and the ends of its interval."""
    middle, low, high = means.T
    errors = np.nan_to_num([middle - low, high - middle]).clip(0)
    axes.errorbar(x, middle, errors, fmt="none", ecolor=colour, elinewidth=0.7, capsize=1.5, capthick=0.7)


def draw_sweep(axes: Axes, results: Results, x: str, y: str = SCORE, points: Any = None) -> None:
    """A column against a swept key, with 95% intervals: a line for each method and each value of any other key."""
    study = results.study
    known, _ = _columns(results)
    coordinates = [{"scenario": point.name, **point.swept} for point in study.points]
    varying = [key for key in coordinates[0] if key in study.sweep or len({each[key] for each in coordinates}) > 1]
    if not varying:
        raise InputError(f"x: nothing was swept in this run; give evaluate a sweep, such as sweep={{{x!r}: [...]}}")
    if x not in varying:
        raise unknown_name("swept key", x, varying)
    if y not in known:
        raise unknown_name("column", y, known)
    values = study.sweep.get(x) or list(dict.fromkeys(each[x] for each in coordinates))
    places = _places(values, key_quantity(x))
    quantity = column_quantity(y)
    others = [
        key for key in varying if key != x and (points is None or len({str(coordinates[at][key]) for at in points}) > 1)
    ]
    lines: dict[str, dict[float, Any]] = {}
    for point, method in _finished(results, points):
        if _has(results, point, method, y):
            name = ", ".join([method, *(f"{key}={coordinates[point][key]}" for key in others)])
            place = places[values.index(coordinates[point][x])]
            lines.setdefault(name, {})[place] = interval(resampled(results, [point], method, y))
    _mark_values(axes, values, places)
    for index, (name, style) in enumerate(looks(lines).items()):
        at = sorted(lines[name])
        means = np.array([lines[name][place] for place in at]) * quantity.factor
        axes.plot(at, means[:, 0], label=legend_text(name), **style)
        _draw_interval(axes, _set_apart(axes, at, places, index, len(lines)), means, style["color"])
    if y == "guarantees_met":
        end_at_100(axes, vertical=False)
    axes.set(xlabel=literal(key_quantity(x).label), ylabel=literal(quantity.label))


def _set_apart(axes: Axes, at: list[float], places: list[float], line: int, lines: int) -> Floats:
    """Where a line's error bars stand: a little to the side, so that those of one value do not hide each other."""
    scale = axes.xaxis.get_transform()
    span = np.ptp(scale.transform(np.array(places, float))) or 1.0
    shift = (line - (lines - 1) / 2) * min(_BARS_APART, _BARS_SPREAD / lines) * span
    return scale.inverted().transform(scale.transform(np.array(at, float)) + shift)


def _are_numbers(values: list[Any]) -> bool:
    return all(isinstance(value, int | float) and not isinstance(value, bool) for value in values)


def _places(values: list[Any], quantity: Quantity) -> list[float]:
    return (
        [value * quantity.factor for value in values] if _are_numbers(values) else list(map(float, range(len(values))))
    )


def _mark_values(axes: Axes, values: list[Any], places: list[float]) -> None:
    if not _are_numbers(values):
        texts = [literal(str(value)) for value in values]
        tilted: Any = {"rotation": 30, "ha": "right"} if sum(map(len, texts)) > 30 else {}
        axes.set_xticks(places, texts, **tilted)
    elif min(places) > 0 and max(places) / min(places) >= 50:
        log_scale(axes, "x")
    elif np.diff(sorted(places)).min(initial=np.inf) >= np.ptp(places) / 10:
        axes.set_xticks(places, [f"{place:g}" for place in places])


def draw_column_cdf(axes: Axes, results: Results, column: str, points: Any = None) -> None:
    """A column's distribution over episodes, or over users if it has a value only for those."""
    by_episode, by_user = _columns(results)
    if column not in by_episode + by_user:
        raise unknown_name("column", column, dict.fromkeys(by_episode + by_user))
    finished = _finished(results, points)
    samples = {}
    for point, method in finished:
        if _has(results, point, method, column):
            name = method if len(dict(finished)) == 1 else f"{method}, {results.study.points[point].label}"
            is_by_episode = column in by_episode
            samples[name] = (
                results.by_run(point, method, column)[..., None]
                if is_by_episode
                else results.by_user(point, method, column)
            )
    draw_cdf(axes, samples, column_quantity(column), "episodes" if column in by_episode else "users")


def draw_cdf(axes: Axes, samples: Mapping[str, Floats], quantity: Quantity, of_what: str) -> None:
    """Empirical distributions of `samples` (runs, episodes, values), in 95% bands that resample runs and episodes."""
    for name, style in looks(samples).items():
        values = samples[name] * quantity.factor
        if not np.isfinite(values).all():  # the episodes that are left would be no fair sample
            axes.plot([], [], label=f"{legend_text(name)} (has gaps)", **style)
            continue
        ordered = np.sort(values, axis=None)
        shown = np.unique(np.linspace(0, len(ordered) - 1, _MOST_STEPS).round().astype(int))
        x = np.append(ordered[0], ordered[shown])
        shares = np.append(0, (shown + 1) / len(ordered))
        spacing = max(len(x) // _MARKERS_ON_A_CURVE, 1)
        axes.plot(
            x, shares, drawstyle="steps-post", markevery=(spacing // 2 + 1, spacing), label=legend_text(name), **style
        )
        if values.shape[1] > 1:
            levels = np.unique(np.quantile(ordered, np.linspace(0, 1, _BAND_POINTS), method="lower"))
            below = (values[:, None] <= levels[:, None, None]).mean(axis=-1)
            low, high = np.clip(bounds(resampled_means(below, best=1.0)), 0, 1)
            draw_band(axes, levels, low, high, style["color"], step="post")
    axes.set(xlabel=literal(quantity.label), ylabel=f"Share of {of_what} at or below (CDF)", ylim=(-0.02, 1.02))


def draw_trade_off(axes: Axes, results: Results, point: int) -> None:
    """Each method's score against its share of guarantees met."""
    across = column_quantity("guarantees_met")
    up = column_quantity(SCORE)
    for method, style in looks(method for _, method in _finished(results, [point])).items():
        met = results.column(point, method, "guarantees_met").mean() * across.factor
        means = np.array([interval(resampled(results, [point], method, SCORE))]) * up.factor
        axes.plot(met, means[0, 0], style["marker"], color=style["color"], markersize=5, label=legend_text(method))
        _draw_interval(axes, [met], means, style["color"])
    end_at_100(axes, vertical=True)
    axes.set(xlabel=literal(across.label), ylabel=literal(up.label))


def draw_users(axes: Axes, results: Results, point: int) -> None:
    """Each user's ESR, as a mean over the episodes, beside its effective bandwidth."""
    quantity = column_quantity("esr_bps")
    needs = results.study.points[point].scenario.user_bandwidths_bps * quantity.factor
    for method, style in looks(method for _, method in _finished(results, [point])).items():
        means = results.user_column(point, method, "esr_bps").mean(axis=0) * quantity.factor
        axes.plot(means, label=legend_text(method), **style)
    axes.stairs(needs, np.arange(len(needs) + 1) - 0.5, baseline=None, color=_GREY, linewidth=2, label="asked for")
    log_scale(axes, "y")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set(xlim=(-0.5, len(needs) - 0.5), xlabel="User (index)", ylabel=literal(quantity.label))
