"""The wrappers between a model and its environment. What a Gymnasium wrapper does is found by running a copy of it."""

import copy
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.spaces import MultiBinary
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecCheckNan, VecEnvWrapper, VecMonitor, VecNormalize, VecVideoRecorder

from vlc_agents.interface import ONLY_WATCHING, PICK, Env, env_id_of, is_transparent, layers_of, scenario_of
from vlc_env.envs.room import Room
from vlc_env.envs.settings import Settings
from vlc_env.sb3 import PerUserVecEnv
from vlc_env.sb3.unchanged import wrapper_names

_TRIAL_STEPS = 500
# These classes change nothing, and some of them hold files, which a copy must not write to.
_RECORDERS = (Monitor, VecMonitor, VecCheckNan, VecVideoRecorder, *ONLY_WATCHING)


class Stack(NamedTuple):
    """Wrappers that may change what a model sees or does, by name."""

    wrappers: frozenset[str] = frozenset()  # Gymnasium's
    change: str = ""  # what those do, if anything
    vec_wrappers: frozenset[str] = frozenset()  # other than `VecNormalize` and `PerUserVecEnv`
    normalizer: Any = None  # a `VecNormalize`
    seeds: tuple[int, ...] | None = None  # those that the environments were last given, if they can be asked
    closed: bool = False  # whether the environments were in processes that have ended
    settings: Settings | None = None  # the environments' reward and cost
    step_limit: int | None = None  # a `max_episode_steps` that cuts their episodes short


def training_stack(model: Any) -> Stack:
    """What a model in memory still holds of its training. One from a `.zip` holds nothing."""
    return getattr(model, "training_stack", None) or stack_of(getattr(model, "env", None))


def stack_of(env: Any) -> Stack:
    """The wrappers of a `VecEnv`, or of a Gymnasium environment."""
    normalizer = None
    vec_wrappers = set()
    while isinstance(env, VecEnvWrapper | PerUserVecEnv):
        is_normalizer = type(env).step_wait is VecNormalize.step_wait  # a subclass with another step may do more
        if is_normalizer and not getattr(normalizer, "norm_obs", False):
            normalizer = env
        elif not (is_transparent(env, (*_RECORDERS, PerUserVecEnv)) or _is_supersuits(env)):
            vec_wrappers.add(type(env).__name__)
        env = env.batches[0] if isinstance(env, PerUserVecEnv) else env.venv
    stack = Stack(vec_wrappers=frozenset(vec_wrappers), normalizer=normalizer)
    if hasattr(env, "remotes"):  # a `SubprocVecEnv`, whose wrappers cannot be copied
        if env.closed:
            return stack._replace(closed=True)
        names = frozenset(wrapper_names(env)) - {kind.__name__ for kind in _RECORDERS}
        seeds: Any = tuple(env.get_attr("np_random_seed"))
        change = f"was trained under {' and '.join(sorted(names))}, in another process" if names else ""
        return stack._replace(wrappers=names, change=change, seeds=seeds, settings=env.get_attr("next_settings", 0)[0])
    batch = getattr(env, "batch", env)  # a `SecureVLCVecEnv` keeps its rooms there
    rooms = getattr(batch, "envs", [env])
    if not (isinstance(rooms[0], gym.Env) and isinstance(rooms[0].unwrapped, Room)):
        return stack
    seeds = tuple(room.unwrapped.np_random_seed for room in rooms if room.unwrapped.started) or None
    first: Any = rooms[0]
    step_limit = first.spec and first.spec.max_episode_steps
    return stack._replace(
        wrappers=frozenset(_unknown_wrappers(first)),
        change=_change_made_by(first),
        seeds=seeds,
        settings=first.unwrapped.next_settings,
        step_limit=step_limit if step_limit and step_limit < first.unwrapped.longest_episode_steps else None,
    )


def beneath_recorders(envs: Any) -> Any:
    """A `VecEnv` without those of its outer wrappers that change no observation and no action."""
    while is_transparent(envs, _RECORDERS) or (type(envs) is VecNormalize and not envs.norm_obs):
        envs = envs.venv
    return envs


def _unknown_wrappers(env: Env) -> list[str]:
    return [type(each).__name__ for each in layers_of(env)[:-1] if not is_transparent(each, _RECORDERS)]


def _is_supersuits(venv: Any) -> bool:
    """Whether it only turns our PettingZoo environment, with no wrapper on that, into a `VecEnv`."""
    if type(venv).__module__ != "supersuit.vector.sb3_vector_wrapper":
        return False
    parallel = getattr(getattr(venv.venv, "vec_envs", [venv.venv])[0], "par_env", None)
    return type(parallel).__module__ == "vlc_env.multi_agent"


def _change_made_by(env: Env) -> str:
    """Play a copy of the wrappers beside a bare environment, and say what they change for a model."""
    if not (kinds := _unknown_wrappers(env)):
        return ""
    names = " and ".join(kinds)
    settings: Settings = env.unwrapped.next_settings  # type: ignore[attr-defined]
    bare: Any = gym.make(env_id_of(env), scenario=scenario_of(env), **settings.keywords()).unwrapped
    copied: Any = bare
    try:
        for wrapper in reversed(layers_of(env)[:-1]):
            if not is_transparent(wrapper, _RECORDERS):
                copied = copy.deepcopy(wrapper, {id(wrapper.env): copied, id(env.unwrapped): bare})  # type: ignore[attr-defined]
        change = _first_change(copied, bare)
    except Exception as error:
        return f"was trained under {names}, of which a copy cannot be run ({type(error).__name__}: {error})"
    return f"was trained under {names}, which changes its {change}" if change else ""


def _first_change(env: Env, bare: Any) -> str:
    """What first differs between the wrapped and the bare environment, under random actions; empty if nothing does."""
    picks = env_id_of(bare) == PICK
    bare_step = bare.step
    arrived: list[Any] = []  # the actions that reached the bare environment in one step of the wrapped one

    def noting_step(action: Any) -> Any:
        arrived.append(action)
        return bare_step(action)

    def as_played(action: Any) -> Any:
        return action if picks else np.clip(action, bare.action_space.low, bare.action_space.high)

    bare.step = noting_step
    observation, _ = env.reset(seed=2**41)
    env.action_space.seed(0)
    for _ in range(_TRIAL_STEPS):
        if not np.array_equal(observation, bare.observe()):
            return "observations"
        if picks and not np.array_equal(env.get_wrapper_attr("action_masks")(), bare.action_masks()):
            return "action masks"
        if not picks and env.has_wrapper_attr("action_masks"):
            return "action masks"
        action = env.action_space.sample()
        arrived.clear()
        meant = 2.0 * action - 1 if isinstance(env.action_space, MultiBinary) else np.copy(action)
        observation, _, terminated, truncated, _ = env.step(action)
        if len(arrived) != 1 or not np.array_equal(as_played(arrived[0]), as_played(meant)):
            return "actions"
        if terminated or truncated:
            break
    return ""
