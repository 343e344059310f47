"""Stable-Baselines3's PPO and DQN with their default networks, on `paper`: `python experiments/plain_references.py`.

Each is trained once for every id and reward that it can take. The pair that is best on the validation seeds is trained
with two more seeds, and those three models are scored on the benchmark's 100 episodes.
"""

import itertools
from typing import Any

import torch
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

from vlc_env.sb3 import SecureVLCVecEnv
from vlc_experiments import evaluate
from vlc_experiments.training.recipe import TRAINING_SEED, VALIDATION_SEED

PICK = "SecureVLCPick-v0"
IDS = {"PPO": ("SecureVLC-v0", "SecureVLCSchedule-v0", PICK), "DQN": (PICK,)}
STEPS = 480_000


def train(algorithm: str, env_id: str, reward: str, seed: int) -> Any:
    # A pick is a fifth of a slot, so it is discounted less.
    gamma, settings = 0.85 if env_id == PICK else 0.5, {"reward": reward}
    batch = make_vec_env(PICK, 16, env_kwargs=settings) if env_id == PICK else SecureVLCVecEnv(env_id, 16, **settings)
    envs = VecNormalize(batch, norm_obs=False, gamma=gamma)
    common: dict[str, Any] = {"gamma": gamma, "seed": seed, "learning_rate": lambda left: 1e-3 * left}
    if algorithm == "PPO":
        model: Any = PPO("MlpPolicy", envs, n_steps=300, batch_size=480, n_epochs=5, **common)
    else:
        model = DQN("MlpPolicy", envs, buffer_size=200_000, batch_size=128, train_freq=1, **common)
    envs.seed(TRAINING_SEED + 16 * seed)
    return model.learn(STEPS)


if __name__ == "__main__":
    torch.set_num_threads(1)
    finalists = {"lyapunov": "lyapunov"}
    for algorithm, ids in IDS.items():
        choices = {" ".join(pair): pair for pair in itertools.product(ids, ("dpp", "esr"))}
        models = {name: train(algorithm, *pair, seed=0) for name, pair in choices.items()}
        validation = evaluate(models, seed=VALIDATION_SEED)
        print(f"{algorithm} on the validation seeds\n\n{validation.to_markdown()}", flush=True)
        best = validation.rows[0]["agent"]
        for seed in range(3):
            finalists[f"{algorithm} {best}, {seed}"] = train(algorithm, *choices[best], seed) if seed else models[best]
    print(evaluate(finalists).to_markdown())
