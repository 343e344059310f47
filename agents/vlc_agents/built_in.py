"""Keeps an agent that reads the environment's own layout from being played, in silence, on something else."""

import warnings
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.wrappers import OrderEnforcing, PassiveEnvChecker

from vlc_agents.interface import PICK, Agent, Env, Factory, env_id_of, layers_of, scenario_of
from vlc_env import InputError
from vlc_env.arrays import Floats32

ADDED_BY_MAKE = OrderEnforcing, PassiveEnvChecker  # `gym.make` adds these


def is_transparent(wrapper: object, known: tuple[type, ...]) -> bool:
    """Whether it is of one of these very classes, or one of ours that says so. A subclass may do anything."""
    return type(wrapper) in known or "is_transparent" in vars(type(wrapper))


def _refusal(who: str, wrappers: list[Env]) -> InputError:
    names = " or ".join(type(wrapper).__name__ for wrapper in wrappers)
    return InputError(
        f"{who} reads and writes the environment's own layout, which the wrapper {names} changes; "
        "make it for, and play it in, an environment without that wrapper"
    )


def require_plain(env: Env, who: str) -> None:
    """Refuse the wrappers that show a change before any step. `BuiltInAgent` watches the rest as they run."""
    for wrapper in layers_of(env)[:-1]:
        inner: Any = wrapper.env  # type: ignore[attr-defined]
        space, changed = inner.action_space, wrapper.observation_space != inner.observation_space
        if wrapper.action_space.shape != space.shape:
            changed = True
        elif isinstance(wrapper, gym.ActionWrapper):
            action = np.linspace(-1, 1, space.shape[0], dtype=np.float32) if space.shape else 0
            changed |= not np.allclose(wrapper.action(action), action, atol=1e-6)
        if changed:
            raise _refusal(who, [wrapper])


class BuiltInAgent:
    """A built-in agent in an environment. It follows `set_scenario`, and watches what any wrappers do."""

    def __init__(self, name: str, factory: Factory, env: Env) -> None:
        self._name, self._factory, self._seed = f"the agent {name!r}", factory, None
        require_plain(env, self._name)
        self._env: Any = env.unwrapped
        self._picks = env_id_of(env) == PICK
        self._watched = [each for each in layers_of(env)[:-1] if not is_transparent(each, ADDED_BY_MAKE)]
        self._last_action: Floats32 | None = None
        self._build()

    def _build(self) -> None:
        self.scenario = scenario_of(self._env)
        self._agent: Agent = self._factory(self._env)

    def reset(self, seed: int | None = None) -> None:
        self._seed, self._last_action = seed, None  # type: ignore[assignment]
        self._agent.reset(seed=seed)

    def act(self, observation: Floats32) -> Floats32:
        if self._env.scenario is not self.scenario:
            self._build()
            self.reset(self._seed)
        if not self._watched:
            return self._agent.act(observation)
        if not np.array_equal(observation, self._env.observe()):
            raise _refusal(self._name, self._watched)
        # The caller may have changed the action on purpose, so this is only a warning.
        if self._last_action is not None and not np.array_equal(self._last_action, self._env.last_action):
            suspects = " or ".join(type(wrapper).__name__ for wrapper in self._watched)
            warnings.warn(f"the action of {self._name} was changed, perhaps by the wrapper {suspects}", stacklevel=2)
        action = self._agent.act(observation)
        self._last_action = None if self._picks else action.copy()
        return action
