"""Tunes each `baseline-*` recipe with the same budget, and prints the keys to put in it. It needs Optuna.

A trial trains for a sixth of the recipe's steps, and scores its last policy on the validation seeds.
"""

import sys
import tempfile
from pathlib import Path
from typing import Any

import optuna

from vlc_experiments.training.recipe import load_recipe, named_recipes
from vlc_experiments.training.trainer import train

TRIALS, RANDOM_TRIALS = 12, 6
TUNING_SEED = 100  # the reported runs use seeds 0 to 4


def score_mbps(name: str, trial: optuna.Trial) -> float:
    whole: Any = load_recipe(name)
    keys = {
        "normalize": trial.suggest_categorical("normalize", [False, True]),
        "gamma": trial.suggest_categorical("gamma", [0.0, 0.5, 0.9, 0.99]),
        "learning_rate": trial.suggest_float("learning_rate", 1e-4, 3e-3, log=True),
        "reward": trial.suggest_categorical("reward", ["dpp", "esr"]),
    }
    recipe = load_recipe(name, **keys, seed=TUNING_SEED, steps=whole.steps // 6, eval_interval=whole.steps // 18)
    with tempfile.TemporaryDirectory() as folder:
        last = train(recipe, Path(folder), lambda *_: lambda count: None, lambda row: None)[-1]
    trial.set_user_attr("seconds", last["elapsed_s"])
    return last["guaranteed_esr_bps"] / 1e6


if __name__ == "__main__":
    for name in sys.argv[1:] or [each for each in named_recipes() if each.startswith("baseline-")]:
        sampler = optuna.samplers.TPESampler(n_startup_trials=RANDOM_TRIALS, seed=0)
        study = optuna.create_study(direction="maximize", sampler=sampler)
        study.optimize(lambda trial, name=name: score_mbps(name, trial), TRIALS)  # type: ignore[misc]
        print(name, study.best_params, f"{study.best_value:.1f} Mbit/s", study.best_trial.user_attrs, flush=True)
