"""The `baseline-*` recipes as RL Zoo hyperparameter files: one for each algorithm, as RL Zoo keeps them."""

from typing import Any, SupportsFloat

import gymnasium as gym
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvObs, VecEnvStepReturn


class ScaleReward(gym.Wrapper[Any, Any, Any, Any]):
    """A recipe's `reward_scale`. Gymnasium's own wrapper takes a function, which a YAML file cannot hold.

    It is no `RewardWrapper`, whose method `reward` would hide the environment's setting of that name.
    """

    def __init__(self, env: gym.Env[Any, Any], scale: float) -> None:
        super().__init__(env)
        self._scale = scale

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, self._scale * float(reward), terminated, truncated, info


class VecScaleReward(VecEnvWrapper):
    """The same above `PerUserVecEnv`, which refuses changed rewards beneath it."""

    is_transparent = True  # it changes nothing that a model sees or does

    def __init__(self, venv: VecEnv, scale: float) -> None:
        super().__init__(venv)
        self._scale = scale

    def reset(self) -> VecEnvObs:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        return observations, self._scale * rewards, dones, infos
