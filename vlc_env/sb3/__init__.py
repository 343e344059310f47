"""Stable-Baselines3 `VecEnv`s, with an entry for each room or for each user. Importing this loads torch."""

from vlc_env.sb3.per_user import PerUserVecEnv
from vlc_env.sb3.rooms import SecureVLCVecEnv

__all__ = ["PerUserVecEnv", "SecureVLCVecEnv"]
