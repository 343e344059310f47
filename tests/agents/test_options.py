from functools import partial

import gymnasium as gym
import numpy as np
import pytest

from support import IDS, read_csv
from vlc_agents import make
from vlc_env import InputError, best_precoder
from vlc_experiments import evaluate, record

SHORT = {"episode_slots": 25}


def rates(agent, **keys):
    return record(agent, seed=2, **SHORT | keys).secrecy_rate_bps


@pytest.mark.parametrize(
    ("name", "options", "twin", "keys"),
    [
        ("mr", {"alpha": 0.7}, "mr-an", {}),
        ("pf-an", {"alpha": np.float32(1), "window_slots": 20, "precoder": "mrt"}, "pf", {}),
        (
            "lyapunov",
            {"penalty_weight": 0.01, "particles": 40, "iterations": "1e2"},
            "lyapunov",
            {"penalty_weight": 0.01},
        ),
        ("esr", {"precoder": "ones", "alpha": 0.3}, "jam", {}),
        ("lyapunov", {"precoder": best_precoder}, "lyapunov(precoder=best)", {}),
        ("lyapunov", {"precoder": lambda h, _: (0.7, h / np.linalg.norm(h))}, "lyapunov(precoder=mrt)", {}),
    ],
)
def test_options_turn_one_agent_into_another(name, options, twin, keys):
    assert rates(partial(make, name, **options)) == pytest.approx(rates(twin, **keys), rel=1e-5, abs=1)


@pytest.mark.parametrize(
    "agent", ["pf(window_slots=1)", "lyapunov(particles=3)", "lyapunov(iterations=2)", "mr(precoder=zf)"]
)
def test_each_option_takes_effect(agent):
    assert (rates(agent) != rates(agent.partition("(")[0])).any()


def test_zero_forcing_nulls_all_that_it_can_and_else_the_loudest():
    gains = np.array([[3, 2, 1], [1, 2, 4], [2, 1, 1], [0.1, 0.3, 0.2]]) * 1e-5
    keys = {"unblocked_probability": 1, "gain_threshold": 0, "episode_slots": 1}
    for users in (2, 3, 4):
        episode = record(
            "mr(precoder=zf)", optical_gains=gains[:users] * [[2], [1], [1], [1]][:users], n_users=users, **keys
        )
        w = episode.precoders[0, 0]
        expected = (
            np.cross(gains[1], gains[2])
            if users > 2
            else gains[0] - gains[1] * (gains[0] @ gains[1]) / (gains[1] @ gains[1])
        )
        assert w == pytest.approx(expected * np.sign(expected @ gains[0]) / np.abs(expected).max(), abs=1e-5)


def test_two_settings_never_share_stored_episodes(cli):
    def run(alpha):
        return evaluate({"mine": partial(make, "mr-an", alpha=alpha)}, episodes=2, out="out", **SHORT)

    first = run(0.5).rows[0]["mean_esr_bps"]
    with pytest.raises(InputError, match="mine was another agent"):
        run(0.6)
    words = [
        "bench",
        "--agents",
        "mine=mr-an(alpha=0.5, precoder=mrt),pf",
        "--episodes",
        2,
        "--set",
        "episode_slots=25",
    ]
    cli(*words, "--out", "cli")
    assert "4 of 4 episodes were already" in cli(*words, "--out", "cli")[1]
    assert {row["agent"]: float(row["mean_esr_bps"]) for row in read_csv("cli/leaderboard.csv")}["mine"] == first


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("lyapunov", {"alpha": 0.5}, "Choose from: precoder, penalty_weight, particles, iterations, margins_db"),
        ("planner", {"precoder": "zf"}, "unknown option of planner"),
        ("mr", {"alpha": 1.5}, r"alpha must lie in \[0, 1\]"),
        ("mr", {"precoder": "zero"}, "unknown precoder"),
        ("mr", {"margins_db": (0, 3)}, "only where the scenario has"),
        ("mr", {"precoder": lambda h, _: h}, r"must return \(alpha, w\)"),
        ("mr", {"precoder": lambda h, _: (0.5, np.ones(99))}, "the w of .* must have shape"),
        ("mr", {"precoder": lambda h, _: (0.5, h * np.nan)}, "must be finite"),
        ("mr", {"precoder": lambda h, _: (0.5, h * 1e9)}, "the w of .* must lie in"),
        ("mr", {"precoder": lambda h, _: (0.5, h * 1j)}, "complex"),
        ("mr", {"precoder": lambda h, _: (2, h)}, "the alpha of"),
    ],
)
def test_a_bad_option_or_precoder_is_refused(name, options, message):
    env = gym.make(IDS[0])
    with pytest.raises(InputError, match=message):
        make(name, env, **options).act(env.reset(seed=0)[0])


def test_a_precoders_option_is_refused_where_the_environment_supplies_the_precoders():
    with pytest.raises(InputError, match="alpha: has no effect in SecureVLCSchedule-v0"):
        make("mr", gym.make(IDS[1]), alpha=0.5)
