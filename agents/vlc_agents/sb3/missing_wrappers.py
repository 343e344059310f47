"""Refuses a model that is sure to lack a wrapper of its training, and warns where it may."""

import math
from typing import Any

from gymnasium.spaces import Box

from vlc_agents.cautions import caution
from vlc_agents.interface import Env, env_id_of
from vlc_agents.sb3.spaces import WRAP, needs_user_features, reader_of
from vlc_agents.sb3.stack import stack_of, training_stack
from vlc_env import InputError
from vlc_env.envs.splitter import row_space


def check_wrappers(model: Any, env: Env, rows: int, normalizer: Any) -> Any:
    """Compare the stack that a model is played in with what it records. Returns the `VecNormalize` to apply, if any."""
    has_vec_wrap = hasattr(env, "venv")
    trained = training_stack(model)
    played = stack_of(getattr(env, "venv", env))
    # A wrapper that the training did not have may do the work of a missing one. Then nothing is sure.
    has_other_wrapper = bool(played.change and played.wrappers - trained.wrappers)
    may_be_replaced = has_other_wrapper or bool(played.vec_wrappers - trained.vec_wrappers)

    def report(cause: str, advice: str, sure: bool = True) -> None:
        if sure and not may_be_replaced:
            raise InputError(f"the model {cause}; {advice}")
        message = f"the model {cause}. Its score is wrong if it needs a wrapper that it is not given; if so, {advice}"
        caution(message)

    vec_wrap = _vec_wrap_advice(env, rows)
    if trained.closed:
        report("was trained in a SubprocVecEnv that is closed, so its wrappers cannot be seen", WRAP, sure=False)
    if trained.change and trained.wrappers - played.wrappers:
        report(trained.change, WRAP, sure=not played.change)
    if missing := trained.vec_wrappers - played.vec_wrappers:
        report(f"was trained under {' and '.join(sorted(missing))}", vec_wrap, sure=not has_vec_wrap)
    space = model.observation_space
    given = env.observation_space if rows == 1 else row_space(env.observation_space, rows)
    if trained.change and trained.step_limit:
        advice = "train it with episode_slots in place of max_episode_steps"
        caution(
            f"the model was trained with max_episode_steps={trained.step_limit}, which its wrappers may read; {advice}"
        )
    if isinstance(space, Box) and not (needs_user_features(space) or reader_of(model)) and space != given:
        report(f"takes observations with other bounds than it is given in {env_id_of(env)}", WRAP)
    if normalizer is not None or (played.normalizer and played.normalizer.norm_obs):
        return normalizer
    if trained.normalizer and trained.normalizer.norm_obs and not (has_vec_wrap or may_be_replaced):
        return trained.normalizer
    was_normalised = trained.normalizer.norm_obs if trained.normalizer else _was_normalised(model)
    if was_normalised:
        report("was trained on observations that VecNormalize normalised, and is not given them", vec_wrap)
    elif _may_have_been_normalised(model) and not (trained.normalizer or played.normalizer):
        report("may have been trained under VecNormalize, as its _last_original_obs is set", vec_wrap, sure=False)
    return None


def _may_have_been_normalised(model: Any) -> bool:
    """On-policy algorithms set `_last_original_obs` only under `VecNormalize`, perhaps one of rewards alone.

    Off-policy ones always set it, so it says something only beside `_last_obs`, which loading onto an `env` erases.
    """
    if getattr(model, "_last_original_obs", None) is None:
        return False
    return getattr(model, "buffer_size", None) is None or model._last_obs is None


def _was_normalised(model: Any) -> bool:
    """Whether the model was trained on normalised observations.

    It keeps its last observation both as the environment gave it and as it saw it. If only the first lies in its
    observation space, a normaliser lay between the two.
    """
    space = model.observation_space
    original = getattr(model, "_last_original_obs", None)
    seen = getattr(model, "_last_obs", None)
    if not isinstance(space, Box) or original is None or seen is None or reader_of(model):
        return False
    return _lies_in(space, original) and not _lies_in(space, seen)


def _lies_in(space: Box, observations: Any) -> bool:
    return bool(((observations >= space.low - 1e-6) & (observations <= space.high + 1e-6)).all())


def _vec_wrap_advice(env: Env, rows: int) -> str:
    plays_each_user = max(rows, getattr(env, "entries", 1)) > 1
    inner = "PerUserVecEnv(venv)" if plays_each_user else "venv"
    return (
        f"give its whole stack of VecEnv wrappers, as vlc_agents.Policy(model, {env_id_of(env)!r}, vec_wrap=lambda "
        f"venv: Wrapper({inner})); for VecNormalize that is VecNormalize.load(path, {inner})"
    )


def training_seeds(model: Any, entries_per_room: int) -> list[int]:
    """The seeds whose episodes the model began its training on, as far as it or its environments show them."""
    if not getattr(model, "num_timesteps", 0):
        return []
    seeds = training_stack(model).seeds
    has_stepped_these_environments = getattr(model, "_last_obs", None) is not None
    if seeds is not None and has_stepped_these_environments:
        return list(seeds)
    first = getattr(model, "seed", None)
    return [] if first is None else list(range(first, first + math.ceil(model.n_envs / entries_per_room)))
