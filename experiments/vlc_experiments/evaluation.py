"""`evaluate`, and the one path from a study to its leaderboard that the command line shares with it."""

import os
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from vlc_env import InputError, Scenario, load_scenario
from vlc_env.config.loading import ScenarioSource
from vlc_env.plugins import name_of
from vlc_env.values import plain
from vlc_experiments.benchmark.dispatch import Engine
from vlc_experiments.benchmark.engines import DEFAULT_WAIT_S, checked_jobs
from vlc_experiments.benchmark.isolation import PROCESS_STATE
from vlc_experiments.benchmark.results import Results, new_header
from vlc_experiments.benchmark.runner import open_folder, play_missing
from vlc_experiments.benchmark.stored_runs import StoredRun
from vlc_experiments.benchmark.study import Study, new_study
from vlc_experiments.progress import progress_bars
from vlc_experiments.report.board import Board
from vlc_experiments.report.table import cautions
from vlc_experiments.suite.definition import suite_study

DEFAULT_EPISODES = 100
_LONGEST_SHOWN = 5_000


class AgentError(InputError):
    """An agent raised during its episodes. `board` holds the scores of the others."""

    board: Board


def evaluate(
    agents: Any,
    scenario: ScenarioSource = "paper",
    episodes: int | None = None,
    seed: int = 0,
    *,
    jobs: int | None = None,
    out: str | os.PathLike[str] | None = None,
    bound: bool = False,
    sweep: dict[str, list[Any]] | None = None,
    scheduler: str | None = None,
    wait_s: float = DEFAULT_WAIT_S,
    **overrides: Any,
) -> Board:
    """Play agents on the same episodes and rank them, as `securevlc bench` does.

    Args:
        agents: A list, or a dict by name. Each is anything that `--agents` takes, a factory or class, a
            Stable-Baselines3 model, or a `Policy`. A list of these, one for each training seed, is one method
            and one row.
        scenario: A name, a TOML path, a dict or a `Scenario`; or `"suite"`, for `securevlc suite`.
        episodes: For each agent: 100, or the suite's own number.
        seed: Episode i uses `seed + i`.
        jobs: Local processes. Agents that live in memory stay in this one unless it is given.
        out: A result folder to write, and to resume from. Without it nothing is written.
        bound: Add each agent's share of `esr_bound`.
        sweep: Scenario keys, each with a list of values, to run as a grid.
        scheduler: The address of a Dask scheduler to send the work to.
        wait_s: How long to wait while that cluster has no worker.
        **overrides: Scenario keys.

    Returns:
        The leaderboard.

    Raises:
        InputError: For a mistake in the arguments, or if an agent raises. In the suite, such a task scores 0 instead.
    """
    engine = Engine(None if jobs is None else checked_jobs(jobs), scheduler, wait_s)
    if isinstance(scenario, str) and scenario == "suite":
        for name in [*overrides, *["bound"] * bool(bound), *["sweep"] * bool(sweep)]:
            raise InputError(f"{name}: the suite is frozen; evaluate one of its scenarios to change it")
        study = suite_study(agents, episodes, seed)
    else:
        study = bench_study(
            agents, scenario, overrides, DEFAULT_EPISODES if episodes is None else episodes, seed, sweep, bound
        )
    asked = {"scenario": scenario, "episodes": study.episodes, "seed": study.seed, "bound": bound, "sweep": sweep}
    board = run_study(study, _call_text(study, asked | overrides), Path(out) if out else None, engine)
    for caution in cautions(board.results):
        warnings.warn(caution, stacklevel=2)
    for (_, agent, failed_seed), failure in board.results.failures.items():
        message = f"agent {agent!r} failed on seed {failed_seed}: {failure.cause}"
        if not study.suite:
            error = AgentError(message)
            error.board = board
            error.add_note(failure.trace)
            raise error
        if not failure.refused:
            warnings.warn(f"{message}; that task scores 0", stacklevel=2)
            break
    return board


def _call_text(study: Study, given: dict[str, Any]) -> str:
    """The call, as the report shows it."""
    if isinstance(given["scenario"], Scenario):
        defaults = Scenario()
        given = given | {
            "scenario": {key: value for key, value in given["scenario"] if value != getattr(defaults, key)}
        }
    arguments = [
        f"{key}={_shown(plain(value))}" for key, value in given.items() if value is not None and value is not False
    ]
    agents = []
    for name, runs in study.methods.items():
        sources = [repr(source) if (source := study.loaded_agents[run].source) else "..." for run in runs]
        listed = len(runs) > 1 and not isinstance(study.loaded_agents[runs[0]].made, StoredRun)
        agents.append(f"{name!r}: " + (f"[{', '.join(sources)}]" if listed else sources[0]))
    return f"vlc_experiments.evaluate({{{', '.join(agents)}}}, {', '.join(arguments)})"


def _shown(value: Any) -> str:
    """`repr`, with a function's name for the function, and dots for a long array."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key!r}: {_shown(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list):
        return "[...]" if len(text := f"[{', '.join(map(_shown, value))}]") > _LONGEST_SHOWN else text
    return repr(name_of(value) if callable(value) else value)


def bench_study(
    agents: Any, scenario: ScenarioSource, overrides: dict[str, Any], episodes: int, seed: int, sweep: Any, bound: bool
) -> Study:
    for key, values in plain(sweep or {}).items():
        if key in overrides:
            raise InputError(f"{key}: is both set and swept")
        if not isinstance(values, list) or not values or any(value in values[:at] for at, value in enumerate(values)):
            raise InputError(f"sweep: {key} needs a list of different values")
    name = Path(scenario).stem if isinstance(scenario, str | os.PathLike) else "custom"
    return new_study(name, load_scenario(scenario, **overrides), agents, episodes, seed, sweep, bound)


def run_study(
    study: Study, command: str, folder: Path | None, engine: Engine, on_open: Callable[[Results], None] = lambda _: None
) -> Board:
    """Every file is safe by the time that this returns."""
    opened = open_folder(folder, study, command) if folder else nullcontext(Results(study, new_header(study, command)))
    with opened as results:
        on_open(results)
        with progress_bars() as stage:
            advance = stage("Episodes", study.n_tasks)
            advance(len(results.scores))
            play_missing(results, engine, advance, folder)
        board = Board(results)
        if folder:
            with PROCESS_STATE:  # Matplotlib's settings are global too
                board.write(folder)
    return board
