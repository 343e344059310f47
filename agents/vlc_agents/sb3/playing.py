"""Plays a model from Stable-Baselines3 or sb3-contrib."""

import copy
import inspect
import sys
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium.spaces import Box, MultiBinary

from vlc_agents.adapters import adapted
from vlc_agents.interface import FEATURES, FULL, Agent, Env, env_id_of, has_unknown_wrappers, scenario_of
from vlc_agents.own_rows import OnOwnRows
from vlc_agents.sb3.spaces import (
    has_features_of_formed_cells,
    infer_env_id,
    needs_user_features,
    reader_of,
    require_fit,
    takes_one_row,
)
from vlc_env import Scenario
from vlc_env.arrays import Floats32


def is_model(agent: Any) -> bool:
    return not isinstance(agent, type) and all(hasattr(agent, name) for name in ("predict", "observation_space"))


def is_stable_baselines(model: Any) -> bool:
    """Whether it is an algorithm of that library, or a policy of one."""
    if "stable_baselines3" not in sys.modules:
        return False
    from stable_baselines3.common.base_class import BaseAlgorithm, BasePolicy

    return isinstance(model, BaseAlgorithm | BasePolicy)


def without_environments(model: Any) -> Any:
    """For another process: a model without its environments, open log files and buffers."""
    if not (is_stable_baselines(model) and hasattr(model, "env")):
        return model
    from vlc_agents.sb3.stack import training_stack

    light = copy.copy(model)
    heavy = ("env", "_vec_normalize_env", "_logger", "replay_buffer", "rollout_buffer")
    vars(light).update(dict.fromkeys(heavy), training_stack=training_stack(model))
    return light


class Predictor:
    """A model's deterministic actions in `env`, with its recurrent state and that environment's masks.

    Attributes:
        rows: 1, or the number of users if the model plays them one at a time.
        normalizer: A `VecNormalize` that is applied to each observation.
        training_seeds: The episodes' seeds that the model is known to have been trained on.
    """

    def __init__(self, model: Any, env: Any, normalizer: Any = None) -> None:
        self.plays_in = env
        self.normalizer = normalizer
        self._model = getattr(model, "policy", model).for_env(env) if reader_of(model) else model
        self._resets = 0
        self._memory = None
        self._masked = "action_masks" in inspect.signature(model.predict).parameters
        self._binary = isinstance(model.action_space, MultiBinary) and isinstance(env.action_space, Box)
        self.training_seeds: list[int] = []
        self.rows = scenario_of(env).n_users if takes_one_row(self._model, env) and not hasattr(env, "venv") else 1
        require_fit(self._model, env, self.rows)
        if "stable_baselines3" in sys.modules:
            from vlc_agents.sb3.missing_wrappers import check_wrappers, training_seeds

            self.normalizer = check_wrappers(model, env, self.rows, normalizer)
            self.training_seeds = training_seeds(model, max(self.rows, getattr(env, "entries", 1)))

    def reset(self, seed: int | None = None) -> None:
        self._memory = None

    def act(self, observation: Floats32) -> Any:
        if (resets := getattr(self.plays_in.unwrapped, "resets", 0)) != self._resets:  # a new episode has begun
            self._resets = resets
            self.reset()
        if self.rows == 1:
            return self._predict(observation)
        return self._predict(observation.reshape(self.rows, -1)).ravel()

    def act_on_batch(self, observations: Floats32) -> Any:
        episodes = len(observations)
        return self._predict(observations.reshape(episodes * self.rows, -1)).reshape(episodes, -1)

    def _predict(self, seen: Floats32) -> Any:
        options = {} if self._memory is None else {"state": self._memory}
        if self._masked:
            options["action_masks"] = self._masks(seen)
        if self.normalizer is not None:
            seen = self.normalizer.normalize_obs(seen)
        policy = getattr(self._model, "policy", self._model)
        in_training = getattr(policy, "training", False)
        action, self._memory = self._model.predict(seen, deterministic=True, **options)
        if in_training:  # `predict` turns this off
            policy.train()
        return np.where(action, 1, -1).astype(np.float32) if self._binary else action

    def _masks(self, observation: Floats32) -> Any:
        if self.plays_in.unwrapped.started:
            return self.plays_in.get_wrapper_attr("action_masks")()
        # An adapter's environment is never stepped, but its mask is also the last column of its observation.
        return np.append(observation.reshape(scenario_of(self.plays_in).n_users, -1)[:, -1] > 0, True)


@dataclass(frozen=True)
class ModelFactory:
    """Makes agents of a model, in the environment that its spaces show."""

    model: Any

    def env_id_in(self, scenario: Scenario) -> str:
        env_id = infer_env_id(self.model, scenario)
        needs_adapter = scenario.cell_formation == "agent" and not has_features_of_formed_cells(self.model)
        can_be_adapted = env_id == FEATURES or reader_of(self.model)
        return FULL if needs_adapter and can_be_adapted else env_id

    def __reduce__(self) -> tuple[Any, ...]:
        return ModelFactory, (without_environments(self.model),)

    def __call__(self, env: Env) -> Agent:
        return from_sb3(self.model, env)


def model_agent(model: Any, env: Env, normalizer: Any = None) -> Agent:
    """A model in `env` and its wrappers. These may not change rows that are to be split or made into features."""
    space = model.observation_space
    reads_rows = needs_user_features(space) or takes_one_row(model, env.unwrapped)
    if not (reads_rows and has_unknown_wrappers(env)) or space == env.observation_space:
        return Predictor(model, env, normalizer)
    agent: Any = OnOwnRows("a model of one user's row", lambda bare: from_sb3(model, bare, normalizer), env)
    agent.plays_in = env
    return agent


def from_sb3(model: Any, env: Env, normalizer: Any = None) -> Agent:
    """A Stable-Baselines3 or sb3-contrib model as an agent, which acts deterministically.

    Args:
        model: Trained on any of the environments, for a whole room or for one user's row.
        env: The environment to play. If it has wrappers, they are taken to be the model's, and the agent expects to be
            played through them.
        normalizer: The model's `VecNormalize`, if the model no longer holds it.

    Returns:
        An agent for `env`.

    Raises:
        InputError: If the model does not fit `env`, or is sure to lack a wrapper that it was trained under.
    """
    scenario = scenario_of(env)
    bare = env.unwrapped
    if (env.observation_space, env.action_space) != (bare.observation_space, bare.action_space):
        return model_agent(model, env, normalizer)
    written_for = infer_env_id(model, scenario)
    wrapped_features = needs_user_features(model.observation_space) and has_unknown_wrappers(env)
    needs_threshold_cells = reader_of(model) and scenario.cell_formation == "agent"
    plays_its_own_id = written_for == env_id_of(env) and written_for != FEATURES and not needs_threshold_cells
    if plays_its_own_id or wrapped_features:
        return model_agent(model, env, normalizer)
    forms_cells = written_for == FEATURES and has_features_of_formed_cells(model)
    return adapted(lambda inner: model_agent(model, inner, normalizer), written_for, env, forms_cells)
