"""Tunes each `baseline-*` recipe with the budget of its rivals, and prints the keys to put in it. It needs Optuna.

A trial trains for about half a minute, and scores its last policy on the validation seeds.
"""

import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import optuna

from sizes import size
from vlc_agents.interface import FEATURES
from vlc_experiments.training.recipe import load_recipe
from vlc_experiments.training.trainer import train

TRIALS, RANDOM_TRIALS = size(12, 1), 6
TRIAL_STEPS = {
    "baseline-ppo": 288_000,
    "baseline-ppo-schedule": 384_000,
    "baseline-maskable-ppo": 288_000,
    "baseline-sac": 86_400,
    "baseline-td3": 115_200,
    "baseline-delay-ppo": 720_000,
    "baseline-features-sac": 96_000,
    "baseline-features-td3": 168_000,
    "baseline-features-ppo-room": 216_000,
}
TUNING_SEED = 100  # the reported runs use seeds 0 to 4


def on_raw_rows(trial: optuna.Trial) -> dict[str, Any]:
    keys: dict[str, Any] = {
        "normalize": trial.suggest_categorical("normalize", [False, True]),
        "gamma": trial.suggest_categorical("gamma", [0.0, 0.5, 0.9, 0.99]),
        "learning_rate": trial.suggest_float("learning_rate", 1e-4, 3e-3, log=True),
        "reward": trial.suggest_categorical("reward", ["dpp", "esr"]),
    }
    return keys | {"guarantee_weight": 1000} if keys["reward"] == "esr" else keys


def on_features(name: str, trial: optuna.Trial) -> dict[str, Any]:
    """The step size, the scale of the reward, and the amount of exploration in each algorithm's own terms."""
    keys = {
        "learning_rate": trial.suggest_float("learning_rate", 5e-4, 6e-3, log=True),
        "reward_scale": trial.suggest_float("reward_scale", 0.01, 0.3, log=True),
    }
    if name.endswith("sac"):
        return keys | {"entropy_weight": trial.suggest_float("entropy_weight", 1e-3, 0.1, log=True)}
    return keys | dict.fromkeys(("action_std", "precoder_std"), trial.suggest_float("std", 0.15, 1.0, log=True))


def score_mbps(name: str, trial: optuna.Trial) -> float:
    keys = on_features(name, trial) if load_recipe(name).settings()["env"] == FEATURES else on_raw_rows(trial)
    steps = size(TRIAL_STEPS[name], 3)
    recipe = load_recipe(
        name, **keys, seed=TUNING_SEED, steps=steps, eval_interval=steps // 3, eval_episodes=size(50, 1)
    )
    with tempfile.TemporaryDirectory() as folder:
        last = train(recipe, Path(folder), lambda *_: lambda count: None, lambda row: None)[-1]
    trial.set_user_attr("seconds", last["elapsed_s"])
    return last["guaranteed_esr_bps"] / 1e6


if __name__ == "__main__":
    for name in sys.argv[1:] or size(list(TRIAL_STEPS), ["baseline-delay-ppo"]):
        sampler = optuna.samplers.TPESampler(n_startup_trials=RANDOM_TRIALS, seed=0)
        study = optuna.create_study(direction="maximize", sampler=sampler)
        study.optimize(partial(score_mbps, name), TRIALS)
        print(name, study.best_params, f"{study.best_value:.1f} Mbit/s", study.best_trial.user_attrs, flush=True)
