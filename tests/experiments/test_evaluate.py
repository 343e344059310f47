import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.wrappers import FrameStackObservation, RescaleAction, TimeLimit
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.logger import configure
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

import vlc_agents
from support import IDS, PICK, read_csv
from vlc_agents import Policy
from vlc_env import InputError
from vlc_env.sb3 import SecureVLCVecEnv
from vlc_experiments import evaluate, load_results
from vlc_experiments.sb3 import ScoreCallback

SHORT = {"episode_slots": 12}


def scored(agent, **options):
    return evaluate({"it": agent}, episodes=2, **SHORT, **options).rows[0]["mean_esr_bps"]


def by_hand(model, env, see=lambda observation: observation, do=lambda action: action):
    """The loop that a user would write around `predict`."""
    scores = []
    for seed in (500_000, 500_001):
        (observation, _), memory, truncated = env.reset(seed=seed), None, False
        while not truncated:
            masks = {"action_masks": env.unwrapped.action_masks()} if isinstance(model, MaskablePPO) else {}
            action, memory = model.predict(see(observation), state=memory, deterministic=True, **masks)
            observation, _, _, truncated, info = env.step(do(action))
        scores.append(info["mean_esr_bps"])
    assert np.mean(scores) > 0
    return pytest.approx(np.mean(scores), rel=1e-4)


def test_it_gives_the_commands_scores_and_files_and_writes_nothing_unasked(cli):
    board = evaluate(["lyapunov", "pf"], episodes=3, seed=np.int64(4), **SHORT)
    assert not any(Path().iterdir()) and "lyapunov" in str(board) and max(map(len, str(board).splitlines())) <= 80
    evaluate(["lyapunov", "pf"], episodes=3, seed=4, out="python", **SHORT)
    cli("bench", "--agents", "lyapunov,pf", "--episodes", 3, "--seed", 4, "--set", "episode_slots=12", "--out", "shell")
    assert {path.name for path in Path("python").iterdir()} == {path.name for path in Path("shell").iterdir()}
    stored = read_csv("shell/leaderboard.csv")
    assert (
        read_csv("python/leaderboard.csv")
        == stored
        == [{key: str(row[key]) for key in stored[0]} for row in board.rows]
    )


def test_the_reference_is_lyapunov_under_any_name_and_names_stay_text(scratch):
    board = evaluate({"<b>_x&": "lyapunov", "lyapunov": "pf"}, episodes=2, out="out", **SHORT)
    assert {row["agent"]: row["ratio"] == 1 for row in board.rows} == {"<b>_x&": True, "lyapunov": False}
    assert "&lt;b&gt;" in board._repr_html_() and load_results("out").study.reference == "<b>_x&"
    assert r"\textless{}b\textgreater{}\_x\&" in Path("out/leaderboard.tex").read_text()
    assert r"&lt;b&gt;\_x&amp;" in Path("out/leaderboard.md").read_text()


@pytest.mark.parametrize(
    ("algorithm", "policy", "env_id"),
    [
        (PPO, "MlpPolicy", IDS[0]),
        (SAC, "MlpPolicy", IDS[1]),
        (DQN, "MlpPolicy", PICK),
        (MaskablePPO, "MlpPolicy", PICK),
        (RecurrentPPO, "MlpLstmPolicy", IDS[1]),
    ],
)
def test_a_model_and_its_zip_score_what_it_scores_by_hand(scratch, algorithm, policy, env_id):
    small = {"buffer_size": 10} if algorithm in (SAC, DQN) else {}
    model = algorithm(policy, gym.make(env_id, **SHORT), seed=1, **small)
    model.save("model")
    threads, expected = torch.get_num_threads(), by_hand(model, gym.make(env_id, **SHORT))
    assert scored(model) == expected and scored("model.zip") == expected and scored(Policy(model, env_id)) == expected
    assert torch.get_num_threads() == threads


def stacked(env):
    return RescaleAction(FrameStackObservation(env, 3), np.float32(0), np.float32(1))


def test_wrappers_are_played_through_or_the_model_is_refused():
    model = PPO("MlpPolicy", stacked(gym.make(IDS[0], **SHORT)), seed=0)
    model.policy.action_net.bias.data += 0.8
    expected = by_hand(model, stacked(gym.make(IDS[0], **SHORT)))
    assert scored(Policy(model, wrap=stacked)) == expected
    assert scored(lambda env: vlc_agents.from_sb3(model, stacked(env))) == expected
    assert scored(lambda env: Policy(lambda seen: model.predict(seen, deterministic=True)[0], wrap=stacked)) == expected
    for bare in (model, PPO("MlpPolicy", VecFrameStack(SecureVLCVecEnv(IDS[1], 1), 2))):
        with pytest.raises(InputError, match=r"Policy\(model"):
            scored(bare)


def test_a_models_own_normalisation_is_applied_and_a_zip_without_it_is_refused(scratch):
    normalizer = VecNormalize(SecureVLCVecEnv(IDS[1], 2, **SHORT))
    model = PPO("MlpPolicy", normalizer, n_steps=32, seed=0).learn(64)
    expected = by_hand(model, gym.make(IDS[1], **SHORT), see=normalizer.normalize_obs)
    assert scored(model) == expected and scored(model, jobs=2) == expected
    model.save("model")
    with pytest.raises(InputError, match="normalised"):
        scored("model.zip")


def test_a_binary_models_0_means_not_this_slot():
    binary = gym.wrappers.TransformAction(gym.make(IDS[1]), lambda action: 2.0 * action - 1, gym.spaces.MultiBinary(10))
    model = PPO("MlpPolicy", binary, seed=0)
    assert scored(model) == by_hand(model, gym.make(IDS[1], **SHORT), do=lambda action: 2 * action - 1)


@pytest.mark.slow
def test_agents_in_a_script_with_no_main_guard_play_alike_in_several_jobs(scratch):
    script = """
import numpy as np, vlc_agents, vlc_experiments
print("started")
class Mine:
    def __init__(self, env): self.space = env.action_space
    def reset(self, seed=None): pass
    def act(self, observation): return self.space.sample()
order = np.linspace(0, 1, 10)
agents = {"class": Mine, "closure": vlc_agents.Policy(lambda seen: order, "SecureVLCSchedule-v0")}
for jobs in (1, 2):
    print([row["mean_esr_bps"] for row in vlc_experiments.evaluate(agents, episodes=3, jobs=jobs).rows])
"""
    Path("script.py").write_text(script)
    started, alone, shared = subprocess.check_output([sys.executable, "script.py"], text=True).splitlines()
    assert started == "started" and alone == shared


@pytest.mark.parametrize(
    ("agent", "message"),
    [
        (Policy(lambda seen: 1 / 0), "ZeroDivisionError"),
        (Policy(lambda seen: np.zeros(10)), r"action must have shape \(80,\)"),
        (Policy(lambda seen: np.zeros(80), wrap=lambda env: TimeLimit(env, 5)), "5 of 12 slots"),
        (Policy(lambda seen: 0, wrap=lambda env: gym.make(IDS[0])), "wrap: must return"),
        (7, "not int"),
    ],
)
def test_a_mistake_names_its_real_cause(agent, message):
    with pytest.raises(InputError, match=message):
        scored(agent)


def test_a_model_of_another_size_or_action_space_is_refused():
    with pytest.raises(InputError, match=r"shape \(52,\), but SecureVLCSchedule-v0 gives \(190,\)"):
        scored(PPO("MlpPolicy", gym.make(IDS[1], n_users=4)))
    with pytest.raises(InputError, match="action space, MultiDiscrete"):
        scored(
            PPO("MlpPolicy", gym.wrappers.TransformAction(gym.make(IDS[1]), abs, gym.spaces.MultiDiscrete([3] * 10)))
        )


def test_the_callbacks_rows_say_at_which_step_they_are(scratch):
    model = PPO("MlpPolicy", SecureVLCVecEnv(IDS[1], 2, **SHORT), n_steps=32, seed=0)
    model.set_logger(configure(".", ["csv"]))
    model.learn(64, ScoreCallback(30, 1))
    assert [row["time/total_timesteps"] for row in read_csv("progress.csv") if row["secure_vlc/ratio"]] == [
        "30",
        "60",
        "64",
    ]


def test_the_callback_logs_what_evaluate_gives_and_leaves_training_as_it_was():
    watcher = ScoreCallback(50, 2)
    models = [
        PPO("MlpPolicy", SecureVLCVecEnv(IDS[1], 2, **SHORT), n_steps=32, seed=0).learn(128, callback)
        for callback in (None, watcher)
    ]
    assert torch.equal(*(torch.nn.utils.parameters_to_vector(model.policy.parameters()) for model in models))
    (row,) = (
        row for row in evaluate([models[1], "lyapunov"], episodes=2, seed=10**6, **SHORT).rows if row["agent"] == "PPO"
    )
    assert [each["steps"] for each in watcher.history] == [50, 100, 128]
    assert [watcher.history[-1][key] for key in ("ratio", "guarantees_met")] == pytest.approx(
        [row["ratio"], row["guarantees_met"]]
    )
