"""Tunes each `baseline-*` recipe with the same budget, and prints the keys to put in it. It needs Optuna.

A trial trains for about half a minute, and scores its last policy on the validation seeds.
"""

import sys
import tempfile
from functools import partial
from pathlib import Path

import optuna

from vlc_experiments.training.recipe import load_recipe
from vlc_experiments.training.trainer import train

TRIALS, RANDOM_TRIALS = 12, 6
TRIAL_STEPS = {"baseline-ppo": 288_000, "baseline-ppo-schedule": 384_000, "baseline-maskable-ppo": 288_000}
TRIAL_STEPS |= {"baseline-sac": 86_400, "baseline-td3": 115_200}
TUNING_SEED = 100  # the reported runs use seeds 0 to 4


def score_mbps(name: str, trial: optuna.Trial) -> float:
    keys = {
        "normalize": trial.suggest_categorical("normalize", [False, True]),
        "gamma": trial.suggest_categorical("gamma", [0.0, 0.5, 0.9, 0.99]),
        "learning_rate": trial.suggest_float("learning_rate", 1e-4, 3e-3, log=True),
        "reward": trial.suggest_categorical("reward", ["dpp", "esr"]),
    }
    recipe = load_recipe(
        name,
        **keys,
        seed=TUNING_SEED,
        steps=TRIAL_STEPS[name],
        eval_interval=TRIAL_STEPS[name] // 3,
        eval_episodes=50,
        guarantee_weight=1000,
    )
    with tempfile.TemporaryDirectory() as folder:
        last = train(recipe, Path(folder), lambda *_: lambda count: None, lambda row: None)[-1]
    trial.set_user_attr("seconds", last["elapsed_s"])
    return last["guaranteed_esr_bps"] / 1e6


if __name__ == "__main__":
    for name in sys.argv[1:] or TRIAL_STEPS:
        sampler = optuna.samplers.TPESampler(n_startup_trials=RANDOM_TRIALS, seed=0)
        study = optuna.create_study(direction="maximize", sampler=sampler)
        study.optimize(partial(score_mbps, name), TRIALS)
        print(name, study.best_params, f"{study.best_value:.1f} Mbit/s", study.best_trial.user_attrs, flush=True)
