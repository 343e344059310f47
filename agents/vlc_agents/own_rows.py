"""Keeps an agent that reads the environment's own rows from being played, in silence, on anything else."""

import warnings
import zlib
from typing import Any

import gymnasium as gym
import numpy as np

from vlc_agents.interface import (
    ONLY_WATCHING,
    PICK,
    Agent,
    Env,
    Factory,
    agent_rng,
    env_id_of,
    is_transparent,
    layers_of,
    scenario_of,
)
from vlc_env import InputError
from vlc_env.arrays import Floats32
from vlc_env.spaces.checks import require_in_space
from vlc_env.spaces.columns import FIXED
from vlc_env.spaces.observation import observation_format


def _refusal(who: str, wrappers: list[Env]) -> InputError:
    names = " or ".join(type(wrapper).__name__ for wrapper in wrappers)
    return InputError(
        f"{who} reads and writes the environment's own layout, which the wrapper {names} changes; "
        "make it for, and play it in, an environment without that wrapper"
    )


def require_plain(env: Env, who: str) -> None:
    """Refuse the wrappers that show a change before any step. `OnOwnRows` checks the rest as they run."""
    for wrapper in layers_of(env)[:-1]:
        inner: Any = wrapper.env  # type: ignore[attr-defined]
        space = inner.action_space
        changed = wrapper.observation_space != inner.observation_space
        if wrapper.action_space.shape != space.shape:
            changed = True
        elif isinstance(wrapper, gym.ActionWrapper):
            action = np.linspace(-1, 1, space.shape[0], dtype=np.float32) if space.shape else 0
            changed |= not np.allclose(wrapper.action(action), action, atol=1e-6)
        if changed:
            raise _refusal(who, [wrapper])


class OnOwnRows:
    """An agent for the bare environment, played in `env`. It checks what wrappers do.

    It follows `set_scenario`, and starts afresh when it is shown a new episode's first slot, as after an autoreset.
    """

    def __init__(self, who: str, factory: Factory, env: Env) -> None:
        self._name = who
        self._factory = factory
        self._seed: int | None = None
        self._has_acted = False  # since it was last reset
        require_plain(env, who)
        self._env: Any = env.unwrapped
        self._picks = env_id_of(env) == PICK
        self._unknown_wrappers = [each for each in layers_of(env)[:-1] if not is_transparent(each, ONLY_WATCHING)]
        self._last_action: Floats32 | None = None
        self._build()
        self.reset()

    def _build(self) -> None:
        self.scenario = scenario_of(self._env)
        self.agent: Agent = self._factory(self._env)

    def reset(self, seed: int | None = None) -> None:
        self._seed = seed
        self._last_action = None
        self._has_acted = False
        self.agent.reset(seed=seed or 0)

    def act(self, observation: Floats32) -> Floats32:
        if self._env.scenario is not self.scenario:
            self._build()
            self.reset(self._seed)
        if not self._unknown_wrappers:
            observation = require_in_space(observation, self._env.observation_space)
            self._follow_episodes(observation)
            return self.agent.act(observation)
        if not np.array_equal(observation, self._env.observe()):
            refusal = _refusal(self._name, self._unknown_wrappers)
            raise InputError(f"{refusal}. To act on stored observations, make it for env.unwrapped")
        self._follow_episodes(observation)
        # The caller may have changed the action on purpose, so this is only a warning.
        if self._last_action is not None and not np.array_equal(self._last_action, self._env.last_action):
            suspects = " or ".join(type(wrapper).__name__ for wrapper in self._unknown_wrappers)
            warnings.warn(f"the action of {self._name} was changed, perhaps by the wrapper {suspects}", stacklevel=2)
        action = self.agent.act(observation)
        self._last_action = None if self._picks else np.array(action, np.float32)
        return action

    def _follow_episodes(self, observation: Floats32) -> None:
        """On every id, an observation starts with the share of the episode that has been played.

        An agent that was given no seed takes one from the first observation, so it repeats when the episode does.
        """
        is_first = observation[FIXED.time] == 0
        if is_first and self._picks:
            row = observation_format(self.scenario).rows["pick"]
            is_first = not observation.reshape(-1, row.width)[:, row.starts.admitted].any()
        if is_first and self._seed is None:
            self._last_action = None
            self.agent.reset(seed=zlib.crc32(observation.tobytes()))
        elif is_first and self._has_acted:
            self.reset(int(agent_rng(self._seed).integers(2**62)))
        self._has_acted = True


class BuiltInAgent(OnOwnRows):
    """One of ours, or a stored policy. It may be told the episode's own seed, since it replays nothing."""

    def __init__(self, name: str, factory: Factory, env: Env) -> None:
        super().__init__(f"the agent {name!r}", factory, env)
