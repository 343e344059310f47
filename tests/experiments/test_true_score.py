"""What the plain commands give: the promise in the score, who pays for a lead, and a title that says what ran."""

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO

import vlc_agents
from support import IDS, rollout
from vlc_agents import Policy
from vlc_env import InputError
from vlc_env.sb3 import SecureVLCVecEnv
from vlc_experiments import evaluate, record

SEED = 500_000


def test_an_episode_with_a_broken_promise_scores_0_unless_the_score_leaves_that_out():
    held, unheld = (evaluate(["esr"], episodes=4, **keys) for keys in ({}, {"guarantee": "esr"}))
    kept = np.array([record("esr", seed=SEED + index).delay_kept.all() for index in range(4)])
    assert not kept.all() and (held.scores("esr") == unheld.scores("esr") * kept).all() and unheld.scores("esr").all()
    assert "Kept" in unheld.to_text() and "Kept" not in held.to_text()


def test_the_columns_of_who_pays_follow_their_definitions_whatever_the_agent_was_paid():
    run, needs = rollout("pf", SEED, penalty_weight=3), np.linspace(1e5, 1e6, 10)
    backlog, longest = np.zeros(10), 0
    for rates in run["secrecy_rate_bps"]:
        backlog = np.maximum(backlog + 1 - rates / needs, 0)
        longest = max(longest, backlog.max())
    board = evaluate(["pf"], episodes=1, penalty_weight=3)
    expected = run["reward"].sum(), run["esr_bps"][-1].min(), longest
    for table in (board.frame(), board.frame("episodes")):
        found = table[["dpp_return", "worst_user_esr_bps", "longest_wait_slots"]].iloc[0]
        assert found.tolist() == pytest.approx(expected)
    assert f"{expected[0]:.0f}" in board.to_text() and max(map(len, board.to_text().splitlines())) <= 80


def test_a_changed_scenario_is_named_in_every_format():
    board = evaluate(["mr"], episodes=1, episode_slots=5, n_users=3)
    for text in (board.to_text(), board.to_markdown(), board._repr_html_(), board.to_latex()):
        assert "n_users=3" in text.replace("\\", "")


def test_a_sweep_over_a_key_with_no_effect_is_refused():
    with pytest.raises(InputError, match="speed_m_s: has no effect"):
        evaluate(["mr"], sweep={"speed_m_s": [1, 2]})


@pytest.mark.parametrize("name", ["lyapunov", "random"])
def test_an_agent_that_was_given_no_seed_repeats(name):
    def first_action():
        env = gym.make(IDS[0])
        return vlc_agents.make(name, env).act(env.reset(seed=0)[0])

    assert (first_action() == first_action()).all()


class ShowsCost(gym.Wrapper):
    """Puts the last cost in the observation, as a wrapper for constrained RL does."""

    def step(self, action):
        observation, *outcome, info = self.env.step(action)
        return observation + np.float32(50 * info["cost"]), *outcome, info


def test_a_model_in_memory_is_played_with_its_own_cost():
    env = ShowsCost(gym.make(IDS[1], cost="excess", episode_slots=20))
    model = PPO("MlpPolicy", env, seed=10**9)
    observation, _ = env.reset(seed=SEED)
    for _ in range(20):
        observation, *_, info = env.step(model.predict(observation, deterministic=True)[0])
    (row,) = evaluate([Policy(model, IDS[1], ShowsCost)], episodes=1, episode_slots=20).rows
    assert row["mean_esr_bps"] == info["mean_esr_bps"]


def test_a_doubt_about_a_score_is_printed_in_the_latex_table():
    model = PPO("MlpPolicy", SecureVLCVecEnv(IDS[1], 1), n_steps=8, batch_size=8, seed=SEED).learn(8)
    with pytest.warns(UserWarning, match="trained on 1 of the scored episodes"):
        latex = evaluate([model], episodes=1, episode_slots=3).to_latex()
    assert any("scored episodes" in line for line in latex.splitlines() if not line.startswith("%"))
