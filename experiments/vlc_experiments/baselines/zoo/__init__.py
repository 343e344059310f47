"""The `baseline-*` recipes as RL Zoo hyperparameter files: one for each algorithm, as RL Zoo keeps them."""

from typing import Any, SupportsFloat

import gymnasium as gym


class ScaleReward(gym.RewardWrapper[Any, Any]):
    """A recipe's `reward_scale`. Gymnasium's own wrapper takes a function, which a YAML file cannot hold."""

    def __init__(self, env: gym.Env[Any, Any], scale: float) -> None:
        super().__init__(env)
        self._scale = scale

    def reward(self, reward: SupportsFloat) -> float:
        return self._scale * float(reward)
