"""Reads the suite: its scenarios, episodes and ceilings. A file here never changes; a new suite gets a new version."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from vlc_env import Scenario
from vlc_experiments.benchmark.points import Grid, Point
from vlc_experiments.benchmark.runner import run_in_memory
from vlc_experiments.benchmark.study import Study, new_study
from vlc_experiments.bound.validity import relaxed

SUITE = json.loads((Path(__file__).parent / "v1.json").read_text("utf-8"))


def suite_points() -> list[Point]:
    return [Point(name, {}, Scenario(**task["scenario"])) for name, task in SUITE["tasks"].items()]


def suite_study(agents: Any, episodes: int | None, seed: int, metrics: Any = None) -> Study:
    stored = {name: SUITE[name] for name in ("version", "episodes", "seed")}
    stored["ceilings_bps"] = {name: task["ceiling_bps"] for name, task in SUITE["tasks"].items()}
    episodes = SUITE["episodes"] if episodes is None else episodes
    return new_study(
        Grid("suite", Scenario(), {}, suite_points()), agents, episodes, seed, suite=stored, metrics=metrics
    )


def compute_ceiling_bps(scenario: Scenario, jobs: int) -> tuple[float, float]:
    """The mean over the suite's episodes of `esr_bound` on the relaxed task, and of what real schedules reach there.

    An episode in which no schedule meets every guarantee counts as 0, as it does for every agent.
    """
    eased = relaxed(scenario)
    episodes = {"episodes": SUITE["episodes"], "seed": SUITE["seed"]}
    study = Study(
        "ceiling", eased, methods={}, sweep={}, bound=True, points=[Point("", {}, eased)], reference=None, **episodes
    )
    results = run_in_memory(study, jobs)
    upper, attained = (
        float(np.nan_to_num(results.column(0, None, name)).mean()) for name in ("upper_bps", "attained_bps")
    )
    return upper, attained
