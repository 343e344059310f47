"""What an environment is made with, and the forms in which Gymnasium and other libraries pass it."""

import inspect
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from vlc_env.config.loading import SCENARIO_KEYS, load_scenario
from vlc_env.config.scenario import Scenario
from vlc_env.errors import InputError, UnknownKeyword, plain, unknown_name, whole_number

REWARDS = ("dpp", "esr")
COSTS = ("excess", "guarantee")
GUARANTEE_WEIGHT = 300.0


class Settings(NamedTuple):
    scenario: Scenario = Scenario()
    reward: str = "dpp"
    guarantee_weight: float = GUARANTEE_WEIGHT
    cost: str = "excess"
    user_rewards: bool = False

    def changed(self, **keys: Any) -> "Settings":
        """These settings with some fields, or some of the scenario's keys, replaced."""
        if isinstance(keys.get("scenario"), Mapping):  # RLlib passes all of its `env_config` as one dict
            nested = dict(keys["scenario"])
            keys = {key: nested.pop(key) for key in self._fields[1:] if key in nested} | keys | {"scenario": nested}
        for key in keys.keys() - SETTING_KEYS:
            hint = unknown_name("scenario key", key, SETTING_KEYS)
            raise UnknownKeyword(f"{hint} The environment got an unexpected keyword argument {key!r}")
        source, reward, weight, cost, by_user = (keys.pop(name, old) for name, old in self._asdict().items())
        for kind, value, valid in (("reward", reward, REWARDS), ("cost", cost, COSTS)):
            if value not in valid:
                raise unknown_name(kind, value, valid)
        if not isinstance(weight := plain(weight), int | float) or not 0 <= weight < np.inf:
            raise InputError(f"guarantee_weight: must be a finite number, 0 or more (got {weight!r})")
        if not isinstance(by_user := plain(by_user), bool):
            raise InputError(f"user_rewards: must be True or False (got {by_user!r})")
        return Settings(load_scenario(source, **keys), reward, float(weight), cost, by_user)


SETTING_KEYS = (*Settings._fields, *SCENARIO_KEYS)


def first_settings(scenario: Any, step_limit: Any, keys: Mapping[str, Any]) -> Settings:
    """A new environment's settings. A `max_episode_steps` above the scenario's slots lengthens the episodes."""
    settings = Settings().changed(scenario=scenario, **keys)
    if step_limit in (None, -1):
        return settings
    slots = whole_number("max_episode_steps", step_limit, 1)
    if slots > settings.scenario.episode_slots:
        if "episode_slots" not in keys:
            return settings.changed(episode_slots=slots)
        warnings.warn(f"episodes end at episode_slots={keys['episode_slots']}, before max_episode_steps", stacklevel=2)
    return settings


def step_limit_of_make() -> Any:
    """The `max_episode_steps` of the `gym.make` that is calling a constructor, which it does not pass on."""
    frame = inspect.currentframe()
    for _ in range(3):  # this function's caller, and a subclass's constructor
        frame = frame and frame.f_back
        if frame and frame.f_code is gym.make.__code__:
            given = frame.f_locals.get("max_episode_steps")
            return getattr(frame.f_locals.get("env_spec"), "max_episode_steps", None) if given is None else given
    return None


class PlainSpec:
    """Keeps an environment's `spec` to values that JSON can hold."""

    @property
    def spec(self) -> Any:
        return vars(self).get("_spec")

    @spec.setter
    def spec(self, spec: Any) -> None:
        if spec is not None:
            values = {
                key: each.model_dump() if isinstance(each, Scenario) else each for key, each in spec.kwargs.items()
            }
            spec.kwargs = plain(values)
        self._spec = spec
