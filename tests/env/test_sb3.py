import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecFrameStack, VecMonitor, VecNormalize

from vlc_env import InputError
from vlc_env.sb3 import PerUserVecEnv, SecureVLCVecEnv


def assert_same_episodes(ours, theirs):
    for envs in (ours, theirs):
        envs.seed(4)
        envs.set_options([{}, {"positions_m": np.full((10, 2), 3.0)}])
    np.testing.assert_array_equal(ours.reset(), theirs.reset())
    for step in range(12):
        for envs in (ours, theirs) if step == 4 else ():
            envs.env_method("set_scenario", unblocked_probability=0.1, indices=[1])
        actions = np.array([ours.action_space.sample() for _ in range(2)])
        (*arrays, infos), (*expected, expected_infos) = ours.step(actions), theirs.step(actions)
        for pair in zip(arrays, expected, strict=True):
            np.testing.assert_allclose(*pair, rtol=1e-6)
        for info in (*infos, *expected_infos):
            info["episode"] = [info.get("episode", {}).get(key) for key in "rl"]
        np.testing.assert_equal(infos, list(expected_infos))
        assert all(not info["TimeLimit.truncated"] for info in infos)


def test_the_adapter_acts_as_dummy_vec_env_does():
    singles = DummyVecEnv([lambda: Monitor(gym.make("SecureVLCSchedule-v0", episode_slots=3))] * 2)
    assert_same_episodes(SecureVLCVecEnv("SecureVLCSchedule-v0", 2, episode_slots=3), singles)


@pytest.mark.slow
def test_the_id_works_in_subprocesses_under_spawn():
    spawning = {"vec_env_cls": SubprocVecEnv, "vec_env_kwargs": {"start_method": "spawn"}}
    workers = make_vec_env("vlc_env:SecureVLC-v0", 2, env_kwargs={"episode_slots": 3}, **spawning)
    try:
        assert_same_episodes(SecureVLCVecEnv("SecureVLC-v0", 2, episode_slots=3), workers)
    finally:
        workers.close()


@pytest.mark.parametrize(
    ("algorithm", "settings"), [(PPO, {"n_steps": 64}), (SAC, {"buffer_size": 200, "batch_size": 16})]
)
def test_stock_algorithms_train_with_no_wrapper(algorithm, settings):
    model = algorithm("MlpPolicy", gym.make("SecureVLC-v0"), seed=0, **settings)
    before = torch.nn.utils.parameters_to_vector(model.policy.parameters()).clone()
    after = torch.nn.utils.parameters_to_vector(model.learn(120).policy.parameters())
    assert after.isfinite().all() and (after != before).any()


def test_set_attr_takes_effect_in_the_chosen_environments():
    envs = SecureVLCVecEnv("SecureVLCSchedule-v0", 3)
    envs.set_attr("unblocked_probability", 0, indices=np.int64(1))
    envs.reset()
    assert [info["unblocked"].any() for info in envs.step(np.zeros((3, 10)))[3]] == [True, False, True]
    assert envs.get_attr("unblocked_probability") == [0.7, 0, 0.7]


def test_options_without_seeds_draw_one_episode_as_dummy_vec_env_does():
    batches = SecureVLCVecEnv("SecureVLC-v0", 2), DummyVecEnv([lambda: gym.make("SecureVLC-v0")] * 2)
    for envs in batches:
        envs.seed(0)
        envs.reset()
        envs.set_options([{"unblocked": np.ones((150, 10))}, {}])
    np.testing.assert_array_equal(*(envs.reset() for envs in batches))


@pytest.mark.parametrize("cost", ["excess", "guarantee"])
@pytest.mark.parametrize("reward", ["dpp", "esr"])
def test_users_rewards_sum_to_the_reward_and_their_costs_average_to_the_cost(reward, cost):
    keys = {"reward": reward, "cost": cost, "user_rewards": True, "episode_slots": 5}
    for env in (
        gym.make("SecureVLC-v0", **keys),
        gym.make_vec("SecureVLC-v0", 2, **keys),
        gym.make("SecureVLCPick-v0", **keys),
    ):
        env.reset(seed=0), env.action_space.seed(0)
        costs, truncated = 0, False
        while not np.all(truncated):
            _, paid, _, truncated, info = env.step(env.action_space.sample())
            assert info["user_reward"].sum(-1) == pytest.approx(paid) and info["user_cost"].mean(-1) == pytest.approx(
                info["cost"]
            )
            costs += info["user_cost"]
        assert costs.shape[-1] == 10 and costs.any()


@pytest.mark.parametrize(
    "make",
    [
        lambda **keys: gym.make_vec("SecureVLC-v0", 2, **keys),
        lambda **keys: gym.make_vec("SecureVLC-v0", 2, autoreset_mode="SameStep", **keys),
        lambda **keys: gym.make_vec("SecureVLC-v0", 2, "sync", **keys),
        lambda **keys: gym.make("SecureVLC-v0", **keys),
    ],
)
@pytest.mark.parametrize("scenario", ["paper", "cells"])
def test_each_user_has_its_row_and_its_own_term_of_the_reward(make, scenario):
    users, room = (
        PerUserVecEnv(make(scenario=scenario, episode_slots=3, cost="excess"), rival_share=0),
        gym.make("SecureVLC-v0", scenario=scenario, episode_slots=3),
    )
    last = slice(-10, None)
    users.seed(6 - users.num_envs // 10)
    rows, (observation, _), queue = users.reset(), room.reset(seed=5), 0
    theta, needs = room.unwrapped.scenario.user_qos_exponents, room.unwrapped.scenario.user_bandwidths_bps
    for slot in range(1, 6):
        assert (rows[last].ravel() == observation).all() and all(row in users.observation_space for row in rows)
        actions = np.array([users.action_space.sample() for _ in rows])
        rows, rewards, dones, infos = users.step(actions)
        observation, _, _, truncated, info = room.step(actions[last].ravel())
        excess = np.exp(-theta * info["secrecy_rate_bps"]) - np.exp(-theta * needs)
        assert rewards[last] == pytest.approx(info["secrecy_rate_bps"] / 2e7 - queue * excess, rel=1e-5)
        assert [each["cost"] for each in infos[last]] == pytest.approx(excess.clip(0)) and dones.all() == (slot == 3)
        queue = info["queue"]
        if truncated:
            assert (infos[-1]["terminal_observation"] == observation.reshape(10, -1)[-1]).all()
            assert infos[-1]["episode"]["mean_esr_bps"] == info["mean_esr_bps"]
            (observation, _), queue = room.reset(), 0


def test_both_say_that_they_are_monitored_and_a_lost_reward_wrapper_is_refused():
    for envs in (SecureVLCVecEnv("SecureVLC-v0", 2), PerUserVecEnv(gym.make("SecureVLC-v0"))):
        assert all(envs.env_is_wrapped(Monitor)) and not any(envs.env_is_wrapped(gym.wrappers.TimeLimit))
    users = PerUserVecEnv(gym.wrappers.TransformReward(gym.make("SecureVLC-v0"), lambda reward: reward + 1))
    users.reset()
    with pytest.raises(InputError, match="changes the reward"):
        users.step(np.ones((10, 8)))
    with pytest.raises(InputError, match="a row for each user"):
        PerUserVecEnv(gym.make("SecureVLCPick-v0"))


class Halving(gym.ObservationWrapper):
    def observation(self, observation):
        return observation / 2


class SpoilsInfo(gym.Wrapper):
    def step(self, action):
        *outcome, info = self.env.step(action)
        info["secrecy_rate_bps"] *= 0
        info["user_reward"][:] = info["user_reward"][::-1]
        return *outcome, info


@pytest.mark.parametrize(
    ("name", "make"),
    [
        ("VecNormalize", lambda: VecNormalize(SecureVLCVecEnv("SecureVLC-v0", 2))),
        ("VecFrameStack", lambda: VecFrameStack(SecureVLCVecEnv("SecureVLC-v0", 2), 2)),
        ("Halving", lambda: Halving(gym.make("SecureVLC-v0"))),
        ("RescaleAction", lambda: gym.wrappers.RescaleAction(gym.make("SecureVLC-v0"), np.float32(0), np.float32(1))),
        ("NormalizeObservation", lambda: gym.wrappers.vector.NormalizeObservation(gym.make_vec("SecureVLC-v0", 2))),
    ],
)
def test_a_wrapper_that_changes_the_rows_beneath_the_users_is_refused_by_name(name, make):
    with pytest.raises(InputError, match=f"the wrapper {name} .*around the PerUserVecEnv"):
        (users := PerUserVecEnv(make())).reset()
        users.step(np.full((users.num_envs, 8), 0.25))


@pytest.mark.parametrize(
    "make",
    [
        lambda: SpoilsInfo(gym.make("SecureVLCFeatures-v0", episode_slots=2)),
        lambda: VecMonitor(SecureVLCVecEnv("SecureVLCFeatures-v0", episode_slots=2)),
    ],
)
def test_a_wrapper_beneath_the_users_that_leaves_the_rows_alone_changes_nothing(make):
    wrapped, plain = PerUserVecEnv(make()), PerUserVecEnv(gym.make_vec("SecureVLCFeatures-v0", episode_slots=2))
    for envs in (wrapped, plain):
        envs.seed(0), envs.reset()
    for _ in range(5):
        steps = [envs.step(np.zeros((10, 8))) for envs in (wrapped, plain)]
        for info in (*steps[0][3], *steps[1][3]):
            info.get("episode", {}).pop("t", None)
        np.testing.assert_equal(*steps)


def test_per_entry_arguments_follow_the_vec_env_contract_and_a_setting_reaches_past_a_reward_wrapper():
    users = PerUserVecEnv(gym.make_vec("SecureVLC-v0", 2, render_mode="rgb_array"))
    users.set_options([{}] * 10 + [{"positions_m": np.full((10, 2), 3.0)}] * 10)
    users.reset()
    assert [(each.positions_m == 3).all() for each in users.get_attr("network", [9, -10])] == [False, True]
    assert len(users.get_images()) == 20
    with pytest.raises(InputError, match="entries 0 and 1 are users of one room"):
        users.set_options([{"unblocked": np.ones((150, 10))}] + [{}] * 19)
    users = PerUserVecEnv(wrapper := gym.wrappers.TransformReward(gym.make("SecureVLC-v0"), float))
    users.set_attr("reward", "esr")
    assert wrapper.unwrapped.reward == "esr" and wrapper.reward(2) == 2


@pytest.mark.parametrize("is_terminated", [False, True])
def test_an_episode_is_marked_truncated_only_if_it_was(is_terminated):
    class Ends(gym.Wrapper):
        def step(self, action):
            observation, reward, _, _, info = self.env.step(action)
            return observation, reward, is_terminated, not is_terminated, info

    users = PerUserVecEnv(Ends(gym.make("SecureVLC-v0")))
    users.reset()
    _, _, dones, infos = users.step(np.zeros((10, 8)))
    assert dones.all() and [info["TimeLimit.truncated"] for info in infos] == [not is_terminated] * 10


def test_an_attribute_of_either_adapter_takes_effect_or_is_refused():
    users = PerUserVecEnv(gym.make_vec("SecureVLC-v0", 1))
    for envs in (SecureVLCVecEnv("SecureVLC-v0", 1), users):
        envs.unblocked_probability = 0
        envs.reset()
        assert not np.any(envs.step(np.zeros((envs.num_envs, *envs.action_space.shape)))[3][0]["unblocked"])
        with pytest.raises(InputError, match="did you mean 'fov_deg'"):
            envs.fov_dg = 90
    users.set_attr("rival_share", 0.5)
    assert users.rival_share == users.get_attr("rival_share")[3] == 0.5
    for value, indices in ((0.2, 0), (7, None)):
        with pytest.raises(InputError, match="rival_share"):
            users.set_attr("rival_share", value, indices)
