"""The manual's tables of learned agents and of formed cells, and the runs that the package stores.

    python experiments/measure/learned.py [suite] [cells] [stored]

It trains any run that is not yet in `runs/`, which takes hours for all of them. `stored` trains only the recipes
whose file is missing from the package, so delete a file to make it again.
"""

import csv
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np

from ablation import trained
from sizes import IMAGES, parts, size
from vlc_env import load_scenario
from vlc_experiments import evaluate, plot_curves
from vlc_experiments.benchmark.ranking import SCORE
from vlc_experiments.benchmark.stored_runs import EPISODES, FOLDER, MARK, write_runs
from vlc_experiments.style import house_style, new_figure
from vlc_experiments.training.recipe import VALIDATION_SEED, load_recipe, named_recipes

PAPERS = {name: name for name in size(("lyapunov", "lyapunov-tuned"), ("pf",))}
SCENARIOS = {  # of the recipes that are not scored on `paper`
    "baseline-delay-ppo": "paper-delay",
    "baseline-outage-ppo": "outage",
    "baseline-outage-walk-ppo": "outage-walk",
}
TINY_RUN = ["--set=steps=1", "--set=n_envs=1", "--set=eval_episodes=1"]


def curve_of(folder: str) -> list[dict[str, float]]:
    with Path(folder, "curves.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    return [
        {"steps": int(row["steps"]), "elapsed_s": round(float(row["elapsed_s"]))}
        | {name: float(row.get(f"paper_{name}", row[name])) for name in (SCORE, "mean_esr_bps", "guarantees_met")}
        for row in rows
    ]


def runs_of(recipe: str, seeds: int = 5) -> list[str]:
    folders = [f"runs/{recipe}-{seed}" for seed in range(size(seeds, 1))]
    for seed, folder in enumerate(folders):
        steps = size(load_recipe(recipe).steps, 1)  # type: ignore[union-attr]
        if not Path(folder, "curves.csv").exists() or curve_of(folder)[-1]["steps"] < steps:
            words = ["train", recipe, "--seed", str(seed), *size([], TINY_RUN)]
            subprocess.run([sys.executable, "-m", "vlc_experiments", *words], check=True)
    return folders


def stored() -> None:
    recipes = ["ppo-reward", *(name for name in named_recipes() if name.startswith("baseline-"))]
    for recipe in (recipe for recipe in recipes if not (FOLDER / f"{recipe}.npz").exists()):
        scenario = SCENARIOS.get(recipe, "paper")
        results = evaluate({recipe: (folders := runs_of(recipe))}, scenario, EPISODES, jobs=1).results
        episodes = [[results.scores[0, run, seed] for seed in range(EPISODES)] for run in results.study.agents]
        with (size(FOLDER, Path()) / f"{recipe}.npz").open("wb") as file:
            write_runs(file, curves := list(map(curve_of, folders)), episodes, scenario)
        print(f"{recipe}: {curves[0][-1]['steps']:,} steps, at most {max(each[-1]['elapsed_s'] for each in curves)} s")
    methods = {recipe: MARK + recipe for recipe in recipes if recipe not in SCENARIOS}
    # In one job, since a new worker would see that the package has changed.
    held = {"baseline-delay-ppo": "@baseline-delay-ppo"}
    print(evaluate(held | PAPERS, "paper-delay", size(EPISODES, 1), jobs=1).to_markdown())
    print(evaluate(methods | PAPERS, episodes=size(EPISODES, 1), jobs=1).to_markdown())
    levels = {row["agent"]: row[SCORE] for row in evaluate(PAPERS, episodes=size(30, 1), seed=VALIDATION_SEED).rows}
    with house_style():
        figure, (axes,) = new_figure(size=(7, 4))
        plot_curves(methods, levels, ax=axes)
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
        figure.savefig(IMAGES / "learning-curves.png", dpi=130)


def suite() -> None:
    board = evaluate(
        {"ppo-reward": runs_of("ppo-reward")} | PAPERS, "suite", size(None, 1), out="results/ppo-reward-suite"
    )
    print(board.to_markdown())
    for task in ("paper", "dense", "deadline"):
        # The suite's own episodes are few, so these are others, which nothing was chosen on either.
        fresh = evaluate({"ppo-reward": runs_of("ppo-reward")} | PAPERS, task, size(100, 1), seed=3_000_000)
        print(fresh.to_markdown(), *(f"{rival}: {fresh.compare('ppo-reward', rival)}\n" for rival in PAPERS))


def cells() -> None:
    agents: dict[str, Any] = {name: name for name in ("cell-planner", "strongest", "planner", *PAPERS)}
    agents |= {"cell-learner": runs_of("cell-learner", 3)}
    for scenario, episodes in (("cells", 100), ("crowd", 50)):
        steps, seeds = size((2_000_000, 3), (0, 1))
        agents["the README's PPO"] = [trained("everything", seed, steps, scenario) for seed in range(seeds)]
        board = evaluate(agents, load_scenario(scenario, **size({}, {"episode_slots": 2})), size(episodes, 1))
        print(f"\n| `{scenario}` | Mbit/s | Over `planner` [95%] | Met | ms a decision |\n|---|---|---|---|---|")
        for row in board.rows:
            ratio = "{:.2f} [{:.2f}, {:.2f}]".format(*board.compare(row["agent"], "planner"))
            figures = (
                f"{row[SCORE] / 1e6:.1f} | {ratio} | {row['guarantees_met']:.1%} | {row['decision_time_s'] * 1e3:.2f}"
            )
            print(f"| `{row['agent']}` | {figures} |")
        for method in ("cell-learner", "the README's PPO"):
            print(f"{method}, by seed:", np.round(board.scores(method).mean(axis=1) / 1e6, 1))
        print("cell-learner over cell-planner:", board.compare("cell-learner", "cell-planner"))


if __name__ == "__main__":
    for part in parts({"suite": suite, "cells": cells, "stored": stored}):
        part()
