import gymnasium as gym
import numpy as np
import pytest

from support import IDS, rollout
from vlc_agents.model_based.tracker.forecast import Forecast
from vlc_env import decode_observation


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
