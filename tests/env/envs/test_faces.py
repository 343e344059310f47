import warnings

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import parallel_api_test, parallel_seed_test

from support import IDS, PICK, rollout
from vlc_env import InputError, decode_observation
from vlc_env.multi_agent import parallel_env
from vlc_env.wrappers import UniformInfo


@pytest.mark.parametrize("keys", [{"episode_slots": 20}, {"scenario": "deadline", "episode_slots": 20}, {"n_users": 1}])
def test_picks_give_the_same_episode_as_priorities(keys):
    run, env = rollout(env_id=IDS[1], seed=2, reward="esr", **keys), gym.make(PICK, reward="esr", **keys)
    env.reset(seed=2)
    users, conflicts = run["scheduled"].shape[1], env.unwrapped.network.conflicts
    for slot, scheduled in enumerate(run["scheduled"]):
        for user in np.flatnonzero(scheduled):
            observation, reward, *_ = env.step(user)
            so_far = scheduled & (np.arange(users) <= user)
            assert reward == 0 and env.unwrapped.action_masks().tolist() == [
                *(~so_far & ~conflicts[so_far].any(axis=0)),
                True,
            ]
            assert (observation.reshape(users, -1)[:, :-2].ravel() == run["observation"][slot]).all()
            assert decode_observation(observation, env.unwrapped.scenario).slot == slot
        _, reward, _, truncated, info = env.step(users)
        assert reward == run["reward"][slot] and (info["secrecy_rate_bps"] == run["secrecy_rate_bps"][slot]).all()
    assert truncated


def test_a_pick_that_is_not_allowed_ends_the_slot_and_one_out_of_range_is_refused():
    env = gym.make(PICK, episode_slots=3).unwrapped
    check_env(env, skip_render_check=True)
    env.reset(seed=0)
    with pytest.raises(InputError, match="action: must be a whole number, from 0 to 10"):
        env.step(11)
    steps = [env.step(4) for _ in range(6)]
    assert steps[-1][3] and [np.flatnonzero(step[4]["scheduled"]).tolist() for step in steps[1::2]] == [[4]] * 3


@pytest.mark.parametrize("env_id", IDS)
def test_pettingzoos_own_tests_pass(env_id):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        parallel_api_test(parallel_env("paper", env_id, episode_slots=12), num_cycles=30)
        parallel_seed_test(lambda: parallel_env(env_id=env_id, episode_slots=12))


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("keys", [{}, {"reward": "esr"}, {"scenario": "deadline", "reward": "esr"}])
def test_the_users_share_out_the_single_agents_rows_and_reward(env_id, keys):
    users = parallel_env(env_id=env_id, episode_slots=25, rival_share=0, **keys)
    single = gym.make(env_id, episode_slots=25, **keys)
    users.reset(seed=3)
    single.reset(seed=3)
    while users.agents:
        actions = {name: users.action_space(name).sample() for name in users.agents}
        rows, rewards, *_ = users.step(actions)
        observation, reward, *_ = single.step(np.concatenate(list(actions.values())))
        assert (np.concatenate(list(rows.values())) == observation).all() and (users.state() == observation).all()
        assert sum(rewards.values()) == pytest.approx(reward) and len(set(rewards.values())) > 1


@pytest.mark.parametrize("env_id", [*IDS, PICK])
def test_uniform_info_gives_every_call_the_same_keys_shapes_and_types(env_id):
    env = UniformInfo(gym.make(env_id, scenario="deadline", episode_slots=12))
    infos, truncated = [env.reset(seed=0)[1]], False
    while not truncated:
        *_, truncated, info = env.step(env.action_space.sample())
        infos.append(info)
    assert len({str({key: (value.shape, value.dtype) for key, value in info.items()}) for info in infos}) == 1
    assert infos[-1]["mean_esr_bps"] == infos[-1]["esr_bps"].mean() and not infos[0]["mean_esr_bps"]


@pytest.mark.parametrize("pick", [torch.tensor(3), torch.tensor([3]), np.array([3]), np.array(3), np.uint8(3), [3]])
def test_whatever_holds_one_whole_number_is_a_pick(pick):
    env = gym.make(PICK).unwrapped
    env.reset(seed=0)
    for wrong in (torch.tensor(3.5), np.array([1, 2]), np.array([True])):
        with pytest.raises(InputError, match="action: must be a whole number"):
            env.step(wrong)
    assert env.step(pick)[0].reshape(10, -1)[:, -2].nonzero()[0].tolist() == [3]
