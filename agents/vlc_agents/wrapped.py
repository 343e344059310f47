"""Keeps an agent that reads the environment's own layout from being played, in silence, on something else."""

import warnings
from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import numpy as np

from vlc_agents.interface import PICK, Agent, Env, Factory, env_id_of, scenario_of
from vlc_env import InputError
from vlc_env.arrays import Floats32

# These leave observations, and actions inside the box, as they are.
_HARMLESS = {
    *("OrderEnforcing", "PassiveEnvChecker", "TimeLimit", "RecordEpisodeStatistics", "RecordVideo", "Monitor"),
    *("ClipAction", "FlattenObservation", "UniformInfo", "ActionMasker", "EpisodeRecorder"),
}


def _unknown_wrappers(env: Env | None) -> Iterator[Any]:
    while isinstance(env, gym.Wrapper):
        if type(env).__name__ not in _HARMLESS and not isinstance(env, gym.RewardWrapper):
            yield env
        env = env.env


def altering_wrappers(env: Env | None) -> list[str]:
    """The wrappers that are there to change observations or actions, outermost first."""
    return [
        type(wrapper).__name__
        for wrapper in _unknown_wrappers(env)
        if isinstance(wrapper, gym.ObservationWrapper | gym.ActionWrapper)
        or (wrapper.observation_space, wrapper.action_space)
        != (wrapper.env.observation_space, wrapper.env.action_space)
    ]


def _refusal(who: str, wrapper: str) -> InputError:
    return InputError(
        f"{who} reads and writes the environment's own layout, which the wrapper {wrapper} changes; "
        "make it for, and play it in, an environment without that wrapper"
    )


def require_plain(env: Env, who: str) -> None:
    for wrapper in altering_wrappers(env):
        raise _refusal(who, wrapper)


class Attached:
    """A built-in agent in an environment. It follows `set_scenario`, and watches wrappers that it does not know."""

    def __init__(self, name: str, factory: Factory, env: Env) -> None:
        self._name, self._factory, self._seed = f"the agent {name!r}", factory, None
        require_plain(env, self._name)
        self._env: Any = env.unwrapped
        self._watched = [] if env_id_of(env) == PICK else [type(each).__name__ for each in _unknown_wrappers(env)]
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
        self._check_wrappers(observation)
        action = self._agent.act(observation)
        self._last_action = action.copy()
        return action

    def _check_wrappers(self, observation: Floats32) -> None:
        if not np.array_equal(observation, self._env.observe()):
            raise _refusal(self._name, " or ".join(self._watched))
        # The caller may have changed the action on purpose, so this is only a warning.
        if self._last_action is not None and not np.array_equal(self._last_action, self._env.last_action):
            suspects = " or ".join(self._watched)
            warnings.warn(f"the action of {self._name} was changed, perhaps by the wrapper {suspects}", stacklevel=3)
