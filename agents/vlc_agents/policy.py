"""`Policy`: any function, with the environment and wrappers that it was trained in."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import gymnasium as gym

from vlc_agents.adapters import adapted
from vlc_agents.interface import ENV_IDS, FULL, Agent, Env, env_id_of
from vlc_agents.sb3 import Predictor, is_model
from vlc_env import InputError
from vlc_env.errors import unknown_name


@dataclass(frozen=True)
class Policy:
    """Scores `act` as it plays in `wrap(gym.make(env_id))`.

    Attributes:
        act: A function from observation to action, an object with `act` and `reset`, or a Stable-Baselines3 model.
        env_id: The environment that it was written or trained for.
        wrap: Puts its wrappers on that environment. It is called afresh for each episode, so statistics that are to
            stay frozen must be set inside it.
    """

    act: Any
    env_id: str = FULL
    wrap: Callable[[Env], Env] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "env_id", str(self.env_id).removeprefix("vlc_env:"))
        if self.env_id not in ENV_IDS:
            raise unknown_name("env_id", self.env_id, ENV_IDS)
        if isinstance(self.act, type) or not (is_model(self.act) or hasattr(self.act, "act") or callable(self.act)):
            raise InputError(f"act: must be a function, an agent or a Stable-Baselines3 model, not {self.act!r}")
        if not (self.wrap is None or callable(self.wrap)):
            raise InputError(f"wrap: must be a function from an environment to a wrapped one, not {self.wrap!r}")

    def __call__(self, env: Env) -> Agent:
        """An agent for `env`. With `wrap`, it must be played in its attribute `plays_in`."""
        if self.wrap is None:
            return adapted(self._agent, self.env_id, env)
        if env_id_of(env) != self.env_id:
            raise InputError(f"a Policy with wrap plays only {self.env_id}, not {env_id_of(env)}")
        wrapped = self.wrap(env)
        if not isinstance(wrapped, gym.Env) or wrapped.unwrapped is not env.unwrapped:
            raise InputError(f"wrap: must return a wrapper around the environment that it is given, not {wrapped!r}")
        return self._agent(wrapped)

    def _agent(self, env: Env) -> Agent:
        if is_model(self.act):
            return Predictor(self.act, env, None, wrappers_given=self.wrap is not None)
        return _Acting(self.act, env)


class _Acting:
    def __init__(self, actor: Any, env: Env) -> None:
        self.plays_in, self._actor = env, actor
        self.act = getattr(actor, "act", actor)

    def reset(self, seed: int | None = None) -> None:
        if reset := getattr(self._actor, "reset", None):
            _reset(reset, seed)


def _reset(reset: Callable[..., Any], seed: int | None) -> None:
    """Pass the seed, if `reset` takes one."""
    parameters = inspect.signature(reset).parameters
    if "seed" in parameters or any(each.kind is each.VAR_KEYWORD for each in parameters.values()):
        reset(seed=seed)
    else:
        reset(*[seed][: len(parameters)])
