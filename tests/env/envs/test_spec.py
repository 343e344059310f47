"""How an episode ends, and the spec that makes an environment again."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

from support import FEATURES, IDS, PICK
from vlc_env import decode_observation, pack_action, secrecy_rate
from vlc_env.multi_agent import parallel_env


@pytest.mark.parametrize("env_id", [*IDS, FEATURES])
@pytest.mark.parametrize(("limit", "flags"), [(None, (True, True)), (2, (False, True))])
def test_the_last_slot_terminates_and_a_cut_only_truncates(env_id, limit, flags):
    keys = {"episode_slots": 3, "max_episode_steps": limit}
    for env in (gym.make(env_id, **keys), gym.make_vec(env_id, 1, **keys)):
        env.reset(seed=0)
        ends = [tuple(np.ravel(env.step(env.action_space.sample())[2:4])) for _ in range(limit or 3)]
        assert ends == [(False, False)] * (len(ends) - 1) + [flags] and env.spec.max_episode_steps == len(ends)


@pytest.mark.parametrize("env_id", [*IDS, PICK, FEATURES])
def test_a_spec_gives_back_the_scenario_that_is_played(env_id, scratch):
    (scratch / "room.toml").write_text("n_users = 4\nepisode_slots = 7")
    env = gym.make(env_id, scenario="room.toml", cost="excess")
    env.unwrapped.set_scenario(unblocked_probability=0.4)
    first, _ = env.reset(seed=0)
    (scratch / "room.toml").unlink()
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert (again.reset(seed=0)[0] == first).all() and again.unwrapped.settings == env.unwrapped.settings


def test_pettingzoo_gives_every_key_of_info_at_reset_and_shares_rivals_rewards():
    env = parallel_env(episode_slots=1)
    _, at_reset = env.reset(seed=0)
    conflicts = env.env.network.conflicts
    _, rewards, *_, infos = env.step({name: np.ones(8) for name in env.agents})
    own = np.array([info["user_reward"] for info in infos.values()])
    assert at_reset["user_0"].keys() == infos["user_0"].keys() >= {"cost", "guaranteed_esr_bps"}
    assert list(rewards.values()) == pytest.approx(own + conflicts @ own) and conflicts.any()


def test_decoded_arrays_give_the_rates_of_a_batch_of_packed_actions():
    envs = gym.make_vec(IDS[0], 3)
    view = decode_observation(envs.reset(seed=0)[0], envs.scenario)
    info = envs.step(pack_action(np.ones((3, 10)), np.full((3, 10), 0.5), np.ones((3, 10, 6))))[4]
    for at in map(tuple, np.argwhere(info["scheduled"])):
        rate_bps = secrecy_rate(view.channel[at], view.eavesdroppers[at], 0.5, np.ones(6))
        assert rate_bps == pytest.approx(info["secrecy_rate_bps"][at], rel=1e-3, abs=2e3)
