"""`record` and `replay`: the very episodes that `evaluate` scores, to look inside."""

import os
from pathlib import Path
from typing import Any

from vlc_env import load_scenario
from vlc_env.config.loading import ScenarioSource
from vlc_experiments.benchmark.entrants import methods_of
from vlc_experiments.benchmark.watching import episodes_of, one_agent
from vlc_experiments.episode.record import Episode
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
    (episode,) = episodes_of(one_agent(agent), load_scenario(scenario, **overrides), seed)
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
    methods = methods_of(agents)
    loaded = load_scenario(scenario, **overrides)
    require_replayable(Path(out), loaded, sum(map(len, methods.values())))
    write_replay(Path(out), episodes_of(methods, loaded, seed))
