"""`Policy`: any function, with the environment and wrappers that it was trained in."""

import inspect
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import gymnasium as gym

from vlc_agents.adapters import adapted
from vlc_agents.interface import ENV_IDS, FEATURES, FULL, PICK, Agent, Env, env_id_of, scenario_of
from vlc_agents.sb3.loading import load_policy, read_agent_file
from vlc_agents.sb3.playing import (
    ModelFactory,
    Predictor,
    from_sb3,
    is_model,
    is_stable_baselines,
    model_agent,
    without_environments,
)
from vlc_agents.sb3.spaces import infer_env_id, needs_user_features
from vlc_env import InputError, Scenario
from vlc_env.errors import unknown_name
from vlc_env.values import as_numpy, plain


@dataclass(frozen=True)
class Policy:
    """An agent for `evaluate`: `act`, as it plays in `wrap(gym.make(env_id))`, or in `vec_wrap` of that.

    `wrap` and `vec_wrap` are the whole stack, in the order given. Both are called afresh for each episode, and a
    `VecNormalize` among them is frozen.

    Attributes:
        act: A function from observation to action, an object with `act` and `reset`, a Stable-Baselines3 model, or
            the path of its `.zip`. Without `vec_wrap`, a model whose spaces are one user's row plays every user, and
            one in memory keeps its own `VecNormalize`. A `reset` is given the seed if it has a parameter of that name.
        env_id: The environment that it was written or trained for.
        wrap: Takes that environment, and returns it in its Gymnasium wrappers.
        vec_wrap: Takes a Stable-Baselines3 `VecEnv` of one wrapped environment, and returns the one that it acts in,
            with any `PerUserVecEnv`. A function then sees that one's batches.
        batched: Show `act` many episodes at once, (episodes, observation), and take (episodes, action) from it. This is
            several times faster for a network, which may round a little differently in a batch. It takes no wrappers.
    """

    act: Any
    env_id: str = FULL
    wrap: Callable[[Env], Env] | None = None
    vec_wrap: Callable[[Any], Any] | None = None
    batched: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "env_id", str(self.env_id).removeprefix("vlc_env:"))
        if self.env_id not in ENV_IDS:
            raise unknown_name("env_id", self.env_id, ENV_IDS)
        if isinstance(self.act, str | os.PathLike) and Path(self.act).suffix.lower() == ".zip":
            object.__setattr__(self, "act", load_policy(str(self.act), read_agent_file(Path(self.act))))
        if isinstance(self.act, type) or not (is_model(self.act) or hasattr(self.act, "act") or callable(self.act)):
            raise InputError(f"act: must be a function, an agent or a Stable-Baselines3 model, not {self.act!r}")
        for name, wrap in (("wrap", self.wrap), ("vec_wrap", self.vec_wrap)):
            if not (wrap is None or callable(wrap)):
                raise InputError(f"{name}: must be a function from an environment to a wrapped one, not {wrap!r}")
        if not isinstance(plain(self.batched), bool):
            raise InputError(f"batched: must be True or False (got {self.batched!r})")
        if self.batched and (self.wrap or self.vec_wrap):
            raise InputError("batched: wrap and vec_wrap are applied to one episode at a time; leave batched out")
        if self.batched and self.env_id == PICK:
            raise InputError(f"batched: {PICK} has no native batch; leave batched out")

    def _is_model_of_features(self, scenario: Scenario) -> bool:
        """Such a model, with no wrappers, plays as it would on its own, also where the agent forms the cells."""
        is_bare = is_model(self.act) and not (self.wrap or self.vec_wrap) and self.env_id in (FULL, FEATURES)
        return is_bare and infer_env_id(self.act, scenario) == FEATURES

    def env_id_in(self, scenario: Scenario) -> str:
        return ModelFactory(self.act).env_id_in(scenario) if self._is_model_of_features(scenario) else self.env_id

    def reward_and_cost(self) -> dict[str, Any]:
        """Keywords of `gym.make`: those of a model's training, if it holds them, since its wrappers may read them."""
        if not (is_stable_baselines(self.act) and (self.wrap or self.vec_wrap)):
            return {}
        from vlc_agents.sb3.stack import training_stack

        settings = training_stack(self.act).settings
        return settings.keywords() if settings else {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"act": without_environments(self.act)}

    def __call__(self, env: Env) -> Agent:
        """An agent for `env`. With wrappers, it must be played in its attribute `plays_in`."""
        if self._is_model_of_features(scenario := scenario_of(env)):
            return from_sb3(self.act, env)
        if env_id_of(env) != self.env_id:
            if self.wrap or self.vec_wrap:
                raise InputError(f"a Policy with wrappers plays only {self.env_id}, not {env_id_of(env)}")
            return adapted(self, self.env_id, env, self.env_id == FEATURES and scenario.cell_formation == "agent")
        wrapped = self.wrap(env) if self.wrap else env
        if not isinstance(wrapped, gym.Env) or wrapped.unwrapped is not env.unwrapped:
            raise InputError(f"wrap: must return a wrapper around the environment that it is given, not {wrapped!r}")
        if self.vec_wrap:
            from vlc_agents.sb3.vec_env import ThroughVecEnv

            wrapped = ThroughVecEnv(wrapped, self.vec_wrap, single=is_model(self.act))
        if not is_model(self.act):
            return (_ActingOnBatches if self.batched else _Acting)(self.act, wrapped)
        if self.vec_wrap:
            return Predictor(self.act, wrapped)
        make = from_sb3 if needs_user_features(self.act.observation_space) else model_agent
        agent: Any = make(self.act, wrapped)
        agent.plays_in = wrapped
        return agent


class _Acting:
    def __init__(self, actor: Any, env: Env) -> None:
        self.plays_in = env
        self._actor = actor
        self.act = getattr(actor, "act", actor)

    def reset(self, seed: int | None = None) -> None:
        if reset := getattr(self._actor, "reset", None):
            reset(**({"seed": seed} if "seed" in inspect.signature(reset).parameters else {}))


class _ActingOnBatches(_Acting):
    """Where it plays one environment, that is a batch of one."""

    def __init__(self, actor: Any, env: Env) -> None:
        super().__init__(actor, env)
        self.act_on_batch = self.act
        self.act = self._act_on_one

    def _act_on_one(self, observation: Any) -> Any:
        actions = as_numpy(self.act_on_batch(observation[None]))
        if actions.shape[:-1] != (1,):
            raise InputError(f"act: with batched=True it must return (episodes, action), not {actions.shape}")
        return actions[0]
