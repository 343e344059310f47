"""Steps an environment through a user's Stable-Baselines3 `VecEnv` wrappers."""

from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, VecEnvWrapper, VecNormalize

from vlc_agents.interface import Env
from vlc_env import InputError
from vlc_env.sb3 import PerUserVecEnv


class ThroughVecEnv(gym.Wrapper[Any, Any, Any, Any]):
    """`vec_wrap(DummyVecEnv([env]))` with Gymnasium's interface. With `single`, a batch of one is unpacked."""

    def __init__(self, env: Env, vec_wrap: Callable[[Any], Any], single: bool) -> None:
        super().__init__(env)
        self.venv = venv = vec_wrap(DummyVecEnv([lambda: env]))
        if not isinstance(venv, VecEnv):
            raise InputError(f"vec_wrap: must return a wrapper around the VecEnv that it is given, not {venv!r}")
        for layer in self._layers():
            if isinstance(layer, VecNormalize):
                layer.training = False
        self.observation_space = venv.observation_space
        self.action_space = venv.action_space
        self.entries = venv.num_envs
        self._single = single and venv.num_envs == 1

    def vec_wrapper_names(self) -> list[str]:
        return [type(layer).__name__ for layer in self._layers()]

    def _layers(self) -> list[Any]:
        """From the innermost out."""
        layers: list[Any] = [self.venv]
        while isinstance(layers[0], VecEnvWrapper | PerUserVecEnv):
            layers.insert(0, layers[0].batches[0] if isinstance(layers[0], PerUserVecEnv) else layers[0].venv)
        return layers[1:]

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        self.venv.seed(seed)
        return self._shown(self.venv.reset()), {}

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        actions = np.reshape(np.asarray(action), (self.venv.num_envs, *(self.action_space.shape or ())))
        observations, _, dones, _ = self.venv.step(actions)
        return self._shown(observations), 0.0, bool(dones[0]), bool(dones[0]), {}

    def action_masks(self) -> Any:
        return self._shown(np.stack(self.venv.env_method("action_masks")))

    def _shown(self, batch: Any) -> Any:
        if not self._single:
            return batch
        return {key: values[0] for key, values in batch.items()} if isinstance(batch, dict) else batch[0]
