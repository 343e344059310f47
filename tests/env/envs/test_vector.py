import copy
import multiprocessing
import pickle
from concurrent.futures import ThreadPoolExecutor

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode

from support import IDS, python, total_reward
from vlc_env import InputError

EVERYTHING = {
    "scenario": "mobile",
    "blockage": "markov",
    "eavesdropper_error": 0.2,
    "traffic": "poisson",
    "delay_bound_slots": 1,
    "guarantee": "delay",
    "bounces": 2,
    "hidden_eavesdroppers": 2,
    "cost": "guarantee",
    "reward": "esr",
}


def assert_same(ours, theirs):
    if isinstance(theirs, dict):
        assert ours.keys() == theirs.keys()
        ours, theirs = [ours[key] for key in theirs], list(theirs.values())
    if isinstance(theirs, tuple | list) or getattr(theirs, "dtype", None) == np.dtype(object):
        for pair in zip(ours, theirs, strict=True):
            assert_same(*pair)
    else:
        np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("mode", list(AutoresetMode))
@pytest.mark.parametrize("overrides", [{}, EVERYTHING])
def test_the_batch_gives_the_same_episodes_as_single_environments(env_id, mode, overrides):
    native = gym.make_vec(env_id, 3, autoreset_mode=mode, threads=2, episode_slots=4, **overrides)
    singles = gym.make_vec(env_id, 3, "sync", {"autoreset_mode": mode}, episode_slots=4, **overrides)
    assert native.observation_space == singles.observation_space and native.action_space == singles.action_space
    assert_same(native.reset(seed=5), singles.reset(seed=5))
    for step in range(14):
        actions = native.action_space.sample()
        result = native.step(actions)
        assert_same(result, singles.step(actions))
        # One early reset puts the rooms out of step with each other.
        mask = (result[3] & (mode is AutoresetMode.DISABLED)) | (np.arange(3) == 1) & (step == 1)
        if mask.any():
            assert_same(native.reset(options={"reset_mask": mask}), singles.reset(options={"reset_mask": mask}))


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_it_works_in_a_worker_after_the_parent_has_used_threads(method):
    expected = total_reward()
    with multiprocessing.get_context(method).Pool(1) as pool:
        assert pool.apply_async(total_reward).get(timeout=100) == expected


def test_several_threads_can_each_step_a_batch():
    with ThreadPoolExecutor(3) as pool:
        assert set(pool.map(total_reward, range(3))) == {total_reward()}


def test_a_batch_pickles_and_survives_bad_input():
    envs = gym.make_vec("SecureVLC-v0", 2)
    actions = envs.action_space.sample()
    with pytest.raises(ResetNeeded):
        envs.step(actions)
    kept, _ = envs.reset(seed=[7, 3])
    twin, before = pickle.loads(pickle.dumps(envs)), copy.deepcopy(kept)
    with pytest.raises(InputError, match="finite"):
        envs.step(actions * [[1], [np.nan]])
    assert data_equivalence([envs.step(actions), kept], [twin.step(actions), before], exact=True)


def test_an_oversized_batch_is_refused():
    with pytest.raises(InputError, match=r"num_envs=100000000.*limit"):
        gym.make_vec("SecureVLC-v0", 10**8)


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_attributes_and_scenarios_behave_as_in_single_environments(mode):
    native = gym.make_vec(IDS[1], 3, autoreset_mode=mode, threads=2, episode_slots=3)
    singles = gym.make_vec(IDS[1], 3, "sync", {"autoreset_mode": mode}, episode_slots=3)
    changes = {
        1: lambda envs: envs.set_attr("unblocked_probability", 0.2),
        5: lambda envs: envs.set_attr("episode_slots", [2, 3, 5]),
        6: lambda envs: envs.set_attr("note", ["a", "b", "c"]),
        9: lambda envs: envs.envs[0].unwrapped.set_scenario(traffic="constant", delay_bound_slots=1),
        16: lambda envs: envs.call("set_scenario", traffic="none", delay_bound_slots=1, episode_slots=4),
        24: lambda envs: envs.reset(seed=[1, None, 3], options={"positions_m": np.full((10, 2), 3.0)}),
    }
    assert_same(native.reset(seed=5), singles.reset(seed=5))
    for step in range(30):
        assert_same(*(changes.get(step, lambda envs: None)(envs) for envs in (native, singles)))
        actions = native.action_space.sample()
        assert_same(native.step(actions), singles.step(actions))
        assert native.get_attr("scenario") == singles.get_attr("scenario")
    for name in ("note", "np_random_seed", "unblocked_probability", "action_space"):
        assert native.get_attr(name) == singles.get_attr(name)
    assert_same(*([net.positions_m for net in envs.get_attr("network")] for envs in (native, singles)))


def test_a_refused_change_changes_no_environment():
    envs = gym.make_vec(IDS[0], 2)
    with pytest.raises(InputError, match="unblocked_probability"):
        envs.set_attr("unblocked_probability", [0.1, 7])
    assert envs.get_attr("unblocked_probability") == (0.7, 0.7)


def test_the_batch_draws_what_single_environments_draw():
    batches = [gym.make_vec(IDS[0], 2, mode, render_mode="rgb_array") for mode in (None, "sync")]
    for envs in batches:
        envs.reset(seed=0)
    assert_same(*(envs.render() for envs in batches))


def test_two_threads_are_two_and_torchs_are_left_alone():
    code = """
import threading, torch, gymnasium as gym
torch.set_num_threads(1)
envs = gym.make_vec("vlc_env:SecureVLC-v0", 64, threads=2)
envs.reset(seed=0)
print(torch.get_num_threads(), threading.active_count())
"""
    assert python(code) == "1 2"
