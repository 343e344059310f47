"""The scenarios that a study plays: one, several by name, and each of those at every point of a sweep."""

import itertools
import math
import os
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from vlc_env import InputError, Scenario
from vlc_env.config.gain_matrix import MATRIX_KEYS
from vlc_env.config.layouts import POSITION_KEYS
from vlc_env.config.loading import load_with_idle_keys
from vlc_env.config.unused import CONDITIONAL_KEYS
from vlc_env.plugins import name_of
from vlc_env.values import plain, same
from vlc_experiments.files import Row

POINT_LIMIT = 1_000


class Point(NamedTuple):
    """One scenario of a study."""

    label: str
    swept: Row
    scenario: Scenario

    @property
    def name(self) -> str:
        """That of its scenario or task: the label without the swept keys."""
        return self.label.removesuffix(point_label("", self.swept))


class Grid(NamedTuple):
    """A study's points, and how tables and folders name them."""

    name: str
    scenario: Scenario  # with no swept key set, or else the first point's
    sweep: dict[str, list[Any]]  # as tables show the values
    points: list[Point]


def name_for(scenario: Any, otherwise: str = "custom") -> str:
    return Path(scenario).stem if isinstance(scenario, str | os.PathLike) else otherwise


def named_scenarios_of(scenarios: Any) -> dict[str, Any]:
    """From the `scenarios` of `evaluate`: a dict by name, or a list."""
    if isinstance(scenarios, Mapping):
        pairs = list(scenarios.items())
    elif isinstance(scenarios, Sequence) and not isinstance(scenarios, str):
        pairs = [(name_for(each, f"custom-{index}"), each) for index, each in enumerate(scenarios)]
    else:
        raise InputError(f"scenarios: must be a list, or a dict by name (got {scenarios!r}); for one, use scenario=")
    if not pairs or len(dict(pairs)) < len(pairs) or not all(isinstance(name, str) and name for name, _ in pairs):
        raise InputError("scenarios: give at least one, each with a name of its own; a dict can give them names")
    return dict(pairs)


def grid_of(scenarios: Mapping[str, Any], overrides: Mapping[str, Any], sweep: Any = None) -> Grid:
    """Only the points need to be valid scenarios, whatever a swept key's value is without the sweep."""
    values = _checked_sweep(sweep, overrides)
    if len(scenarios) * math.prod(map(len, values.values())) > POINT_LIMIT:
        raise InputError(f"--sweep: the grid is above the limit of {POINT_LIMIT:,} points")
    labels = {key: [_label(key, index, value) for index, value in enumerate(listed)] for key, listed in values.items()}
    points: list[Point] = []
    idle: Counter[tuple[str, str]] = Counter()
    for name, source in scenarios.items():
        for places in itertools.product(*(range(len(listed)) for listed in values.values())):
            chosen = dict(zip(values, places, strict=True))
            swept = {key: labels[key][place] for key, place in chosen.items()}
            scenario, idle_here = load_with_idle_keys(
                source, overrides, {key: values[key][place] for key, place in chosen.items()}
            )
            points.append(Point(point_label(name, swept), swept, scenario))
            idle.update(idle_here)
    for (key, message), count in idle.items():
        if _is_given_in_vain(key, count, points):
            if key in values and key in CONDITIONAL_KEYS:
                raise InputError(f"sweep: {message}, so every point would score the same")
            warnings.warn(message, stacklevel=2)
    first = points[0].scenario
    if values:
        with suppress(InputError):
            first, _ = load_with_idle_keys(next(iter(scenarios.values())), overrides)
    return Grid(next(iter(scenarios)) if len(scenarios) == 1 else "scenarios", first, labels, points)


def _is_given_in_vain(key: str, idle_points: int, points: list[Point]) -> bool:
    """A scenario key is not, if it takes effect at one of the points."""
    default = Scenario.model_fields[key].default
    return idle_points >= sum(getattr(point.scenario, key) != default for point in points)


def _checked_sweep(sweep: Any, overrides: Mapping[str, Any]) -> dict[str, list[Any]]:
    if not isinstance(sweep, Mapping | None):
        raise InputError(f'sweep: must be a dict of lists, such as {{"n_users": [5, 10]}}, not {sweep!r}')
    checked = {}
    for key, given in (sweep or {}).items():
        if key in overrides:
            raise InputError(f"{key}: is both set and swept")
        if isinstance(given, range) and given[POINT_LIMIT:]:
            raise InputError(f"--sweep: the grid is above the limit of {POINT_LIMIT:,} points")
        values = plain(given)
        is_list = isinstance(values, list) and len(values) > 0
        if not is_list or any(same(*pair) for pair in itertools.combinations(values[:POINT_LIMIT], 2)):
            raise InputError(f"sweep: {key} needs a list of different values")
        takes_tables = key in (*MATRIX_KEYS, *POSITION_KEYS.values())  # whose headers count
        checked[key] = list(given) if takes_tables else values
    return checked


def _label(key: str, index: int, value: Any) -> Any:
    """A swept value as tables show it. A function or a matrix is named, with its place in the list."""
    if callable(value):
        return f"{name_of(value)} #{index}"
    if key in MATRIX_KEYS and not isinstance(value, str | os.PathLike | None):
        return f"matrix #{index}"
    return plain(value)


def point_label(name: str, swept: Row) -> str:
    return " ".join([name, *(f"{key}={value}" for key, value in swept.items())])
