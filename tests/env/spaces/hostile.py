"""Plays built-in agents on damaged observations. Run it where an index out of bounds raises an `IndexError`."""

import sys
import warnings

import gymnasium as gym
import numpy as np

import vlc_agents
from vlc_agents.registry import AGENTS
from vlc_env import InputError

ROOM = {"room_m": (4, 4, 2.5), "ap_grid": (2, 2), "n_users": 3, "wall_patch_m": (2, 1.25), "max_cell_aps": 3}
ROOM |= {"gain_threshold": 1e-5, "leftover_interference": True, "cell_formation": "agent", "episode_slots": 9}
ROOM |= {"guarantee": "delay", "traffic": "constant", "delay_bound_slots": 2, "report_delay_slots": 1}
VALUES = [-1e9, -1, -0.2, 0, 0.4, 0.7, 1, 1.2, 7.9, 1e9, np.nan, np.inf]


def damaged(observation, space, rng):
    """A few entries replaced: by anything, or by what the space allows."""
    places, spoilt = rng.integers(len(observation), size=rng.integers(1, 5)), observation.copy()
    spoilt[places] = rng.choice(VALUES, len(places)) if rng.random() < 0.5 else space.sample()[places]
    return spoilt


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    played = refused = 0
    for name in AGENTS:
        env, rng = gym.make("SecureVLC-v0", **ROOM), np.random.default_rng(0)
        agent, observation = vlc_agents.make(name, env), env.reset(seed=0)[0]
        env.observation_space.seed(0)
        for _ in range(int(sys.argv[1]) // (10 if name.startswith("lyapunov") else 1)):
            try:
                played += agent.act(damaged(observation, env.observation_space, rng)).shape == env.action_space.shape
            except InputError:
                refused += 1
    print(played, refused)
