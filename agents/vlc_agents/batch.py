"""Plays a batch of environments with an agent for each."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.wrappers import vector

from vlc_agents.interface import Agent, Env, is_transparent
from vlc_env import InputError
from vlc_env.errors import finite_array, whole_number
from vlc_env.values import plain

_ONLY_WATCHING = vector.RecordEpisodeStatistics, vector.DictInfoToList


def is_batch(env: Any) -> bool:
    """A Gymnasium `VectorEnv`, or a Stable-Baselines3 `VecEnv`."""
    return isinstance(env, VectorEnv) or hasattr(env, "step_wait")


def sub_environments(envs: Any) -> list[Env]:
    while isinstance(envs, VectorWrapper) and is_transparent(envs, _ONLY_WATCHING):
        envs = envs.env
    if hasattr(envs, "step_wait"):  # so Stable-Baselines3 is loaded
        from vlc_agents.sb3.stack import beneath_recorders

        envs = beneath_recorders(envs)
    own = vars(vars(envs).get("batch", envs))  # a `SecureVLCVecEnv` keeps its environments in a batch
    if "envs" not in own:
        raise InputError(
            f"env: an agent reads each sub-environment's own rows, which {type(envs).__name__} may change or keep in "
            'other processes; make it for, and play it in, a plain batch such as gym.make_vec("SecureVLC-v0", n)'
        )
    return list(own["envs"])


class BatchAgent:
    """Takes and returns batches. Each row is what that sub-environment's own agent gives."""

    def __init__(self, agents: list[Agent]) -> None:
        self.agents = agents

    def reset(self, seed: int | Sequence[int | None] | None = None) -> None:
        """Agent i gets seed + i, or the i-th of a list, as the environments do."""
        seeds = plain(seed)
        count = len(self.agents)
        if seeds is None:
            seeds = [None] * count
        elif not isinstance(seeds, Sequence):
            seeds = [whole_number("seed", seeds, 0) + index for index in range(count)]
        if len(seeds) != count:
            raise InputError(f"seed: has {len(seeds)} entries, but num_envs is {count}")
        for agent, own in zip(self.agents, seeds, strict=True):
            agent.reset(seed=own)

    def act(self, observation: Any) -> Any:
        rows = finite_array("observation", observation).astype(np.float32)
        if rows.ndim != 2 or len(rows) != len(self.agents):
            raise InputError(f"observation: needs a row for each of {len(self.agents)} environments, not {rows.shape}")
        return np.stack([agent.act(row) for agent, row in zip(self.agents, rows, strict=True)])
