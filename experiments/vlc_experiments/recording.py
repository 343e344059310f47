"""`record` and `replay`: the very episodes that `evaluate` scores, to look inside."""

import os
import warnings
from pathlib import Path
from typing import Any

from vlc_env import InputError, Scenario, load_scenario
from vlc_env.config.loading import ScenarioSource
from vlc_env.simulation.record import read_only
from vlc_experiments.benchmark.names import methods_of
from vlc_experiments.benchmark.points import grid_of
from vlc_experiments.benchmark.runner import run_in_memory
from vlc_experiments.benchmark.stored_runs import MARK, StoredRun
from vlc_experiments.benchmark.study import new_study
from vlc_experiments.episode.record import Episode, require_recordable
from vlc_experiments.episode.replay import require_replayable, write_replay


def record(agent: Any, scenario: ScenarioSource = "paper", seed: int = 0, **overrides: Any) -> Episode:
    """Play one episode, and keep every slot of it.

    Args:
        agent: Any one agent that `evaluate` takes.
        scenario: A name, a TOML path, a dict or a `Scenario`.
        seed: The episode is the one that `evaluate` scores for this seed.
        **overrides: Scenario keys.

    Returns:
        The episode.

    Raises:
        InputError: For a mistake in the arguments, if the agent raises, or if the record would take over 2 GB.
    """
    methods = methods_of([agent])
    if sum(map(len, methods.values())) > 1:
        raise InputError("agent: stands for several training runs; record one of them at a time")
    (episode,) = _episodes(methods, load_scenario(scenario, **overrides), seed)
    return episode


def replay(
    agents: Any,
    scenario: ScenarioSource = "paper",
    seed: int = 0,
    out: str | os.PathLike[str] = "replay.html",
    **overrides: Any,
) -> None:
    """Write a page on which agents play one episode side by side, as `securevlc replay` does. It needs no network.

    Args:
        agents: Up to four, as `evaluate` takes them.
        scenario: A name, a TOML path, a dict or a `Scenario`.
        seed: The episode's.
        out: The HTML file to write.
        **overrides: Scenario keys.
    """
    methods, loaded = methods_of(agents), load_scenario(scenario, **overrides)
    require_replayable(Path(out), loaded, sum(map(len, methods.values())))
    write_replay(Path(out), _episodes(methods, loaded, seed))


def _episodes(methods: dict[str, list[Any]], scenario: Scenario, seed: int) -> list[Episode]:
    for run in (run for runs in methods.values() for run in runs if isinstance(run, StoredRun)):
        raise InputError(
            f"{run.name}: holds only stored scores, and cannot be played; "
            f"train it with: securevlc train {run.name.removeprefix(MARK)}"
        )
    require_recordable(scenario)
    study = new_study(grid_of({"episode": scenario}, {}), methods, 1, seed)
    for name, cautions in study.findings.cautions.items():
        for caution in cautions:
            warnings.warn(f"{name}: {caution}", stacklevel=3)
    results, episodes = run_in_memory(study, keep=("arrays", "scores")), []
    for name in study.agents:
        kept = results.scores[0, name, study.seed]
        arrays = {key: read_only(values) for key, values in kept["arrays"].items()}  # a worker's copies are writable
        episodes.append(Episode.of(scenario, arrays, agent=name, seed=study.seed, scores=kept["scores"]))
    return episodes
