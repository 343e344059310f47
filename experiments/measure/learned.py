"""The runs that the package stores, and the manual's tables and curves of learned agents.

    python experiments/measure/learned.py [store] [stored] [examples] [cells]

`store` trains the recipes whose file is missing from the package, which takes hours for all. Delete a file to make it
again. Runs that are already in `runs/` are not trained again.
"""

import csv
import json
import re
import runpy
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np

from sizes import IMAGES, parts, size
from vlc_agents import Policy
from vlc_agents.learned.policy import POLICY_FILE, StoredPolicy
from vlc_env import load_scenario
from vlc_experiments import evaluate, plot_curves
from vlc_experiments.benchmark.ranking import SCORE
from vlc_experiments.benchmark.stored_runs import FOLDER, MARK
from vlc_experiments.benchmark.study import DEFAULT_SEED
from vlc_experiments.style import house_style, new_figure
from vlc_experiments.suite.definition import suite_file
from vlc_experiments.training.recipe import VALIDATION_SEED, load_recipe
from vlc_experiments.training.validation import Validator

RIVALS = size(["lyapunov", "lyapunov-tuned"], ["pf"])
ROOT = Path(__file__).parents[2]
ON_PAPER = ["baseline-features-sac", "ppo-full", "baseline-graph-dpp", "baseline-ppo-schedule"]
ON_PAPER += ["baseline-maskable-ppo", "baseline-ppo", "baseline-sac"]
TASKS = {"baseline-delay-ppo": list(suite_file(3)["tasks"])} | {recipe: ["paper"] for recipe in ON_PAPER}
SEEDS = range(DEFAULT_SEED, DEFAULT_SEED + size(100, 1))
TINY_RUN = ["--set=steps=1", "--set=n_envs=1", "--set=eval_episodes=1"]


def curve_of(folder: Path) -> list[dict[str, float]]:
    with (folder / "curves.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    return [
        {"steps": int(row["steps"]), "elapsed_s": round(float(row["elapsed_s"]))}
        | {name: float(row[name]) for name in (SCORE, "mean_esr_bps", "guarantees_met")}
        for row in rows
    ]


def runs_of(recipe: str, task: str) -> list[Path]:
    folders = [Path("runs", f"{recipe}-{task}-{seed}") for seed in range(size(5, 1))]
    for seed, folder in enumerate(folders):
        steps = size(load_recipe(recipe).steps, 1)  # type: ignore[union-attr]
        if not (folder / "curves.csv").exists() or curve_of(folder)[-1]["steps"] < steps:
            words = ["train", recipe, f"--seed={seed}", f"--set=scenario={task}", f"--out={folder}"]
            subprocess.run([sys.executable, "-m", "vlc_experiments", *words, *size([], TINY_RUN)], check=True)
    return folders


def scores_of(folder: Path, task: str) -> list[dict[str, Any]]:
    agent = Validator(load_scenario(task), len(SEEDS), SEEDS[0]).as_agent(StoredPolicy.read(folder / POLICY_FILE))
    results = evaluate({"run": agent}, task, len(SEEDS), SEEDS[0]).results
    return [results.scores[0, "run", seed] for seed in SEEDS]


def write_runs(path: Path, curves: list[dict[str, Any]], scores: dict[str, list[list[dict[str, Any]]]]) -> None:
    """`curves` has each run's by scenario, and `scores` each scenario's by run and episode, as `Results` holds them."""
    arrays: dict[str, Any] = {}
    for task, runs in scores.items():
        flat = [[row | {f"users.{key}": each for key, each in row["users"].items()} for row in run] for run in runs]
        for key in sorted(flat[0][0].keys() - {"users", "fingerprint"}):
            arrays[f"{task}:{key}"] = np.array([[row[key] for row in run] for run in flat], np.float32)
    header = json.dumps({"format_version": 3, "seeds": [SEEDS.start, SEEDS.stop], "curves": curves})
    np.savez_compressed(path, allow_pickle=False, header=np.array(header), **arrays)


def store() -> None:
    for recipe, tasks in TASKS.items():
        if not (FOLDER / f"{recipe}.npz").exists():
            runs = {task: runs_of(recipe, task) for task in tasks}
            curves = [dict(zip(runs, map(curve_of, own), strict=True)) for own in zip(*runs.values(), strict=True)]
            scores = {task: [scores_of(folder, task) for folder in folders] for task, folders in runs.items()}
            write_runs(size(FOLDER, Path()) / f"{recipe}.npz", curves, scores)


def print_ratios(board: Any, rivals: list[str]) -> None:
    for row in board.rows:
        ratios = ("{:.2f} [{:.2f}, {:.2f}]".format(*board.compare(row["agent"], rival)) for rival in rivals)
        print(f"| `{row['agent']}` | {row[SCORE] / 1e6:.1f} | {' | '.join(ratios)} | {row['delay_kept']:.0%} |")


def stored() -> None:
    methods = [MARK + recipe for recipe in TASKS]
    print_ratios(evaluate(methods + RIVALS, episodes=len(SEEDS)), RIVALS)
    levels = {row["agent"]: row[SCORE] for row in evaluate(RIVALS, episodes=len(SEEDS), seed=VALIDATION_SEED).rows}
    with house_style():
        figure, (axes,) = new_figure(size=(7, 4))
        plot_curves({method.removeprefix(MARK): method for method in methods}, levels, ax=axes)
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
        figure.savefig(IMAGES / "learning-curves.png", dpi=130)


def readmes_learner() -> Any:
    """The README's own lines, up to its scoring. They give no seed, so each call is another run."""
    (block,) = (
        each
        for each in re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
        if "PPO(" in each
    )
    names: dict[str, Any] = {}
    training = block.partition("board = ")[0]
    exec(size(training, re.sub(r"learn\([\d_]+", "learn(1", training)), names)
    return Policy(names["model"], batched=True)


def one_file_ppo(seed: int) -> Policy:
    example = runpy.run_path(str(ROOT / "examples" / "ppo.py"))
    sys.argv = ["ppo.py", f"--seed={seed}", *size([], ["--steps=1"])]
    return Policy(example["train"](example["parse_arguments"]()).act, example["ENV_ID"], batched=True)


def examples() -> None:
    methods: dict[str, Any] = {
        "the README's learner": [readmes_learner() for _ in range(size(5, 1))],
        "examples/ppo.py": [one_file_ppo(seed) for seed in range(size(2, 1))],
    }
    print_ratios(evaluate(methods | {name: name for name in RIVALS}, episodes=len(SEEDS)), RIVALS)


def cells() -> None:
    agents = ["cell-planner", "cell-learner", "strongest", "planner", *RIVALS]
    print_ratios(evaluate(agents, "cells", len(SEEDS), episode_slots=size(150, 2)), ["planner"])


if __name__ == "__main__":
    for part in parts({"store": store, "stored": stored, "examples": examples, "cells": cells}):
        part()
