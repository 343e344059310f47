"""What `bench` and `suite` share: running a study into a folder, and saying what came of it."""

import itertools
import shlex
import shutil
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import typer

from vlc_env import InputError
from vlc_env.values import plain
from vlc_experiments.benchmark.checks import checked_study
from vlc_experiments.benchmark.results import Results
from vlc_experiments.benchmark.runner import Engine, finished
from vlc_experiments.benchmark.study import Study
from vlc_experiments.benchmark.worker import WorkerDied
from vlc_experiments.evaluation import run_study
from vlc_experiments.report.board import FAILURES_FILE, REPORT_FILE
from vlc_experiments.tracking import tracking, trial_values


@contextmanager
def resumable(folder: Path, caveat: str = "") -> Iterator[None]:
    try:
        yield
    except (KeyboardInterrupt, OSError, WorkerDied) as cause:
        interrupted = isinstance(cause, KeyboardInterrupt)
        print("Stopped." if interrupted else f"Error: {cause}", file=sys.stderr)
        print(f"Finished work is kept in {folder}; the same command carries on from there{caveat}.", file=sys.stderr)
        raise typer.Exit(130 if interrupted else 1) from None


def with_trial_values(given: dict[str, Any], wandb: bool) -> dict[str, Any]:
    """The keys of `--set`, and under a wandb sweep those of the trial, so that what is logged is what is played."""
    trial = trial_values() if wandb else {}
    for key in given.keys() & trial.keys():
        if plain(given[key]) != trial[key]:
            raise InputError(f"{key}: is {given[key]!r} here, but {trial[key]!r} in the sweep's trial; leave one out")
    return given | trial


def _command(words: list[str], listed: str, asked: Study, results: Results) -> str:
    """`listed` names the `asked` study's agents. The folder may hold earlier ones too, and earlier metrics."""
    study = results.study
    earlier = []
    for name, runs in study.methods.items():
        if name not in asked.methods:
            sources = [study.sources[run] for run in (runs[:1] if study.entrants[runs[0]].stored else runs)]
            earlier += [name] if sources == [name] else [f"{name}={source}" for source in sources]
    words = [
        *words,
        "--agents",
        ",".join([*earlier, listed]),
        "--episodes",
        str(study.episodes),
        "--seed",
        str(study.seed),
    ]
    for name, function in results.header["metrics"].items():
        words += ["--metric", f"{name}={function}"]
    return shlex.join(["securevlc", *words])


def run_and_show(study: Study, words: list[str], listed: str, out: Path | None, engine: Engine, wandb: bool) -> None:
    study = checked_study(study)
    folder = out or study.default_folder()
    trackers = []
    kept = []
    pairs = itertools.product(range(len(study.points)), study.agents)
    all_kept = not study.metrics and all(study.fingerprint(*pair) for pair in pairs)
    with resumable(folder, "" if all_kept else ", but plays your own code's episodes again"), ExitStack() as stack:

        def on_open(results: Results) -> None:
            kept.append(len(finished(results)))
            trackers.append(
                stack.enter_context(tracking(wandb, words[0], folder, results.study.settings(), x_axis="episode"))
            )

        board = run_study(study, partial(_command, words, listed, study), folder, engine, on_open)
        trackers[0].benchmark(board.results, board.rows)
        trackers[0].files("results", [folder / name for name in ("run.json", "episodes.csv", "users.csv", REPORT_FILE)])
    print(board.to_text(shutil.get_terminal_size().columns), end="\n\n")
    if kept[0]:
        print(f"{kept[0]} of {board.results.study.n_episodes} episodes were already in {folder}")
    print(f"Results and {REPORT_FILE} are in {folder}")
    if any(not (study.suite and failure.refused) for failure in board.results.failures.values()):
        print(f"Tracebacks are in {folder / FAILURES_FILE}")
        raise typer.Exit(1)
