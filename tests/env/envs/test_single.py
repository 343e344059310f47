import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env, data_equivalence

from support import IDS, python, rollout
from vlc_env import InputError

EVERYTHING = {
    "scenario": "mobile",
    "blockage": "markov",
    "eavesdropper_error": 0.2,
    "traffic": "poisson",
    "episode_slots": 25,
}
both = pytest.mark.parametrize("env_id", IDS)


@both
def test_both_checkers_pass_with_no_warning(env_id):
    from stable_baselines3.common.env_checker import check_env as sb3_check_env

    import matplotlib.pyplot  # noqa: F401, isort: skip (its own import may warn)

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(env_id).unwrapped)
        sb3_check_env(gym.make(env_id))


@both
@pytest.mark.parametrize("overrides", [{}, EVERYTHING])
def test_a_seed_fixes_the_episode_whatever_the_actions(env_id, overrides):
    first, again, other = (rollout(seed=seed, env_id=env_id, **overrides) for seed in (3, 3, 4))
    assert data_equivalence(first, again, exact=True)
    assert (first["unblocked"] != other["unblocked"]).any()
    assert (first["unblocked"] == rollout("pf", 3, env_id, **overrides)["unblocked"]).all()


@both
@pytest.mark.parametrize("overrides", [{"episode_slots": 25}, EVERYTHING])
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_taken_mid_episode_continues_identically(env_id, overrides, clone):
    env = gym.make(env_id, **overrides)
    env.reset(seed=0)
    actions = [env.action_space.sample() for _ in range(25)]
    for action in actions[:10]:
        env.step(action)
    futures = [[*map(each.step, actions[10:]), each.reset()] for each in (clone(env), env)]
    assert data_equivalence(*futures, exact=True)


@both
def test_what_the_caller_keeps_never_changes(env_id):
    env = gym.make(env_id, traffic="constant")
    kept = [env.reset(seed=0), env.step(env.action_space.sample())]
    before = copy.deepcopy(kept)
    env.step(env.action_space.sample())
    env.reset()
    assert data_equivalence(kept, before, exact=True)


@both
def test_a_refused_call_leaves_the_state_as_it_was(env_id):
    env = gym.make(env_id).unwrapped
    good = env.action_space.sample()
    with pytest.raises(ResetNeeded, match="reset"):
        env.step(good)
    env.reset(seed=0)
    twin, spoilt = copy.deepcopy(env), good.copy()
    spoilt[-1] = np.nan
    for action, message in ((spoilt, "finite"), (good + np.inf, "finite"), (good[1:], "shape"), ("up", "numbers")):
        with pytest.raises(InputError, match=f"action must .*{message}"):
            env.step(action)
    for options in ({"position_m": 0}, {"positions_m": np.full((10, 2), 17)}, {"unblocked": np.full((150, 10), 0.5)}):
        with pytest.raises(InputError, match=r"positions_m|unblocked"):
            env.reset(seed=9, options=options)
    assert data_equivalence([env.step(good), env.reset()], [twin.step(good), twin.reset()], exact=True)


def test_a_finished_episode_needs_a_reset():
    env = gym.make("SecureVLC-v0", episode_slots=1)
    env.reset(seed=0)
    assert env.step(env.action_space.sample())[2:4] == (True, True)
    with pytest.raises(ResetNeeded, match="over"):
        env.step(env.action_space.sample())


@pytest.mark.parametrize(("scale", "dtype"), [(3, np.float32), (1e300, np.float64)])
def test_finite_actions_outside_the_box_are_clipped(scale, dtype):
    env = gym.make("SecureVLC-v0")
    env.reset(seed=0)
    action = env.action_space.sample().astype(dtype) * scale
    assert data_equivalence(copy.deepcopy(env).step(action), env.step(action.clip(-1, 1)), exact=True)


def test_options_fix_the_layout_without_changing_the_blockage():
    moved = rollout(options={"positions_m": np.full((10, 2), 8.0)})
    assert (moved["unblocked"] == rollout()["unblocked"]).all() and (moved["scheduled"].sum(axis=1) == 1).all()


def test_sampled_actions_are_uniform_over_the_box():
    space = gym.make("SecureVLC-v0").action_space
    space.seed(0)
    samples = np.array([space.sample() for _ in range(500)])
    assert samples[0] in space
    np.testing.assert_allclose(np.quantile(samples, [0, 0.25, 0.5, 0.75, 1]), [-1, -0.5, 0, 0.5, 1], atol=0.02)


def test_the_id_needs_no_import_and_loads_nothing_heavy():
    code = """
import sys, gymnasium as gym
env = gym.make("vlc_env:SecureVLC-v0")
import vlc_agents, vlc_experiments
env.step(vlc_agents.make("ppo-full", env).act(env.reset()[0]))
print([name for name in ("torch", "matplotlib", "wandb") if name in sys.modules])
"""
    assert python(code) == "[]"
