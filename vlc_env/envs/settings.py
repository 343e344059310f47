"""What an environment is made with, and the forms in which Gymnasium and other libraries pass it."""

import inspect
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from vlc_env.config.loading import SCENARIO_KEYS, load_scenario
from vlc_env.config.scenario import Scenario
from vlc_env.errors import InputError, UnknownKeyword, unknown_name, whole_number
from vlc_env.plugins import resolve
from vlc_env.simulation.own_functions import SlotFunction
from vlc_env.values import plain, same

REWARDS = ("dpp", "esr", "shaped")
COSTS = ("excess", "guarantee", "leak")
GUARANTEE_WEIGHT, SHAPED_GUARANTEE_WEIGHT = 300.0, 1_500.0
WEIGHT_WITHOUT_EFFECT = 'guarantee_weight: has no effect on the reward "dpp"; set reward to "esr" or "shaped"'


class Settings(NamedTuple):
    """The scenario, and the keywords of `gym.make` that change rewards and costs but not what happens."""

    scenario: Scenario = Scenario()
    reward: str | SlotFunction = "dpp"
    guarantee_weight: float | None = None  # None for the reward's own default
    cost: str | SlotFunction = "guarantee"
    user_rewards: bool = False

    @property
    def weight_in_use(self) -> float:
        if self.guarantee_weight is not None:
            return self.guarantee_weight
        return SHAPED_GUARANTEE_WEIGHT if self.reward == "shaped" else GUARANTEE_WEIGHT

    def reward_function(self) -> SlotFunction | None:
        """The user's own, or None for a built-in reward."""
        return _own_function("reward", self.reward, REWARDS)

    def cost_function(self) -> SlotFunction | None:
        return _own_function("cost", self.cost, COSTS)

    def keywords(self) -> dict[str, Any]:
        """Those of `gym.make` that give these settings, beside the scenario."""
        weight = self.guarantee_weight if self.reward in ("esr", "shaped") else None
        return {"reward": self.reward, "guarantee_weight": weight, "cost": self.cost, "user_rewards": self.user_rewards}

    def can_share_rooms_with(self, other: "Settings") -> bool:
        """Whether rooms that were made for `other` serve these too. A `channel` may have changed since it was given."""
        return self is other or (
            same(self, other) and (self.scenario.channel is None or self.scenario is other.scenario)
        )

    def changed(self, **keys: Any) -> "Settings":
        """These settings with some fields, or some of the scenario's keys, replaced."""
        if isinstance(keys.get("scenario"), Mapping):  # RLlib passes all of its `env_config` as one dict
            nested = dict(keys["scenario"])
            keys = {key: nested.pop(key) for key in self._fields[1:] if key in nested} | keys | {"scenario": nested}
        if unknown := keys.keys() - SETTING_KEYS:
            key = min(unknown)
            hint = unknown_name("scenario key", key, SETTING_KEYS)
            raise UnknownKeyword(f"{hint} The environment got an unexpected keyword argument {key!r}")
        weight_given = keys.get("guarantee_weight") is not None
        source, reward, weight, cost, by_user = (keys.pop(name, old) for name, old in self._asdict().items())
        if (weight := plain(weight)) is not None and not (isinstance(weight, int | float) and 0 <= weight < np.inf):
            raise InputError(f"guarantee_weight: must be a finite number, 0 or more (got {weight!r})")
        if not isinstance(by_user := plain(by_user), bool):
            raise InputError(f"user_rewards: must be True or False (got {by_user!r})")
        new = Settings(load_scenario(source, **keys), reward, None if weight is None else float(weight), cost, by_user)
        if new.reward_function() is not None and weight_given:
            raise InputError("guarantee_weight: has no effect on a reward function of your own; leave it out")
        if new.reward == "dpp" and weight_given:
            warnings.warn(WEIGHT_WITHOUT_EFFECT, stacklevel=2)
        if new.cost_function() is None and cost == "leak" and new.scenario.margins_db is None:
            raise InputError(
                'cost: "leak" counts the bits of committed codes; set margins_db, or use scenario="outage"'
            )
        return new


def _own_function(key: str, given: Any, built_in: tuple[str, ...]) -> SlotFunction | None:
    if isinstance(given, str) and ":" not in given:
        if given not in built_in:
            raise unknown_name(key, given, built_in)
        return None
    if not (isinstance(given, str) or callable(given)):
        raise InputError(f"{key}: must be {', '.join(built_in)}, a function or module:function (got {given!r})")
    return resolve(key, given, {})


SETTING_KEYS = (*Settings._fields, *SCENARIO_KEYS)


def first_settings(default_reward: str, scenario: Any, step_limit: Any, keys: Mapping[str, Any]) -> Settings:
    """A new environment's settings. A `max_episode_steps` above the scenario's slots lengthens the episodes."""
    settings = Settings(reward=default_reward).changed(scenario=scenario, **keys)
    if step_limit in (None, -1):
        return settings
    slots = whole_number("max_episode_steps", step_limit, 1)
    if slots > settings.scenario.episode_slots:
        if "episode_slots" not in keys:
            return settings.changed(episode_slots=slots)
        warnings.warn(f"episodes end at episode_slots={keys['episode_slots']}, before max_episode_steps", stacklevel=2)
    return settings


def step_limit_of_make(env: object) -> Any:
    """The `max_episode_steps` of the `gym.make` that is constructing `env`, which it does not pass on.

    Gymnasium has no supported way to learn it: `make` gives it neither to the constructor nor in the environment's
    spec, but only to a `TimeLimit` outside. So this reads `make`'s frame.
    """
    frame = inspect.currentframe()
    other_frames = 0
    # Any number of subclasses' constructors may lie between, and a few decorators or factory functions.
    while frame and other_frames <= 2:
        if frame.f_code is gym.make.__code__:
            given = frame.f_locals.get("max_episode_steps")
            return getattr(frame.f_locals.get("env_spec"), "max_episode_steps", None) if given is None else given
        names = inspect.getargvalues(frame)
        arguments = [*(names.locals.get(name) for name in names.args), *names.locals.get(names.varargs or "", ())]
        if all(each is not env for each in arguments):
            other_frames += 1
        frame = frame.f_back
    return None
