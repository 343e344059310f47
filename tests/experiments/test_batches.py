"""Scoring in batches, and built-in agents that play a batch."""

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO

import vlc_agents
from support import FEATURES, IDS, LOCAL_CLUSTER, PICK, rollout
from vlc_agents import Policy
from vlc_env import InputError, decode_observation
from vlc_env.sb3 import PerUserVecEnv, SecureVLCVecEnv
from vlc_experiments import evaluate, record
from vlc_experiments.benchmark import play

METRICS = {"light": lambda episode: episode.gains.sum() + episode.overheard_rate_bps.mean()}


def exact(observations):
    """It has no sum, so it rounds alike in any batch."""
    rows = observations.reshape(-1, 53)
    return (rows[:, 18:26] - 1).reshape(*observations.shape[:-1], -1)


def tables(board):
    frames = (board.frame(name).drop(columns="decision_time_s", errors="ignore") for name in ("episodes", "users"))
    return [frame.to_csv() for frame in frames]  # as text, since NaN equals nothing


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"scenario": "hall", "margins_db": (1, 5)},
        {"scenario": "walk", "hidden_eavesdroppers": 1},
        {"blockage": lambda scenario, rng, slots: rng.random((slots, scenario.n_users)) < 0.5},
        {"sweep": {"n_users": [3, 5]}},
    ],
    ids=["paper", "hall", "walk", "a function", "a sweep"],
)
def test_a_batch_has_the_same_episodes_columns_and_metrics(keys):
    alone, batched = (
        evaluate(
            {"it": Policy(exact, FEATURES, batched=each)}, episodes=3, seed=5, episode_slots=14, metrics=METRICS, **keys
        )
        for each in (False, True)
    )
    assert tables(alone) == tables(batched) and batched.rows[0]["mean_esr_bps"] > 0


def test_a_batch_is_cut_by_memory_and_record_plays_a_batch_of_one(monkeypatch):
    sizes = []

    def act(observations):
        sizes.append(len(observations))
        return exact(observations)

    agent = Policy(act, FEATURES, batched=True)
    whole = evaluate([agent], episodes=7, episode_slots=1)
    monkeypatch.setattr(play, "BATCH_BYTES", 600_000)
    assert tables(evaluate([agent], episodes=7, episode_slots=1)) == tables(whole)
    assert sizes[0] == sum(sizes[1:]) == 7 and 1 < sizes[1] < 7
    assert (
        record(agent, seed=500_000, episode_slots=1).scores["mean_esr_bps"] == whole.frame("episodes").mean_esr_bps[0]
    )


@pytest.mark.parametrize(
    "envs", [lambda: PerUserVecEnv(gym.make_vec(FEATURES, 1)), lambda: SecureVLCVecEnv(IDS[1], 1)], ids=["user", "room"]
)
def test_a_model_plays_a_batch(envs):
    model = PPO("MlpPolicy", envs(), seed=2**30)
    env_id = model.env.get_attr("env_id")[0]
    rows = evaluate({"a": model, "b": Policy(model, env_id, batched=True)}, episodes=3, episode_slots=8).rows
    assert rows[0]["mean_esr_bps"] == pytest.approx(rows[1]["mean_esr_bps"], rel=1e-4)


@pytest.mark.slow
def test_batches_score_alike_in_the_suite_in_two_jobs_and_on_a_cluster():
    from distributed import LocalCluster

    def act(observations):
        return (observations.reshape(-1, 53)[:, 18:26] - 1).reshape(*observations.shape[:-1], -1)

    expected = tables(evaluate({"it": Policy(act, FEATURES)}, "suite-v2", 2))
    agents = {"it": Policy(act, FEATURES, batched=True)}
    assert tables(evaluate(agents, "suite-v2", 2, jobs=2)) == expected
    with LocalCluster(n_workers=1, **LOCAL_CLUSTER) as cluster:
        assert tables(evaluate(agents, "suite-v2", 2, scheduler=cluster.scheduler_address)) == expected


def test_what_cannot_play_a_batch_is_refused():
    for keys in ({"wrap": lambda env: env}, {"vec_wrap": lambda env: env}, {"env_id": PICK}):
        with pytest.raises(InputError, match="leave batched out"):
            Policy(exact, batched=True, **keys)
    for episodes in (1, 2):
        with pytest.raises(InputError, match="action"):
            evaluate([Policy(lambda seen: np.zeros(80), batched=True)], episodes=episodes, episode_slots=2)
    model = PPO("MlpPolicy", PerUserVecEnv(gym.make_vec(FEATURES, 1)))
    with pytest.raises(InputError, match="leave batched out"):
        evaluate([Policy(model, FEATURES, batched=True)], "cells", 2, episode_slots=2)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize(("name", "env_id"), [("planner", IDS[0]), ("pf", IDS[1]), ("ppo-delay", FEATURES)])
def test_a_built_in_agent_plays_a_batch_as_fresh_single_agents_would(name, env_id, mode):
    keys = {"episode_slots": 12}
    envs = gym.make_vec(env_id, 2, autoreset_mode=gym.vector.AutoresetMode(mode), **keys)
    teacher, (observations, _), scores = vlc_agents.make(name, envs), envs.reset(seed=3), []
    while len(scores) < 2:
        observations, _, _, truncated, info = envs.step(teacher.act(observations))
        if truncated.any():
            scores.append(info.get("final_info", info)["mean_esr_bps"][1])
    env = gym.make(env_id, **keys)
    for seed, score in zip((4, None), scores, strict=True):
        agent, (observation, _) = vlc_agents.make(name, env), env.reset(seed=seed)
        for _ in range(12):
            observation, *_, info = env.step(agent.act(observation))
        assert info["mean_esr_bps"] == score


def test_each_agent_of_a_batch_gets_its_environments_seed_and_other_batches_are_refused():
    envs = gym.make_vec(IDS[0], 2, episode_slots=3, vectorization_mode="sync")
    teacher, (observations, _) = vlc_agents.make("lyapunov", envs), envs.reset(seed=6)
    teacher.reset(seed=6)
    for _ in range(3):
        observations, *_, info = envs.step(teacher.act(observations))
    assert info["mean_esr_bps"][1] == rollout("lyapunov", 7, episode_slots=3)["mean_esr_bps"]
    with pytest.raises(InputError, match="a row for each of 2"):
        teacher.act(observations[0])
    with pytest.raises(InputError, match="NormalizeObservation"):
        vlc_agents.make("mr", gym.wrappers.vector.NormalizeObservation(gym.make_vec(IDS[0], 2)))
    assert vlc_agents.make("mr", SecureVLCVecEnv(IDS[0], 2)).act(observations).shape == (2, 80)


def test_a_stored_observation_is_labelled_under_a_time_limit():
    env = gym.wrappers.RecordEpisodeStatistics(gym.make(IDS[0], max_episode_steps=50))
    teacher, (first, _) = vlc_agents.make("mr", env), env.reset(seed=0)
    action = teacher.act(first)
    env.step(env.action_space.sample())
    assert (teacher.act(first) == action).all()


@pytest.mark.parametrize("scenario", ["paper", "walk"])
def test_the_features_id_gives_the_raw_observation(scenario):
    features, batch, raw = (
        gym.make(FEATURES, scenario=scenario),
        gym.make_vec(FEATURES, 2, scenario=scenario, threads=2),
        gym.make(IDS[0], scenario=scenario),
    )
    features.reset(seed=1), batch.reset(seed=0), raw.reset(seed=1)
    features.step(features.action_space.low), batch.step(batch.action_space.low)
    expected = raw.step(raw.action_space.low)[0]  # nobody is served in any of the three
    features.unwrapped.raw_observation()[:] = 0
    assert (features.unwrapped.raw_observation() == expected).all() and (batch.raw_observation()[1] == expected).all()
    assert decode_observation(batch.raw_observation(), batch.scenario).conflicts.shape == (2, 10, 10)
