import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers.vector import NormalizeObservation, RecordEpisodeStatistics

from support import FEATURES, IDS
from vlc_env import InputError
from vlc_env.multi_agent import parallel_env
from vlc_env.sb3 import PerUserVecEnv
from vlc_env.wrappers import PerUser


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(("env_id", "given", "share"), [(FEATURES, (), 1), (IDS[0], (), 1), (IDS[1], (0.5,), 0.5)])
def test_an_entry_has_its_users_row_and_info_and_is_paid_a_share_of_its_rivals_rewards(mode, env_id, given, share):
    keys = {"episode_slots": 3, "scenario": "mobile"}
    users, room = (
        PerUser(gym.make_vec(env_id, 2, autoreset_mode=mode, **keys), *given),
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
    (agents := parallel_env(env_id=env_id, rival_share=0, **keys)).reset()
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


@pytest.mark.parametrize("scenario", ["deadline", "outage", "cells"])
def test_the_three_views_agree_on_rows_rewards_info_attributes_and_endings(scenario):
    keys = {"scenario": scenario, "episode_slots": 12}
    gyms, sb3s = PerUser(gym.make_vec(FEATURES, 1, **keys)), PerUserVecEnv(gym.make_vec(FEATURES, 1, **keys))
    zoo = parallel_env(env_id=FEATURES, **keys)
    gyms.reset(seed=3), sb3s.seed(3), sb3s.reset(), zoo.reset(seed=3), gyms.action_space.seed(0)
    names, returns = zoo.agents, 0
    for _ in range(12):
        rows, rewards, terminated, truncated, info = gyms.step(actions := gyms.action_space.sample())
        zoo_rows, *outcome = (list(each.values()) for each in zoo.step(dict(zip(names, actions, strict=True))))
        assert (rows == zoo_rows).all() and [rewards.tolist(), terminated.tolist(), truncated.tolist()] == outcome[:3]
        returns, all_infos = returns + rewards, [outcome[3]]
        view_rows, paid, dones, infos = sb3s.step(actions)
        assert paid == pytest.approx(rewards, rel=1e-3, abs=1e-3) and (dones == terminated).all()
        assert not any(each.get("TimeLimit.truncated") for each in infos)
        assert (
            rows == [each.get("terminal_observation", row) for each, row in zip(infos, view_rows, strict=True)]
        ).all()
        all_infos.append(infos)
        for key in {key for key in info if key[0] != "_"} - {"user_reward"}:
            assert all(np.array_equal([each[key] for each in infos], info[key]) for infos in all_infos), key
    for infos in all_infos[1:]:
        assert [each["episode"]["r"] for each in infos] == pytest.approx(returns, rel=1e-3)
    for view in (gyms, sb3s, zoo):
        view.set_scenario(unblocked_probability=0.5)
        assert (view.unblocked_probability, view.scenario.episode_slots) == (0.5, 12)
        assert (view.feature_names, view.choice_names) == (gyms.feature_names, gyms.choice_names)


def test_several_batches_are_their_own_views_side_by_side():
    def batches():
        return [
            gym.make_vec(FEATURES, 2, n_users=6, episode_slots=2),
            gym.make_vec(FEATURES, 1, scenario="dense", traffic="constant", episode_slots=30),
        ]

    joined, sb3s, (small, large) = PerUser(batches()), PerUserVecEnv(batches()), map(PerUser, batches())
    sb3s.seed(5), joined.action_space.seed(0)
    first = joined.reset(seed=5)[0]
    assert (first == np.vstack([small.reset(seed=5)[0], large.reset(seed=7)[0]])).all() and (
        first == sb3s.reset()
    ).all()
    for step in range(4):
        rows, rewards, _, truncated, info = joined.step(actions := joined.action_space.sample())
        parts = small.step(actions[:12]), large.step(actions[12:])
        for found, place in ((rows, 0), (rewards, 1), (truncated, 3)):
            assert (found == np.concatenate([part[place] for part in parts])).all()
        assert info["_backlog_bits"].tolist() == [False] * 12 + [True] * 21
        if step < 2:
            _, paid, dones, infos = sb3s.step(actions)
            assert paid == pytest.approx(rewards) and (dones == truncated).all()
            assert ["backlog_bits" in each for each in infos] == info["_backlog_bits"].tolist()
    assert joined.np_random_seed[::6] == (5, 6, 7, 7, 7, 7) and sb3s.get_attr("n_users", [0, 32]) == [6, 21]
    with pytest.raises(InputError, match="same rows in any room"):
        PerUser([gym.make_vec(IDS[0], 1), gym.make_vec(IDS[0], 1, n_users=3)])


def test_it_keeps_the_contract_of_a_vector_env():
    (rooms := gym.make_vec(IDS[0], 2)).reset(seed=0)
    users, options = PerUser(rooms), {"reset_mask": np.arange(20) < 10}
    with pytest.raises(ResetNeeded):
        users.reset(options=options)
    first = users.reset(seed=3)[0]
    again = users.reset(seed=3, options=options)[0]
    assert (first == again).all() and "reset_mask" in options and users.spec is rooms.spec and users.unwrapped is users
    assert users.np_random_seed == (3,) * 10 + (4,) * 10 and users.np_random[0] is rooms.envs[0].np_random
    users.unblocked_probability, users.reward = 0.5, squared_rate
    assert users.unblocked_probability == 0.5 and users.get_attr("reward") == (squared_rate,) * 20
    users.close()
    assert users.closed and rooms.closed
