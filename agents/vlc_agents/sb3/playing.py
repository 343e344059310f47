"""Plays models from Stable-Baselines3 and sb3-contrib. Neither is imported until there is one to play."""

import inspect
import sys
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete, MultiBinary

from vlc_agents.adapters import adapted, forming_cells
from vlc_agents.built_in import require_plain
from vlc_agents.interface import FULL, PICK, SCHEDULE, Agent, Env, env_id_of, scenario_of
from vlc_agents.learned.user_choices import shared_actions
from vlc_agents.learned.user_view import feature_count
from vlc_env import InputError, Scenario
from vlc_env.arrays import Floats32
from vlc_env.spaces.observation import observation_format

WRAP = "give the wrappers that it was trained with, as vlc_agents.Policy(model, env_id=..., wrap=...)"


def is_model(agent: Any) -> bool:
    return not isinstance(agent, type) and all(hasattr(agent, name) for name in ("predict", "observation_space"))


def _is_features(space: Any) -> bool:
    return getattr(space, "user_features", False)


class Predictor:
    """A model's deterministic actions in `env`, with its recurrent state and that environment's masks.

    Its spaces say whether it takes a whole room, one user's row, or what `UserFeatures` shows.
    """

    def __init__(self, model: Any, env: Any, normalizer: Any = None) -> None:
        self.plays_in, self.normalizer, self._model, self._memory = env, normalizer, model, None
        self._masked = "action_masks" in inspect.signature(model.predict).parameters
        self._binary = isinstance(model.action_space, MultiBinary) and isinstance(env.action_space, Box)
        self._featured = _is_features(model.observation_space) and not _is_features(env.observation_space)
        users, row = scenario_of(env).n_users, list(model.observation_space.shape or ())
        self.rows = users if len(row) == 1 and env.observation_space.shape == (users * row[0],) else 1
        if not self._featured:
            self._require_spaces()

    def reset(self, seed: int | None = None) -> None:
        self._memory = None

    def act(self, observation: Floats32) -> Any:
        if self._featured:
            return shared_actions(self._predict, observation[None], scenario_of(self.plays_in))[0]
        action = (
            self._predict(observation) if self.rows == 1 else self._predict(observation.reshape(self.rows, -1)).ravel()
        )
        return np.where(action, 1, -1).astype(np.float32) if self._binary else action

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
        return action

    def _masks(self, observation: Floats32) -> Any:
        if self.plays_in.unwrapped.started:
            return self.plays_in.get_wrapper_attr("action_masks")()
        # An adapter's environment is never stepped, but its mask is also the last column of its observation.
        return np.append(observation.reshape(scenario_of(self.plays_in).n_users, -1)[:, -1] > 0, True)

    def _require_spaces(self) -> None:
        (seen, done), env = (self._model.observation_space, self._model.action_space), self.plays_in
        if self.rows == 1 and seen.shape != env.observation_space.shape:
            raise InputError(
                f"the model takes observations of shape {seen.shape}, but {env_id_of(env)} gives "
                f"{env.observation_space.shape} in this scenario; score it on a scenario of the size that it was "
                f"trained on, or {WRAP}"
            )
        fits = done == env.action_space
        if not fits and isinstance(env.action_space, Box) and isinstance(done, Box | MultiBinary):
            own = env.action_space.low.min(), env.action_space.high.max()
            bounds = (done.low.min(), done.high.max()) if isinstance(done, Box) else own
            fits = (self.rows * int(np.prod(done.shape)),) == env.action_space.shape and bounds in (
                own,
                (-np.inf, np.inf),
            )
        if not fits:
            raise InputError(f"the model's action space is {done}, not {env.action_space}; {WRAP}")


def model_agent(model: Any, env: Env, normalizer: Any = None, wrapped: bool | None = False) -> Agent:
    """A model in `env`, unless it needs more than it was given.

    `wrapped` says whether the user chose the wrappers. With None, they did if there are any.
    """
    if "stable_baselines3" not in sys.modules:
        return Predictor(model, env, normalizer)
    from vlc_agents.sb3.training_record import checked

    return checked(model, env, normalizer, wrapped)


@dataclass(frozen=True)
class ModelFactory:
    """The factory of a model that came with no word of its environment."""

    model: Any

    def env_id_in(self, scenario: Scenario) -> str:
        """The id whose spaces it has. If there is none, the one that is most use in the error."""
        done, form = self.model.action_space, observation_format(scenario)
        if isinstance(done, Discrete):
            return PICK
        if not isinstance(done, Box | MultiBinary):
            raise InputError(f"the model's action space, {done}, is that of none of the environments; {WRAP}")
        size, seen = int(np.prod(done.shape)), int(np.prod(self.model.observation_space.shape or 0))
        if _is_features(self.model.observation_space) or (seen == form.width(schedule_only=False) and size > 1):
            return FULL
        return SCHEDULE if size in (1, form.n_users) or seen in (size * (size + 9), size * (size + 12)) else FULL

    def __call__(self, env: Env) -> Agent:
        return from_sb3(self.model, env)


def from_sb3(model: Any, env: Env, normalizer: Any = None) -> Agent:
    """A Stable-Baselines3 model, trained on any of the environments, as an agent. `normalizer` is its `VecNormalize`.

    If `env` has wrappers, they are taken to be the model's, and the agent expects to be played through them.
    """
    scenario, seen = scenario_of(env), model.observation_space

    def unwrapped(inner: Env) -> Agent:
        return model_agent(model, inner, normalizer)

    if _is_features(seen):
        require_plain(env, "a model of UserFeatures")
        forms_cells = seen.shape == (feature_count(forms_cells=True),)
        return forming_cells(unwrapped, env) if forms_cells else adapted(unwrapped, FULL, env)
    reshaped = (env.observation_space, env.action_space) != (
        env.unwrapped.observation_space,
        env.unwrapped.action_space,
    )
    if reshaped or (written_for := ModelFactory(model).env_id_in(scenario)) == env_id_of(env):
        return model_agent(model, env, normalizer, wrapped=None)
    return adapted(unwrapped, written_for, env)
