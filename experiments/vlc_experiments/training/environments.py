"""The `VecEnv` that a recipe trains in."""

from collections import Counter
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, VecEnvWrapper, VecNormalize
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from vlc_agents.interface import PICK
from vlc_env.arrays import Floats32
from vlc_env.sb3 import PerUserVecEnv, SecureVLCVecEnv
from vlc_experiments.training.recipe import Recipe


class _Joined(VecEnvWrapper):
    """One or more `VecEnv`s with the same spaces, side by side, with their rewards times a constant."""

    is_transparent = True  # it changes nothing that a model sees or does

    def __init__(self, parts: list[VecEnv], reward_scale: float) -> None:
        super().__init__(parts[0])
        self._parts = parts
        self._reward_scale = reward_scale
        self._edges = np.cumsum([0, *(part.num_envs for part in parts)])
        self.num_envs = int(self._edges[-1])

    def seed(self, seed: Any = None) -> list[int | None]:
        return [
            each for part, edge in zip(self._parts, self._edges, strict=False) for each in part.seed(seed + int(edge))
        ]

    def reset(self) -> Floats32:
        return np.concatenate([part.reset() for part in self._parts])

    def step_async(self, actions: Floats32) -> None:
        for part, own in zip(self._parts, np.split(actions, self._edges[1:-1]), strict=True):
            part.step_async(own)

    def step_wait(self) -> VecEnvStepReturn:
        *arrays, infos = zip(*(part.step_wait() for part in self._parts), strict=True)
        observations, rewards, dones = map(np.concatenate, arrays)
        return observations, rewards * self._reward_scale, dones, [info for part in infos for info in part]


def training_env(recipe: Recipe) -> VecEnv:
    keys: dict[str, Any] = {"reward": recipe.reward}
    if recipe.reward in ("esr", "shaped"):
        keys["guarantee_weight"] = recipe.guarantee_weight
    parts: list[VecEnv] = []
    for scenario, share in Counter(recipe.scenarios).items():
        if recipe.env == PICK:
            parts.append(DummyVecEnv([lambda: gym.make(PICK, scenario=recipe.scenario, **keys)] * recipe.n_envs))
        else:
            parts.append(SecureVLCVecEnv(recipe.env, share * recipe.n_envs, scenario=scenario, threads=1, **keys))
    if recipe.policy == "shared":
        parts = [PerUserVecEnv(part) for part in parts]
    envs = _Joined(parts, recipe.reward_scale)
    return VecNormalize(envs, gamma=recipe.gamma) if recipe.normalize else envs
