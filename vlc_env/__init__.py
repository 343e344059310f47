"""Secure, delay-guaranteed scheduling in visible-light networks. Importing this registers the environments."""

from typing import Any

import gymnasium

from vlc_env.cell import best_precoder, secrecy_rate
from vlc_env.channel import channel_gains
from vlc_env.config.loading import load_scenario
from vlc_env.config.random_rooms import random_scenario
from vlc_env.config.scenario import Scenario
from vlc_env.errors import InputError
from vlc_env.simulation.record import Slot
from vlc_env.spaces.action import pack_action
from vlc_env.spaces.observation import Observation, decode_observation

__all__ = [
    "InputError",
    "Observation",
    "Scenario",
    "Slot",
    "best_precoder",
    "channel_gains",
    "decode_observation",
    "load_scenario",
    "pack_action",
    "random_scenario",
    "secrecy_rate",
]

# The environments check the order of calls themselves. With no wrapper, their attributes and `spec` are the live ones.
_BARE: dict[str, Any] = {"order_enforce": False, "disable_env_checker": True}
for _name in ("SecureVLC", "SecureVLCSchedule", "SecureVLCFeatures"):
    gymnasium.register(
        f"{_name}-v0",
        entry_point=f"vlc_env.envs.single:{_name}Env",
        vector_entry_point=f"vlc_env.envs.vector:{_name}VectorEnv",
        **_BARE,
    )
gymnasium.register("SecureVLCPick-v0", entry_point="vlc_env.envs.single:SecureVLCPickEnv", **_BARE)
