"""Reads the suite: its scenarios, episodes and ceilings. A file here never changes; a new suite gets a new version."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from vlc_env import Scenario
from vlc_experiments.benchmark.entrants import Methods
from vlc_experiments.benchmark.points import Grid, Point
from vlc_experiments.benchmark.runner import run_in_memory
from vlc_experiments.benchmark.study import Study, new_study
from vlc_experiments.bound.validity import relaxed

SUITE = json.loads((Path(__file__).parent / "v1.json").read_text("utf-8"))
VERSIONS = {"suite": 1, "suite-v1": 1, "suite-v2": 2}  # by the name that `evaluate` takes


def suite_points(version: int = 1) -> list[Point]:
    """Version 2 has the statistical guarantee in place of the ESR's, and is otherwise version 1."""
    points = []
    for name, task in SUITE["tasks"].items():
        keys = task["scenario"]
        if version == 2 and keys["guarantee"] == "esr":
            keys = keys | {"guarantee": "statistical"}
        points.append(Point(name, {}, Scenario(**keys)))
    return points


def suite_study(methods: Methods, episodes: int | None, seed: int, metrics: Any = None, version: int = 1) -> Study:
    stored = {"version": version, "episodes": SUITE["episodes"], "seed": SUITE["seed"]}
    stored["ceilings_bps"] = {name: task["ceiling_bps"] for name, task in SUITE["tasks"].items()}
    grid = Grid("suite" if version == 1 else f"suite-v{version}", Scenario(), {}, suite_points(version))
    return new_study(grid, methods, SUITE["episodes"] if episodes is None else episodes, seed, False, stored, metrics)


def compute_ceiling_bps(scenario: Scenario, jobs: int) -> tuple[float, float]:
    """The mean over the suite's episodes of `esr_bound` on the relaxed task, and of what real schedules reach there.

    An episode in which no schedule meets every guarantee counts as 0, as it does for every agent.
    """
    eased = relaxed(scenario)
    episodes = {"episodes": SUITE["episodes"], "seed": SUITE["seed"]}
    study = Study("ceiling", eased, methods={}, sweep={}, bound=True, points=[Point("", {}, eased)], **episodes)
    results = run_in_memory(study, jobs)
    upper, attained = (
        float(np.nan_to_num(results.column(0, None, name)).mean()) for name in ("upper_bps", "attained_bps")
    )
    return upper, attained
