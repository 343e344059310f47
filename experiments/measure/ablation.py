"""What each part of learning on the features id is worth, on `paper`, with the settings of the tutorial."""

import sys
from typing import Any

import gymnasium as gym
import torch
from stable_baselines3 import PPO

from learned import RIVALS, print_ratios
from sizes import size
from vlc_agents import Policy
from vlc_agents.interface import FEATURES, FULL
from vlc_env.sb3 import PerUserVecEnv
from vlc_experiments import evaluate
from vlc_experiments.training.recipe import TRAINING_SEED

ROOMS, STEPS, SEEDS = 32, size(600_000, 0), size(3, 1)
# Each has its id, the keywords of its environment, and its share of the rivals' rewards.
VARIANTS: dict[str, tuple[str, dict[str, Any], float]] = {
    "everything": (FEATURES, {}, 1),
    "raw rows": (FULL, {"reward": "shaped"}, 1),
    "no rivals' rewards": (FEATURES, {}, 0),
    "no shaping": (FEATURES, {"reward": "esr", "guarantee_weight": 0}, 1),
}


def trained(name: str, seed: int) -> Policy:
    env_id, keys, rival_share = VARIANTS[name]
    envs = PerUserVecEnv(gym.make_vec(env_id, ROOMS, threads=1, **keys), rival_share)
    settings: dict[str, Any] = {"gamma": 0, "n_steps": 25, "batch_size": 2_000, "n_epochs": 3, "learning_rate": 2e-3}
    torch.manual_seed(seed)
    model = PPO("MlpPolicy", envs, **settings)
    envs.seed(TRAINING_SEED + ROOMS * seed)
    return Policy(model.learn(STEPS), env_id, batched=True)


if __name__ == "__main__":
    torch.set_num_threads(1)
    methods = {name: [trained(name, seed) for seed in range(SEEDS)] for name in sys.argv[1:] or VARIANTS}
    print_ratios(evaluate(methods | {name: name for name in RIVALS}, episodes=size(100, 1)), RIVALS)
