import gymnasium as gym
import numpy as np
import pytest

from support import BANDWIDTH, IDS, NOISE, PEAK, rollout
from vlc_agents.model_based.tracker.forecast import Forecast
from vlc_env import best_precoder, decode_observation
from vlc_experiments import record


def test_it_beats_planner_under_late_reports_and_is_planner_under_fresh_ones():
    def score(agent, **keys):
        return np.mean([rollout(agent, 10**6 + seed, scenario="walk", **keys)["mean_esr_bps"] for seed in range(2)])

    assert score("tracker", episode_slots=60) > 1.2 * score("planner", episode_slots=60)
    assert score("tracker", episode_slots=5, report_delay_slots=0) == score(
        "planner", episode_slots=5, report_delay_slots=0
    )


def test_with_no_sway_its_forecast_is_the_true_channel():
    env = gym.make(IDS[0], scenario="walk", tilt="sitting").unwrapped
    forecast, observation = Forecast(env.scenario, np.random.default_rng(0)), env.reset(seed=1)[0]
    for _ in range(30):
        view, net = decode_observation(observation, env.scenario), env.network
        true = (net.los_gain + net.nlos_gain)[:, view.candidates].swapaxes(0, 1) * (view.candidates >= 0)[:, None]
        assert forecast.sample(view)[..., 0] == pytest.approx(true / env.scenario.noise_gain, rel=1e-2, abs=0.05)
        observation = env.step(env.action_space.sample())[0]


STILL = {"report_delay_slots": 3, "unblocked_probability": 1, "episode_slots": 6}


def test_alone_in_a_still_room_it_sends_everything_at_full_power():
    episode = record("tracker", user_positions_m=[(7.6, 8.3)], **STILL)
    amplitude = PEAK * episode.gains[-1, 0, episode.cells[-1, 0]].sum()
    assert episode.secrecy_rate_bps[-1, 0] == pytest.approx(
        BANDWIDTH / 2 * np.log2(1 + 2 * amplitude**2 / (np.pi * np.e * NOISE)), rel=1e-4
    )


def test_where_nothing_moves_its_rates_are_the_solvers():
    episode = record("tracker", user_positions_m=[(7.6, 8.3), (9.9, 7.1)], **STILL)
    (user,) = np.flatnonzero(episode.scheduled[-1])
    gains = episode.gains[-1][:, episode.cells[-1, user]]
    assert episode.secrecy_rate_bps[-1, user] == pytest.approx(
        best_precoder(gains[user], [gains[1 - user]])[2], rel=0.02
    )


def test_its_forecast_of_lasting_blockage_is_the_chains():
    keys = {"blockage": "markov", "report_delay_slots": 8, "user_positions_m": [(7.6, 8.3)], "episode_slots": 2_000}
    env = gym.make(IDS[0], **keys).unwrapped
    forecast, observation = Forecast(env.scenario, np.random.default_rng(0)), env.reset(seed=0)[0]
    by_report = {False: [], True: []}
    for _ in range(300):
        view = decode_observation(observation, env.scenario)
        if view.slot >= 8:
            by_report[bool(view.unblocked[0])].append((forecast.sample(view)[0, 0].sum(axis=0) > 10).mean())
        observation = env.step(env.action_space.sample())[0]
    clears = 0.01 / 0.2
    chain = np.linalg.matrix_power([[1 - clears, clears], [clears * 3 / 7, 1 - clears * 3 / 7]], 8)
    assert [np.mean(by_report[report]) for report in (False, True)] == pytest.approx(chain[:, 1], abs=0.04)
