"""The rooms that the generalist trains in: the suite's tasks other than `hall`, and random ones."""

from typing import Any

import gymnasium as gym
import numpy as np

from vlc_env import Scenario, load_scenario
from vlc_env.simulation.rooms import Rooms


def random_scenario(rng: np.random.Generator, index: int) -> Scenario:
    """A room of another size, with jittered APs and other needs. Its index picks its mix of effects."""
    along_x, along_y = rng.integers(5, 11, 2)
    pitch_m, height_m = rng.uniform(1.8, 2.3), rng.uniform(2.4, 3.0)
    grid = (
        np.indices((along_x, along_y)).reshape(2, -1).T + 0.5 + rng.uniform(-0.25, 0.25, (along_x * along_y, 2))
    ) * pitch_m
    keys: dict[str, Any] = {
        "room_m": (along_x * pitch_m, along_y * pitch_m, height_m),
        "receiver_height_m": height_m - rng.uniform(1.8, 2.2),
        "ap_positions_m": np.column_stack([grid, height_m - rng.uniform(0, 0.2, len(grid))]),
        "wall_reflectance": rng.uniform(0.3, 0.85, 4),
        "floor_reflectance": rng.uniform(0.1, 0.4),
        "ceiling_reflectance": rng.uniform(0.5, 0.85),
        "n_users": int(np.clip(along_x * along_y * rng.uniform(0.12, 0.24), 4, 16)),
        "unblocked_probability": rng.uniform(0.65, 0.85),
        "episode_slots": int(rng.choice([150, 250])),
        "hidden_eavesdroppers": int(rng.integers(1, 9)) * (index % 4 != 2),
    }
    if index % 4 != 1:
        keys |= {"bounces": "all", "leftover_interference": True}
    if index % 3 != 2:
        keys |= {"guarantee": "delay", "traffic": "poisson", "delay_bound_slots": int(rng.integers(8, 17))}
        keys |= {"qos_exponent": 10 ** rng.uniform(-8.5, -7.7), "effective_bandwidth_bps": rng.uniform(1e6, 4e6)}
    return load_scenario(**keys)


def new_batch(scenario: Scenario, count: int) -> tuple[Any, Rooms]:
    """A batch that pays the gain in ESR and charges for missed guarantees, and its state."""
    settings: dict[str, Any] = {"reward": "esr", "guarantee_weight": 0, "cost": "guarantee", "threads": 1}
    envs: Any = gym.make_vec("SecureVLC-v0", count, scenario=scenario, **settings)
    envs.reset(seed=0)  # only to place the rooms: every use starts with a seed of its own
    return envs, envs.envs[0].core("training").rooms
