"""Plays one episode to look inside it, exactly as it is scored. `record`, `replay`, `render` and `map` call this."""

import warnings
from typing import Any

from vlc_env import InputError, Scenario
from vlc_env.simulation.record import read_only
from vlc_experiments.benchmark.entrants import Methods, methods_of
from vlc_experiments.benchmark.play import Recording
from vlc_experiments.benchmark.points import grid_of
from vlc_experiments.benchmark.runner import run_in_memory
from vlc_experiments.benchmark.stored_runs import MARK
from vlc_experiments.benchmark.study import new_study
from vlc_experiments.episode.record import Episode
from vlc_experiments.files import Row


def one_agent(agent: Any) -> Methods:
    methods = methods_of([agent])
    if sum(map(len, methods.values())) > 1:
        raise InputError("agent: stands for several training runs; record one of them at a time")
    return methods


def recorded(methods: Methods, scenario: Scenario, seed: int, recording: Recording) -> dict[str, Row]:
    """What `recording` asks for, by the name of each run."""
    stored = [str(run.source) for runs in methods.values() for run in runs if run.stored]
    if stored:
        raise InputError(
            f"{stored[0]}: holds only stored scores, and cannot be played; "
            f"train it with: securevlc train {stored[0].removeprefix(MARK)}"
        )
    study = new_study(grid_of({"episode": scenario}, {}), methods, 1, seed, recording=recording)
    results = run_in_memory(study)
    for name, cautions in results.header["cautions"].items():
        for caution in cautions:
            warnings.warn(f"{name}: {caution}", stacklevel=4)
    return {name: results.scores[0, name, study.seed] for name in study.agents}


def episodes_of(methods: Methods, scenario: Scenario, seed: int, only_slot: int | None = None) -> list[Episode]:
    """One for each run. With `only_slot`, which counts from 1, each has that slot alone."""
    episodes = []
    for name, kept in recorded(methods, scenario, seed, Recording(("arrays", "scores", "seed"), only_slot)).items():
        arrays = {key: read_only(values) for key, values in kept["arrays"].items()}  # a worker's copies are writable
        episodes.append(Episode.of(scenario, arrays, agent=name, seed=kept["seed"], scores=kept["scores"]))
    return episodes
