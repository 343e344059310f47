"""`evaluate`, and the one path from a study to its leaderboard that the command line shares with it."""

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from vlc_env import InputError, Scenario
from vlc_env.config.loading import ScenarioSource
from vlc_env.plugins import name_of
from vlc_env.values import plain, same
from vlc_experiments.benchmark.checks import checked_study
from vlc_experiments.benchmark.entrants import methods_of
from vlc_experiments.benchmark.folder import JOURNAL_FILE, RUN_FILE
from vlc_experiments.benchmark.isolation import PROCESS_STATE
from vlc_experiments.benchmark.old_formats import TABLE_FILES
from vlc_experiments.benchmark.points import grid_of, name_for, named_scenarios_of
from vlc_experiments.benchmark.results import Results, new_header
from vlc_experiments.benchmark.resuming import OpenFolder
from vlc_experiments.benchmark.runner import DEFAULT_WAIT_S, Engine, agent_error, checked_jobs, finished, play_missing
from vlc_experiments.benchmark.study import DEFAULT_SEED, Study, new_study
from vlc_experiments.files import claimed
from vlc_experiments.progress import progress_bars
from vlc_experiments.report.board import Board
from vlc_experiments.report.notes import cautions
from vlc_experiments.suite.definition import VERSIONS, suite_study

DEFAULT_EPISODES = 100
_LONGEST_SHOWN = 5_000


def evaluate(
    agents: Any,
    scenario: ScenarioSource = "paper",
    episodes: int | None = None,
    seed: int | None = None,
    *,
    jobs: int | None = None,
    out: str | os.PathLike[str] | None = None,
    bound: bool = False,
    sweep: dict[str, list[Any]] | None = None,
    scheduler: str | None = None,
    wait_s: float = DEFAULT_WAIT_S,
    metrics: Mapping[str, Any] | None = None,
    scenarios: Mapping[str, ScenarioSource] | Sequence[ScenarioSource] | None = None,
    **overrides: Any,
) -> Board:
    """Play agents on the same episodes and rank them, as `securevlc bench` does.

    Args:
        agents: A list, or a dict by name. Each is anything that `--agents` takes, a factory or class, a
            Stable-Baselines3 model, or a `Policy`. A list of these, one for each training seed, is one method
            and one row. So is a dict of those by task, on the suite or with `scenarios`.
        scenario: A name, a TOML path, a dict or a `Scenario`; or `"suite"`. `"suite-v1"`, `"suite-v2"` and
            `"suite-v3"` name a version of it.
        episodes: For each agent: 100, or the suite's own number.
        seed: Episode i uses `seed + i`. By default it is 500,000, or the suite's own.
        jobs: Local processes. Code that is in memory stays in this one unless it is given.
        out: A result folder to write, to resume from, or to add agents to. Without it nothing is written.
        bound: Add each agent's share of `esr_bound`.
        sweep: Scenario keys, each with a list of values, to run as a grid.
        scheduler: The address of a Dask scheduler to send the work to.
        wait_s: How long to wait while that cluster has no worker.
        metrics: By name, functions from an `Episode` to a number. Each one's mean is a column, with an interval.
        scenarios: Several in place of `scenario`, as a list or a dict by name. Each gets a leaderboard, and a last
            one pools them.
        **overrides: Scenario keys.

    Returns:
        The leaderboard.

    Raises:
        InputError: For a mistake in the arguments, or if an agent raises. In the suite, such a task scores 0 instead.
    """
    engine = Engine(None if jobs is None else checked_jobs(jobs), scheduler, wait_s)
    if scenarios is not None and not (isinstance(scenario, str) and scenario == "paper"):
        raise InputError("scenarios: takes the place of scenario; give only one of the two")
    if isinstance(scenario, str) and scenario in VERSIONS:
        changes = [name for name, value in {"bound": bound, "sweep": sweep}.items() if value] + list(overrides)
        if changes:
            raise InputError(f"{changes[0]}: the suite is frozen; evaluate one of its scenarios to change it")
        study = suite_study(agents, VERSIONS[scenario], episodes, seed, metrics)
    else:
        named = {name_for(scenario): scenario} if scenarios is None else named_scenarios_of(scenarios)
        episodes = DEFAULT_EPISODES if episodes is None else episodes
        seed = DEFAULT_SEED if seed is None else seed
        grid = grid_of(named, overrides, sweep)
        study = new_study(grid, methods_of(agents, named), episodes, seed, bound, metrics=metrics)
    call: dict[str, Any] = {"scenario": scenario} if scenarios is None else {"scenarios": scenarios}
    call |= {"episodes": study.episodes, "seed": study.seed}
    call |= {name: value for name, value in {"bound": bound, "sweep": sweep}.items() if value} | overrides
    board = run_study(checked_study(study), partial(_call_text, call), Path(out) if out else None, engine)
    for caution in cautions(board.results):
        warnings.warn(caution, stacklevel=2)
    for key, failure in board.results.failures.items():
        error = agent_error(key, failure)
        if not study.suite:
            error.board = board
            raise error
        if not failure.refused:
            warnings.warn(f"{error}; that task scores 0", stacklevel=2)
            break
    return board


def _call_text(given: dict[str, Any], results: Results) -> str:
    """The call that gives the whole board, as the report shows it."""
    study = results.study
    given = given | {"metrics": results.header["metrics"]} if results.metrics else given
    arguments = [f"{key}={_shown(plain(value))}" for key, value in given.items()]
    agents = []
    for name, runs in study.methods.items():
        sources = [_source_text(study.sources[run]) for run in runs]
        listed = len(runs) > 1 and not study.entrants[runs[0]].stored
        agents.append(f"{name!r}: " + (f"[{', '.join(sources)}]" if listed else sources[0]))
    return f"vlc_experiments.evaluate({{{', '.join(agents)}}}, {', '.join(arguments)})"


def _source_text(source: Any) -> str:
    is_named = all(source.values()) if isinstance(source, dict) else source is not None
    return repr(source) if is_named else "..."


def _shown(value: Any) -> str:
    """`repr`, with a function's name for the function, and dots for a long array."""
    if isinstance(value, Scenario):
        return _shown({key: plain(each) for key, each in value if not same(each, Scenario.model_fields[key].default)})
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key!r}: {_shown(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[...]" if len(text := f"[{', '.join(map(_shown, value))}]") > _LONGEST_SHOWN else text
    return repr(name_of(value) if callable(value) else value)


def run_study(
    study: Study,
    command: Callable[[Results], str],
    folder: Path | None,
    engine: Engine,
    on_open: Callable[[Results], None] = lambda _: None,
) -> Board:
    """Play a checked study. Every file is safe by the time that this returns."""
    with ExitStack() as stack:
        opened = None
        if folder:
            stack.enter_context(claimed(folder, RUN_FILE, (JOURNAL_FILE, *TABLE_FILES)))
            opened = OpenFolder(folder, study, command)
        results = opened.results if opened else Results(study, new_header(study))
        on_open(results)
        with progress_bars() as stage:
            advance = stage("Episodes", results.study.n_episodes)
            advance(len(finished(results)))
            play_missing(results, engine, advance, opened.journal if opened else None)
        board = Board(results)
        if opened and folder:
            with PROCESS_STATE:  # Matplotlib's settings are global too
                if opened.finish():
                    board.write(folder)
                else:
                    board.write_failures(folder)
                    warnings.warn(f"{folder} keeps its earlier scores, since some of the new ones failed", stacklevel=2)
    return board
