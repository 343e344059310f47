"""Refuses a model that is given less than it was trained under.

What a wrapper does is found by running a copy of it. Nothing is imitated: a model that needs one is told to bring it.
"""

import copy
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium import wrappers
from gymnasium.spaces import Box, MultiBinary
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecCheckNan, VecEnvWrapper, VecMonitor, VecNormalize, VecVideoRecorder

from vlc_agents.built_in import is_transparent
from vlc_agents.interface import PICK, Env, env_id_of, layers_of, scenario_of
from vlc_agents.sb3.playing import WRAP, Predictor
from vlc_agents.torch.user_features import FeatureBox, UserFeatures
from vlc_env import InputError
from vlc_env.envs.room import Room
from vlc_env.sb3 import PerUserVecEnv

_TRIAL_STEPS = 500
# These classes only watch, and some of them hold files, which a copy must not write to.
_WATCHERS = (
    *(Monitor, VecMonitor, VecCheckNan, VecVideoRecorder, wrappers.RecordVideo, wrappers.RecordEpisodeStatistics),
    *(wrappers.OrderEnforcing, wrappers.PassiveEnvChecker, wrappers.TimeLimit),
)


_VEC_WRAP = (
    "give its VecEnv wrappers, as vlc_agents.Policy(model, env_id=..., vec_wrap=lambda venv: ...); "
    "for VecNormalize that is VecNormalize.load(path, venv), with training = False"
)


class Training(NamedTuple):
    """What stood between a model and its environment."""

    normalizer: Any  # a `VecNormalize` of observations
    vec_kinds: list[str]  # any other `VecEnv` wrappers
    kinds: list[str]  # its Gymnasium wrappers
    change: str  # what these do to a model, if anything


def _watches(wrapper: object) -> bool:
    return is_transparent(wrapper, _WATCHERS)


class _AllButWatchers(type):
    def __instancecheck__(cls, wrapper: object) -> bool:
        return not _watches(wrapper)


class _Unknown(metaclass=_AllButWatchers):
    """Asks `env_is_wrapped` about environments in other processes, which cannot be copied."""


def _kinds_of(env: Env) -> list[str]:
    return [type(each).__name__ for each in layers_of(env)[:-1] if not _watches(each)]


def training_of(model: Any) -> Training:
    if hasattr(model, "trained_under"):  # it was sent to this process without its environments
        return model.trained_under
    venv: Any = getattr(model, "env", None)
    normalizer, by_user, vec_kinds = None, False, []
    while isinstance(venv, VecEnvWrapper | PerUserVecEnv):
        normalises = type(venv).step_wait is VecNormalize.step_wait
        if normalises and venv.norm_obs and not (normalizer or by_user):  # type: ignore[union-attr]
            normalizer = venv
        elif type(venv) in (PerUserVecEnv, UserFeatures) or _is_supersuits(venv):  # the model's spaces show these
            by_user = True
        elif not _watches(venv) and not (normalises and not venv.norm_obs):  # type: ignore[union-attr]
            vec_kinds.append(type(venv).__name__)
        venv = venv.rooms if isinstance(venv, PerUserVecEnv) else venv.venv
    env = getattr(venv, "envs", [None])[0]
    if isinstance(env, gym.Env) and isinstance(env.unwrapped, Room):
        return Training(normalizer, vec_kinds, _kinds_of(env), _change_made_by(env))
    hidden = hasattr(venv, "remotes") and not venv.closed and venv.env_is_wrapped(_Unknown, 0)[0]
    return Training(normalizer, vec_kinds, [], "was trained under wrappers in another process" * hidden)


def _is_supersuits(venv: Any) -> bool:
    """Whether it only turns our PettingZoo environment, with no wrapper on that, into a `VecEnv`."""
    if type(venv).__module__ != "supersuit.vector.sb3_vector_wrapper":
        return False
    parallel = getattr(getattr(venv.venv, "vec_envs", [venv.venv])[0], "par_env", None)
    return type(parallel).__module__ == "vlc_env.multi_agent"


def checked(model: Any, env: Env, normalizer: Any, wrapped: bool | None) -> Predictor:
    training, wrapped = training_of(model), bool(_kinds_of(env)) if wrapped is None else wrapped
    if training.change and not wrapped:
        raise InputError(f"the model {training.change}; {WRAP}")
    # A stack of frames shows in the spaces, so wrappers that fit them must have stacked too.
    restacked = wrapped and training.vec_kinds == ["VecFrameStack"] and training.normalizer is None
    if training.vec_kinds and not restacked:
        raise InputError(f"the model was trained under {training.vec_kinds[0]}; {_VEC_WRAP}")
    if normalizer is None and (not wrapped or _kinds_of(env) == training.kinds):
        normalizer = training.normalizer
    space, last = model.observation_space, getattr(model, "_last_obs", None)
    strayed = isinstance(space, Box) and last is not None and _outside(last, space)
    if normalizer is None and (strayed or training.normalizer is not None):
        if wrapped:
            return _PerhapsNormalised(model, env, training)
        raise _lost_statistics()
    agent = Predictor(model, env, normalizer)
    if not (wrapped or isinstance(space, FeatureBox)) and space != _rows_of(env.observation_space, agent.rows):
        raise InputError(f"the model's observations have other bounds than {env_id_of(env)}'s; {WRAP}")
    return agent


def _rows_of(space: Any, rows: int) -> Box:
    return Box(space.low.reshape(rows, -1)[0], space.high.reshape(rows, -1)[0])


def _outside(observations: Any, space: Box) -> bool:
    return bool(((observations < space.low - 1e-6) | (observations > space.high + 1e-6)).any())


def _lost_statistics() -> InputError:
    return InputError(f"the model was trained on normalised observations, and is not given them; {_VEC_WRAP}")


class _PerhapsNormalised(Predictor):
    """The model saw normalised observations. The first one that the user's wrappers give shows whether they do that."""

    def __init__(self, model: Any, env: Env, training: Training) -> None:
        super().__init__(model, env)
        self._training: Training | None = training

    def act(self, observation: Any) -> Any:
        if training := self._training:
            self._training, raw = None, self.plays_in.unwrapped.observe()
            if training.normalizer is None:
                if not _outside(
                    observation.reshape(-1, *self._model.observation_space.shape), self._model.observation_space
                ):
                    raise _lost_statistics()
            elif not training.change and np.array_equal(observation, raw):
                self.normalizer = training.normalizer
            elif training.change or not self._is_normalised(observation, training.normalizer, raw):
                raise _lost_statistics()
        return super().act(observation)

    def _is_normalised(self, observation: Any, normalizer: Any, raw: Any) -> bool:
        limit, expected = normalizer.clip_obs, normalizer.normalize_obs(raw.reshape(self.rows, -1)).ravel()
        return observation.shape == expected.shape and np.allclose(observation.clip(-limit, limit), expected, atol=1e-2)


def _change_made_by(env: Env) -> str:
    """Play a copy of the wrappers beside a bare environment, and say what they change for a model."""
    if not (kinds := _kinds_of(env)):
        return ""
    names = " and ".join(kinds)
    bare: Any = gym.make(env_id_of(env), scenario=scenario_of(env)).unwrapped
    copied: Any = bare
    try:
        for wrapper in reversed(layers_of(env)[:-1]):
            if not _watches(wrapper):
                copied = copy.deepcopy(wrapper, {id(wrapper.env): copied, id(env.unwrapped): bare})  # type: ignore[attr-defined]
        change = _first_change(copied, bare)
    except Exception as error:
        return f"was trained under {names}, of which a copy cannot be run ({type(error).__name__}: {error})"
    return change and f"was trained under {names}, which changes its {change}"


def _first_change(env: Env, bare: Any) -> str:
    picks, taken, step = env_id_of(bare) == PICK, [], bare.step
    bare.step = lambda action: taken.append(action) or step(action)  # type: ignore[func-returns-value]
    observation, _ = env.reset(seed=2**41)
    env.action_space.seed(0)
    for _ in range(_TRIAL_STEPS):
        if not np.array_equal(observation, bare.observe()):
            return "observations"
        if picks and not np.array_equal(env.get_wrapper_attr("action_masks")(), bare.action_masks()):
            return "action masks"
        if not picks and env.has_wrapper_attr("action_masks"):
            return "action masks"
        action, taken[:] = env.action_space.sample(), []
        meant = 2.0 * action - 1 if isinstance(env.action_space, MultiBinary) else np.copy(action)
        observation, _, terminated, truncated, _ = env.step(action)
        *played, meant = (each if picks else np.clip(each, -1, 1) for each in (*taken, meant))
        if len(played) != 1 or not np.array_equal(played[0], meant):
            return "actions"
        if terminated or truncated:
            break
    return ""
