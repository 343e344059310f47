"""The rooms that the generalist trains in: named scenarios, and random ones."""

from typing import Any

import gymnasium as gym
import numpy as np

from vlc_env import Scenario
from vlc_env.config.random_rooms import draw_needs, draw_room
from vlc_env.simulation.rooms import Rooms


def room_with_effects(rng: np.random.Generator, index: int) -> Scenario:
    """A random room. Its index picks its mix of effects."""
    keys = draw_room(rng)
    hidden = int(rng.integers(1, 9))
    if index % 4 != 2:
        keys["hidden_eavesdroppers"] = hidden
    if index % 4 != 1:
        keys |= {"bounces": "all", "leftover_interference": True}
    if index % 3 != 2:
        keys |= {"guarantee": "delay", "traffic": "poisson", "delay_bound_slots": int(rng.integers(8, 17))}
        keys |= draw_needs(rng)
    return Scenario(**keys)


def new_batch(scenario: Scenario, count: int) -> tuple[Any, Rooms]:
    """A batch, and its state."""
    envs: Any = gym.make_vec("SecureVLC-v0", count, scenario=scenario, threads=1)
    envs.reset(seed=0)  # only to place the rooms: every use starts with a seed of its own
    return envs, envs.envs[0].core("training").rooms
