"""Plays models from Stable-Baselines3 and sb3-contrib as they were trained. Neither is imported until one is loaded."""

import importlib
import inspect
import io
import json
import zipfile
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Discrete, MultiBinary

from vlc_agents.adapters import adapted
from vlc_agents.interface import FULL, PICK, SCHEDULE, Agent, Env, env_id_of, scenario_of
from vlc_agents.wrapped import altering_wrappers
from vlc_env import InputError
from vlc_env.arrays import Floats32
from vlc_env.errors import install_advice

_ADVICE = "give the wrappers that it was trained with, as vlc_agents.Policy(model, env_id=..., wrap=...)"
# By the module of a saved model's policy. Algorithms that share a policy class predict alike.
_ALGORITHMS = {
    "sb3_contrib.common.maskable": "sb3_contrib.MaskablePPO",
    "sb3_contrib.common.recurrent": "sb3_contrib.RecurrentPPO",
    **{f"sb3_contrib.{name.lower()}": f"sb3_contrib.{name}" for name in ("QRDQN", "TQC", "ARS", "CrossQ")},
    **{f"stable_baselines3.{name.lower()}": f"stable_baselines3.{name}" for name in ("DQN", "SAC", "TD3")},
}


def is_model(agent: Any) -> bool:
    return not isinstance(agent, type) and all(hasattr(agent, name) for name in ("predict", "observation_space"))


class Predictor:
    """A model in the very environment that it was made for."""

    def __init__(self, model: Any, env: Env, normalizer: Any, wrappers_given: bool) -> None:
        self.plays_in, self._model, self._memory = env, model, None
        self._normalizer = _own_normalizer(model, env, wrappers_given) if normalizer is None else normalizer
        self._binary = model.action_space == MultiBinary(scenario_of(env).n_users) != env.action_space
        self._masked = "action_masks" in inspect.signature(model.predict).parameters
        _require_spaces(model, env, self._binary)

    def reset(self, seed: int | None = None) -> None:
        self._memory = None

    def act(self, observation: Floats32) -> Any:
        options = {} if self._memory is None else {"state": self._memory}
        if self._masked:
            options["action_masks"] = self._mask(observation)
        if self._normalizer is not None:
            observation = self._normalizer.normalize_obs(observation)
        action, self._memory = self._model.predict(observation, deterministic=True, **options)
        return np.where(action, 1, -1).astype(np.float32) if self._binary else action

    def _mask(self, observation: Floats32) -> Any:
        if altering_wrappers(self.plays_in) or env_id_of(self.plays_in) != PICK:
            return self.plays_in.get_wrapper_attr("action_masks")()
        return np.append(np.reshape(observation, (scenario_of(self.plays_in).n_users, -1))[:, -1] > 0, True)


def _require_spaces(model: Any, env: Env, binary: bool) -> None:
    expected, given = model.observation_space, env.observation_space
    if expected.shape != given.shape:
        raise InputError(
            f"the model takes observations of shape {expected.shape}, but {env_id_of(env)} gives {given.shape} in this "
            f"scenario; score it on a scenario of the size that it was trained on, or {_ADVICE}"
        )
    if model.action_space != env.action_space and not binary:
        unbounded = (
            model.action_space.shape == env.action_space.shape
            and np.isinf(getattr(model.action_space, "high", 0)).all()
        )
        if not unbounded:
            raise InputError(f"the model's action space is {model.action_space}, not {env.action_space}; {_ADVICE}")
    if expected != given and not altering_wrappers(env):
        raise InputError(f"the model's observations have other bounds than {env_id_of(env)}'s; {_ADVICE}")


def training_wrappers(model: Any) -> tuple[list[str], Any]:
    """The wrappers that changed what a model saw or did in training, and apart from those its `VecNormalize`."""
    if hasattr(model, "trained_under"):  # it was sent to this process without its environments
        return model.trained_under
    training, wrappers, normalizer = getattr(model, "env", None), [], None
    while "venv" in getattr(training, "__dict__", ()):
        if hasattr(type(training), "normalize_obs"):
            normalizer = training if training.norm_obs else None  # type: ignore[union-attr]
        elif type(training).__name__ not in ("VecMonitor", "VecCheckNan", "VecVideoRecorder"):
            wrappers.append(type(training).__name__)
        training = vars(training)["venv"]
    if envs := getattr(training, "envs", None):
        wrappers += altering_wrappers(envs[0])
    elif training and hasattr(training, "remotes") and not training.closed:
        kinds = (gym.ObservationWrapper, gym.ActionWrapper)
        wrappers += [kind.__name__ for kind in kinds if training.env_is_wrapped(kind, 0)[0]]
    return wrappers, normalizer


def _own_normalizer(model: Any, env: Env, wrappers_given: bool) -> Any:
    """The model's `VecNormalize`, if it must be applied. Any other wrapper of its training must be on `env`."""
    (trained_with, normalizer), given = training_wrappers(model), altering_wrappers(env)
    if wrappers_given or given:  # a wrapper more than in training stands in for the normaliser
        return normalizer if len(given) <= len(trained_with) else None
    if trained_with and not isinstance(model.action_space, MultiBinary):
        raise InputError(f"the model was trained under the wrapper {trained_with[0]}; {_ADVICE}")
    last: Any = getattr(model, "_last_obs", None)
    fits = np.shape(last)[1:] == env.observation_space.shape
    if normalizer is None and fits and np.float32(last)[0] not in env.observation_space:  # type: ignore[index]
        raise InputError(
            "the model was trained on normalised observations, and does not hold their statistics; pass its "
            "VecNormalize, as vlc_agents.from_sb3(model, env, normalizer)"
        )
    return normalizer


def trained_on(model: Any, users: int) -> str:
    """The id that a model's action space belongs to."""
    space = model.action_space
    if isinstance(space, Discrete):
        return PICK
    if not isinstance(space, gym.spaces.Box | MultiBinary):
        raise InputError(f"the model's action space, {space}, is that of none of the environments; {_ADVICE}")
    size, seen = int(np.prod(space.shape)), int(np.prod(model.observation_space.shape or 0))
    rows_of_its_own = seen in (size * (size + 9), size * (size + 12))  # whatever the scenario's size
    return SCHEDULE if size == users or rows_of_its_own else FULL


def from_sb3(model: Any, env: Env, normalizer: Any = None) -> Agent:
    """A Stable-Baselines3 model, trained on any of the environments, as an agent. `normalizer` is its `VecNormalize`.

    If `env` has wrappers that change observations or actions, the agent expects to be played through them.
    """
    if altering_wrappers(env):
        return Predictor(model, env, normalizer, wrappers_given=True)
    written_for = trained_on(model, scenario_of(env).n_users)
    return adapted(lambda inner: Predictor(model, inner, normalizer, wrappers_given=False), written_for, env)


def load_model(name: str, data: bytes) -> Any:
    """The model in a `.zip` file's bytes. Loading it runs code from the file."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            saved = json.loads(archive.read("data"))
        policy_module = saved["policy_class"]["__module__"]
    except (zipfile.BadZipFile, KeyError, ValueError, TypeError) as error:
        raise InputError(f"{name}: is not a Stable-Baselines3 model ({error})") from None
    # A policy class of the user's own says nothing, but the algorithm's settings do.
    guess = "DQN" if "exploration_rate" in saved else "SAC" if "target_entropy" in saved else "PPO"
    guess = "TD3" if "policy_delay" in saved else guess
    found = next((path for start, path in _ALGORITHMS.items() if policy_module.startswith(start)), None)
    package, algorithm = (found or f"stable_baselines3.{guess}").split(".")
    try:
        loader = getattr(importlib.import_module(package), algorithm)
    except ImportError:
        advice = f"{name} needs sb3-contrib: run pip install sb3-contrib"
        raise InputError(advice if package == "sb3_contrib" else install_advice(name, "rl")) from None
    try:  # the replay buffer is of no use here, and may be gigabytes
        return loader.load(io.BytesIO(data), device="cpu", custom_objects={"buffer_size": 1}, force_reset=False)
    except Exception as error:
        raise InputError(f"{name}: cannot be loaded as {algorithm} ({type(error).__name__}: {error})") from None
