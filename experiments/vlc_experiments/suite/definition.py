"""A suite is one file: its scenarios, its seeds, and each episode's reference score. A released one never changes."""

import functools
import json
from pathlib import Path
from typing import Any

from vlc_env.config.scenario import stored_scenario
from vlc_experiments.benchmark.entrants import methods_of
from vlc_experiments.benchmark.points import Grid, Point
from vlc_experiments.benchmark.study import Study, new_study
from vlc_experiments.files import Row

VERSIONS = {"suite": 3, "suite-v1": 1, "suite-v2": 2, "suite-v3": 3}  # by the name that `evaluate` takes


@functools.cache
def suite_file(version: int) -> Row:
    """Each of its `tasks` has a `scenario`, what its `reference` is, and that one's score in each episode."""
    return dict(json.loads((Path(__file__).parent / f"v{version}.json").read_text("utf-8")))


def suite_points(version: int) -> list[Point]:
    return [Point(name, {}, stored_scenario(task["scenario"])) for name, task in suite_file(version)["tasks"].items()]


def suite_study(agents: Any, version: int, episodes: int | None, seed: int | None, metrics: Any = None) -> Study:
    """The episodes and the seed are the suite's own, unless they are given."""
    own = {key: suite_file(version)[key] for key in ("version", "episodes", "seed")}
    points = suite_points(version)
    grid = Grid("suite" if version == 1 else f"suite-v{version}", points[0].scenario, {}, points)
    methods = methods_of(agents, [point.label for point in points])
    episodes = own["episodes"] if episodes is None else episodes
    return new_study(grid, methods, episodes, own["seed"] if seed is None else seed, suite=own, metrics=metrics)
