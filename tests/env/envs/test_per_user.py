import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers.vector import NormalizeObservation, RecordEpisodeStatistics

from support import FEATURES, IDS
from vlc_env import InputError
from vlc_env.multi_agent import parallel_env
from vlc_env.sb3 import PerUserVecEnv
from vlc_env.wrappers import PerUser


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(("env_id", "given", "share"), [(FEATURES, None, 1), (IDS[0], None, 0), (IDS[1], 0.5, 0.5)])
def test_an_entry_has_its_users_row_and_info_and_is_paid_a_share_of_its_rivals_rewards(mode, env_id, given, share):
    keys = {"episode_slots": 3, "scenario": "mobile"}
    users, room = (
        PerUser(gym.make_vec(env_id, 2, autoreset_mode=mode, **keys), given),
        gym.make(env_id, user_rewards=True, **keys),
    )
    rows, observation = users.reset(seed=4)[0], room.reset(seed=5)[0]
    for slot in range(1, 7):
        assert (rows[10:].ravel() == observation).all()
        conflicts, actions = room.unwrapped.network.conflicts, users.action_space.sample()
        rows, rewards, _, truncated, infos = users.step(actions)
        observation, _, _, over, info = room.step(actions[10:].ravel())
        assert rewards[10:] == pytest.approx(info["user_reward"] + share * conflicts @ info["user_reward"])
        assert truncated.tolist() == [slot % 3 == 0] * 20
        last = infos.get("final_info", infos)
        assert (last["esr_bps"][10:] == info["esr_bps"]).all() and (last["cost"][10:] == info["user_cost"]).all()
        if over:
            assert last["mean_esr_bps"][-1] == info["mean_esr_bps"] and last["_mean_esr_bps"].shape == (20,)
            if mode is AutoresetMode.SAME_STEP:
                assert (infos["final_obs"][-1] == observation.reshape(10, -1)[-1]).all()
            elif mode is AutoresetMode.NEXT_STEP:
                rows, rewards, *_ = users.step(actions)
                assert not rewards.any()
            else:
                rows, _ = users.reset(options={"reset_mask": truncated})
            observation, _ = room.reset()


def test_wrappers_go_around_it_and_per_entry_arguments_must_agree_within_a_room():
    with pytest.raises(InputError, match=r"NormalizeObservation\(PerUser\(envs\)\)"):
        PerUser(NormalizeObservation(gym.make_vec(FEATURES, 2)))
    envs = RecordEpisodeStatistics(NormalizeObservation(PerUser(gym.make_vec(FEATURES, 2, episode_slots=1))))
    envs.reset(seed=[7] * 10 + [8] * 10)
    _, rewards, *_, info = envs.step(envs.action_space.sample())
    assert (info["episode"]["r"] == rewards).all() and envs.unwrapped.get_attr("np_random_seed")[::10] == (7, 8)
    with pytest.raises(InputError, match="entries 0 and 1 are users of one room"):
        envs.reset(seed=list(range(20)))


def squared_rate(slot):
    assert not slot.secrecy_rate_bps.flags.writeable and slot.scenario.n_users == 10
    return (slot.secrecy_rate_bps / 1e8) ** 2 - slot.scheduled - slot.backlog_bits / 1e6


def expected_from(info):
    return (np.array(info["secrecy_rate_bps"]) / 1e8) ** 2 - info["scheduled"] - np.array(info["backlog_bits"]) / 1e6


@pytest.mark.parametrize("env_id", [*IDS, FEATURES])
def test_a_reward_function_pays_in_every_batch_and_view_and_leaves_the_score_alone(env_id, scratch):
    keys = {"reward": squared_rate, "traffic": "constant", "episode_slots": 2, "delay_bound_slots": 1}
    for env in (gym.make(env_id, **keys), gym.make_vec(env_id, 3, threads=2, **keys)):
        env.reset(seed=0)
        _, reward, *_, info = env.step(env.action_space.sample())
        assert reward == pytest.approx(expected_from(info).sum(axis=-1))
    (users := PerUserVecEnv(gym.make_vec(env_id, 2, **keys), 0)).reset()
    _, rewards, _, infos = users.step(np.ones((20, *users.action_space.shape)))
    assert rewards == pytest.approx([expected_from(info) for info in infos])
    (agents := parallel_env(env_id=env_id, **keys)).reset()
    _, rewards, *_, infos = agents.step({name: agents.action_space(name).sample() for name in agents.agents})
    assert rewards == pytest.approx({name: expected_from(info) for name, info in infos.items()})

    (scratch / "paying.py").write_text("def none(slot): return 0 * slot.queue")
    scores = []
    for reward in ("dpp", "paying:none"):
        (env := gym.make(env_id, reward=reward, episode_slots=1)).reset(seed=0)
        _, paid, *_, info = env.step(np.ones(env.action_space.shape))
        scores.append(info["guaranteed_esr_bps"] + info["mean_esr_bps"])
    assert paid == 0 and scores[0] == scores[1] > 0


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"reward": lambda slot: slot.queue.sum(axis=1)}, r"reward: .*must have shape \(1, 10\)"),
        ({"reward": lambda slot: slot.queue * np.nan}, "must be finite"),
        ({"reward": 3}, "a function or module:function"),
        ({"reward": squared_rate, "guarantee_weight": 5}, "guarantee_weight: has no effect"),
    ],
)
def test_a_bad_reward_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        (env := gym.make(IDS[1], **keys)).reset()
        env.step(np.ones(10))
