"""What each part of learning from reward alone is worth, on `paper`, with the settings of the README's example."""

import sys
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.vec_env import VecEnvWrapper

from sizes import size
from vlc_agents import Policy
from vlc_agents.torch import UserFeatures
from vlc_env.sb3 import PerUserVecEnv
from vlc_experiments import evaluate
from vlc_experiments.training.recipe import TRAINING_SEED

USERS, WIDTH, STEPS, SEEDS = 10, 64, size(800_000, 0), size(3, 1)


class Passing(VecEnvWrapper):
    def reset(self) -> Any:
        return self.shown(self.venv.reset())

    def step_wait(self) -> Any:
        observations, rewards, dones, infos = self.venv.step_wait()
        return self.shown(observations), self.paid(rewards), dones, infos

    def shown(self, observations: Any) -> Any:
        return observations

    def paid(self, rewards: Any) -> Any:
        return rewards


class Summed(Passing):
    """Pays every user its room's whole reward."""

    def paid(self, rewards: Any) -> Any:
        return np.repeat(rewards.reshape(-1, USERS).sum(axis=1), USERS)


class Numbered(Passing):
    """Ends each row with its user's number."""

    def __init__(self, venv: Any) -> None:
        super().__init__(venv, gym.spaces.Box(-np.inf, np.inf, (venv.observation_space.shape[0] + 1,)))

    def shown(self, observations: Any) -> Any:
        return np.column_stack([observations, np.arange(self.num_envs) % USERS]).astype(np.float32)


class OwnLayers(BaseFeaturesExtractor):
    """Two layers for each user. Only that user's block of the output is not 0, so the last layer is its own too."""

    def __init__(self, space: Any) -> None:
        super().__init__(space, USERS * WIDTH)
        nn = torch.nn
        inputs = space.shape[0] - 1
        stacks = (
            nn.Sequential(nn.Linear(inputs, WIDTH), nn.Tanh(), nn.Linear(WIDTH, WIDTH), nn.Tanh()) for _ in range(USERS)
        )
        self.stacks = nn.ModuleList(stacks)

    def forward(self, rows: torch.Tensor) -> torch.Tensor:
        out = torch.zeros(len(rows), USERS, WIDTH)
        for user, stack in enumerate(self.stacks):
            own = (rows[:, -1] == user).nonzero()[:, 0]
            out[own, user] = stack(rows[own, :-1])
        return out.flatten(1)


class RawRows(UserFeatures):
    """The same rewards, but the environment's own rows of observation and action."""

    def __init__(self, venv: Any) -> None:
        super().__init__(venv)
        self.observation_space = venv.observation_space
        self.action_space = venv.action_space

    def step_async(self, actions: Any) -> None:
        self.venv.step_async(actions)

    def _features_of(self, rows: Any) -> Any:
        super()._features_of(rows)
        return rows


APART = {"features_extractor_class": OwnLayers, "share_features_extractor": False, "net_arch": []}
# Each has its wrappers, its guarantee_weight and its policy's arguments.
VARIANTS: dict[str, tuple[Callable[[Any], Any], float, dict[str, Any]]] = {
    "everything": (UserFeatures, 1_500, {}),
    "own reward only": (lambda users: UserFeatures(users, solidarity=0), 1_500, {}),
    "summed reward": (lambda users: Summed(UserFeatures(users, solidarity=0)), 1_500, {}),
    "no shared weights": (lambda users: Numbered(UserFeatures(users)), 1_500, APART),
    "no features": (RawRows, 1_500, {}),
    "no multiplier": (lambda users: UserFeatures(users, pricing=False), 0, {}),
}


def trained(name: str, seed: int, steps: int = STEPS, scenario: str = "paper") -> Policy:
    wrap, weight, design = VARIANTS[name]
    rooms = gym.make_vec("SecureVLC-v0", 32, scenario=scenario, reward="esr", guarantee_weight=weight, threads=1)
    envs = wrap(PerUserVecEnv(rooms))
    torch.set_num_threads(1)
    settings: dict[str, Any] = {"gamma": 0, "n_steps": 25, "batch_size": 2_000, "n_epochs": 3, "learning_rate": 2e-3}
    model = PPO("MlpPolicy", envs, seed=seed, policy_kwargs=dict(design), **settings)
    envs.seed(TRAINING_SEED + 32 * seed)
    return Policy(model.learn(steps), vec_wrap=lambda venv: wrap(PerUserVecEnv(venv)))


if __name__ == "__main__":
    methods: dict[str, Any] = {
        name: [trained(name, seed) for seed in range(SEEDS)] for name in sys.argv[1:] or VARIANTS
    }
    methods |= {
        "untrained": trained("everything", 0, steps=0),
        "lyapunov": "lyapunov",
        "lyapunov-tuned": "lyapunov-tuned",
    }
    print(evaluate(methods, episodes=size(50, 1), episode_slots=size(150, 3)).to_markdown())
