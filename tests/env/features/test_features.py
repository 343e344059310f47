import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

import vlc_agents
from support import FEATURES, IDS, rollout
from vlc_env import InputError, decode_observation
from vlc_env.config.loading import named_scenarios
from vlc_env.features.batch import FeatureBatch


@pytest.mark.parametrize(
    ("scenario", "keys"), [*((name, {}) for name in named_scenarios()), ("walk", {"cell_formation": "agent"})]
)
def test_it_has_the_episodes_of_the_raw_id_and_its_shaped_reward(scenario, keys):
    keys = keys | {"scenario": scenario, "episode_slots": 24}
    ours, raw = gym.make_vec(FEATURES, 2, **keys), gym.make_vec(IDS[0], 2, reward="shaped", **keys)
    features = FeatureBatch(raw.scenario, 2)
    ours.action_space.seed(0)
    rows, seen = ours.reset(seed=3)[0], raw.reset(seed=3)[0]
    assert len(set(ours.feature_names)) == (95 if ours.scenario.cell_formation == "agent" else 53)
    for _ in range(23):
        assert rows in ours.observation_space and (rows == features.describe(seen).reshape(2, -1)).all()
        rows, rewards, *_ = ours.step(actions := ours.action_space.sample())
        seen, paid, *_ = raw.step(features.actions_for(actions))
        assert (rewards == paid).all()


def test_named_columns_hold_what_they_say():
    env, raw = gym.make(FEATURES).unwrapped, gym.make(IDS[0]).unwrapped
    view = decode_observation(raw.reset(seed=1)[0], raw.scenario)
    column = dict(zip(env.feature_names, env.reset(seed=1)[0].reshape(10, -1).T, strict=True))
    loudest = np.linalg.norm(view.eavesdroppers, axis=2).max(axis=1) / raw.scenario.noise_gain
    assert (column["unblocked"] == view.unblocked).all() and (column["cell_size"] == view.cell_size / 2 - 2).all()
    assert column["conflict_count"] == pytest.approx(np.log1p(view.conflicts.sum(axis=1)))
    assert column["eavesdropper_0_gain"] == pytest.approx(np.log1p(loudest) / 2 * (loudest > 0.1), abs=1e-6)
    only_user_4 = np.zeros((10, 8))
    only_user_4[np.arange(10) != 4, env.choice_names.index("priority")] = -3
    assert np.flatnonzero(env.step(only_user_4.ravel())[4]["scheduled"]).tolist() == [4]


@pytest.mark.filterwarnings("ignore:.*normalized space")
def test_it_passes_gymnasiums_checks_and_a_threaded_batch_or_a_pickle_plays_as_single_rooms_do():
    check_env(gym.make(FEATURES, episode_slots=4).unwrapped, skip_render_check=True)
    keys = {"scenario": "cells", "episode_slots": 3}
    native, singles = gym.make_vec(FEATURES, 3, threads=2, **keys), gym.make_vec(FEATURES, 3, "sync", **keys)
    assert data_equivalence(native.reset(seed=0), singles.reset(seed=0), exact=True)
    for _ in range(8):
        native, actions = pickle.loads(pickle.dumps(native)), singles.action_space.sample()
        assert data_equivalence(native.step(actions)[:4], singles.step(actions)[:4], exact=True)


def test_the_shaped_reward_follows_its_formula_in_any_id():
    shaped, plain = (
        rollout("pf", reward="shaped", user_rewards=True, guarantee="esr"),
        rollout("pf", reward="esr", guarantee_weight=1_500, user_rewards=True, guarantee="esr"),
    )
    scenario = gym.make(IDS[0]).unwrapped.scenario
    service, need = (
        1 - np.exp(-scenario.user_qos_exponents * rate)
        for rate in (plain["secrecy_rate_bps"], scenario.user_bandwidths_bps)
    )
    progress, played = (service.cumsum(axis=0) - service) / (150 * need), np.arange(150)[:, None] / 150
    price, reward = np.minimum(2 * ((1 - progress).clip(0) / (1 - played)) ** 4, 60), plain["user_reward"]
    expected = reward.clip(0) - 10 * np.log1p((-reward).clip(0) / 10) + price * np.log1p((service / need).clip(0, 20))
    assert shaped["user_reward"] == pytest.approx(expected, abs=1e-6) and shaped["reward"] == pytest.approx(
        expected.sum(axis=1)
    )


def test_a_policy_of_features_scores_alike_in_both_ids_and_other_agents_say_which_id_they_need():
    assert rollout("ppo-reward", env_id=FEATURES)["mean_esr_bps"] == rollout("ppo-reward")["mean_esr_bps"]
    with pytest.raises(InputError, match="needs SecureVLC-v0"):
        vlc_agents.make("lyapunov", gym.make(FEATURES))
