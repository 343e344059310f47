import gymnasium as gym
import numpy as np
import pytest
from scipy.optimize import minimize

import vlc_agents
from support import rollout, theorem_1
from vlc_agents.model_based.planner.cell import Cells, improve, new_scratch
from vlc_agents.model_based.planner.joint import find_leaks
from vlc_env import decode_observation, load_scenario


def mean_score(agent, scenario, episodes, key="guaranteed_esr_bps", **keys):
    return np.mean([rollout(agent, 2_000_000 + seed, scenario=scenario, **keys)[key] for seed in range(episodes)])


@pytest.mark.parametrize(
    ("scenario", "rivals", "lead", "episodes"),
    [
        ("diffuse", ["esr"], 1.08, 4),
        ("exposed", ["esr", "jam"], 1.05, 3),
        ("deadline", ["mlwdf", "max-weight"], 1.05, 5),
    ],
)
def test_the_planner_leads_where_the_others_are_blind(scenario, rivals, lead, episodes):
    assert mean_score("planner", scenario, episodes) > lead * max(
        mean_score(name, scenario, episodes) for name in rivals
    )


def test_in_the_papers_model_the_planner_is_esr():
    assert (rollout("planner", guarantee="esr")["scheduled"] == rollout("esr")["scheduled"]).all()


@pytest.mark.parametrize("seed", range(5))
def test_a_cell_answers_a_price_on_interference_as_a_general_optimiser_does(seed):
    gains, prices = np.random.default_rng(seed).uniform(0, 1, (3, 3, 3)) * [[200], [20], [5]], np.array([0, 0, 0.05])
    steep = np.full((3, 1), 1e-6)
    cells = Cells(
        gains, gains.swapaxes(1, 2).copy(), np.empty((3, 3)), np.full(3, 3), np.empty((3, 0)), 0, 1 / steep, steep
    )
    find_leaks(cells, np.empty((3, 3)))
    noise_gain = load_scenario().noise_gain

    def value(x):
        nats = theorem_1(gains[0, 0] * noise_gain, gains[0, 1:] * noise_gain, x[3], x[:3]) * np.log(4) / 2e7
        return nats - 0.05 * ((x[3] * gains[0, 2] @ x[:3]) ** 2 + (1 - x[3]) ** 2 * cells.leaks[0, 2]) / 3

    improve(cells, 0, choice := np.array([1, 1, 1, 0.7]), 1.0, prices, 100, new_scratch(3, 3))
    polished = minimize(lambda x: -value(x), choice, method="Powell", bounds=[(-1, 1)] * 3 + [(0, 1)])
    assert value(choice) > max(0.98 * -polished.fun, value(np.array([1, 1, 1, 0.7])))


def test_jam_sends_all_ones_at_a_split_of_three_tenths():
    env = gym.make("SecureVLC-v0", scenario="exposed")
    rows = vlc_agents.make("jam", env).act(env.reset(seed=0)[0]).reshape(10, -1)
    np.testing.assert_allclose(rows[:, 1:], [[-0.4] + [1] * 6] * 10, rtol=1e-6)


def test_max_weight_serves_the_rival_with_the_most_backlog_times_rate():
    scenario = load_scenario("deadline", user_positions_m=[(8.9, 8.7), (7.0, 8.0)], episode_slots=60)
    run = rollout("max-weight", env_id="SecureVLCSchedule-v0", scenario=scenario)
    view = decode_observation(run["observation"], scenario)
    weights = (view.backlog_bits + 5e4) * view.achievable_rate_bps
    assert (run["scheduled"].argmax(axis=1) == weights.argmax(axis=1)).all() and run["scheduled"].any(axis=0).all()


def test_mlwdf_takes_turns_between_steady_rivals_whatever_their_rates():
    rivals = {"user_positions_m": [(8.9, 8.7), (7.0, 8.0)], "unblocked_probability": 1, "traffic": "constant"}
    assert rollout("mlwdf", scenario="deadline", **rivals)["scheduled"].mean(axis=0) == pytest.approx(
        [0.5, 0.5], abs=0.02
    )
