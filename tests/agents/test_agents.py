import copy
import itertools

import gymnasium as gym
import numpy as np
import pytest

import vlc_agents
from support import ROOT, rollout
from vlc_agents.learned.agent import SHIPPED
from vlc_agents.learned.policy import StoredPolicy
from vlc_agents.registry import AGENTS
from vlc_env import InputError, decode_observation, load_scenario
from vlc_experiments import evaluate

RIVALS = {"user_positions_m": [(8.9, 8.7), (7.0, 8.0)], "unblocked_probability": 1}
# Mean rate and ESR in Mbit/s, and guarantees met, from an independent NumPy prototype on 100 layouts.
PROTOTYPE = {
    "lyapunov": (76.6, 33.9, 0.997),
    "mr-an": (53.8, 28.0, 0.962),
    "pf-an": (52.7, 26.0, 1.0),
    "mr": (46.5, 25.1, 0.951),
    "pf": (45.7, 23.9, 0.995),
}


def needs_of(agent):
    return {"cell_formation": "agent", "leftover_interference": True} if AGENTS[agent].forms_cells else {}


def scores(agent, episodes, scenario="paper"):
    runs = [rollout(agent, seed, scenario=scenario) for seed in range(episodes)]
    esr = np.array([run["esr_bps"][-1] for run in runs])
    met = esr >= 0.98 * load_scenario(scenario).user_bandwidths_bps
    return np.mean([run["secrecy_rate_bps"] for run in runs]) / 1e6, esr.mean() / 1e6, met.mean()


@pytest.mark.parametrize("agent", AGENTS)
@pytest.mark.parametrize(
    "overrides",
    [
        {"n_users": 1, "unblocked_probability": 1},
        {"fov_deg": 120, "qos_exponent": 1e-5},
        {
            "scenario": "mobile",
            "blockage": "markov",
            "eavesdropper_error": 0.2,
            "traffic": "poisson",
            "delay_bound_slots": 2,
            "guarantee": "delay",
            "bounces": 2,
            "hidden_eavesdroppers": 2,
        },
        {"scenario": "walk", "report_delay_slots": 2, "bystanders": 2, "hidden_eavesdroppers": 1, "blockage": "markov"},
        {"scenario": ROOT / "examples/gain_matrix/room.toml", "report_delay_slots": 1},
    ],
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_every_agent_plays_every_kind_of_room_repeatably(agent, overrides):
    first, again = (
        rollout(agent, episode_slots=8, **overrides | needs_of(agent))["secrecy_rate_bps"] for _ in range(2)
    )
    assert first.any() and (first == again).all()


@pytest.mark.parametrize("agent", AGENTS)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_every_agent_copes_with_a_room_in_which_nobody_can_be_served(agent):
    assert not rollout(agent, episode_slots=8, gain_threshold=1.0, n_users=2, **needs_of(agent))[
        "secrecy_rate_bps"
    ].any()


@pytest.mark.parametrize("agent", PROTOTYPE)
def test_the_papers_agents_agree_with_the_prototype(agent):
    # Three standard errors of the difference between two sets of layouts.
    assert (np.abs(np.subtract(scores(agent, 60), PROTOTYPE[agent])) < (5, 4.5, 0.03)).all()


def test_mr_always_serves_the_stronger_user_and_pf_starts_there_but_evens_out():
    assert rollout("mr", **RIVALS)["scheduled"].mean(axis=0).tolist() == [1, 0]
    fair = rollout("pf", **RIVALS)["scheduled"]
    assert fair[0].tolist() == [True, False] and fair.mean(axis=0) == pytest.approx([0.5, 0.5], abs=0.02)


def test_round_robin_takes_turns():
    assert rollout("round-robin", **RIVALS)["scheduled"].argmax(axis=1).tolist() == [0, 1] * 75


def test_lyapunov_exact_earns_the_highest_reward_of_any_schedule():
    env = gym.make("SecureVLCSchedule-v0", room_m=(8, 6, 2.5), ap_grid=(4, 3), n_users=5, penalty_weight=0.05).unwrapped
    agent, (observation, _) = vlc_agents.make("lyapunov-exact", env), env.reset(seed=1)
    for _ in range(10):
        best = max(copy.deepcopy(env).step(action)[1] for action in itertools.product([-1, 1], repeat=5))
        observation, reward, *_ = env.step(agent.act(observation))
        assert reward == pytest.approx(best, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("scenario", "episodes", "least_ratio"), [("paper", 20, 1.12), ("dense", 4, 1.03)])
def test_esr_beats_the_papers_agent_and_meets_the_least_esrs(scenario, episodes, least_ratio):
    _, esr, met = scores("esr", episodes, scenario)
    assert esr >= least_ratio * scores("lyapunov", episodes, scenario)[1] and met >= 0.98


@pytest.mark.slow
def test_every_shipped_learner_beats_the_papers_agent_under_the_promise():
    least = {"ppo-schedule": 1.13, "sac-schedule": 1.1, "ppo-full": 1.08, "ppo-reward": 1.08, "ppo-delay": 1.08}
    board = evaluate([*least, "lyapunov"])
    assert [name for name, ratio in least.items() if board.compare(name, "lyapunov").ratio < ratio] == []


def test_a_scheduling_policy_acts_alike_in_both_environments():
    full, scheduling = (rollout("ppo-schedule", env_id=env_id) for env_id in ("SecureVLC-v0", "SecureVLCSchedule-v0"))
    np.testing.assert_allclose(full["secrecy_rate_bps"], scheduling["secrecy_rate_bps"], rtol=1e-3, atol=1e4)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("lyapnov", "did you mean 'lyapunov'"),
        ("no_such_module:make", "cannot import"),
        ("math:make", "has no function"),
        ("builtins:str", "has no reset"),
        ("runs/none", "not a trained run"),
    ],
)
def test_a_wrong_name_says_what_is_wrong(name, message):
    with pytest.raises(InputError, match=message):
        vlc_agents.make(name, gym.make("SecureVLC-v0"))


@pytest.mark.parametrize("keys", [{"penalty_weight": 5}, {"fov_deg": 101}, {"guarantee": "esr"}])
def test_the_tuned_agent_is_greedy_on_the_dpp_with_a_v_for_each_user(keys):
    run = rollout("lyapunov-tuned", 1, "SecureVLCSchedule-v0", episode_slots=40, **keys)
    view = decode_observation(run["observation"], load_scenario(episode_slots=40, **keys))
    theta, rates = view.qos_exponent, view.achievable_rate_bps
    savings = 0.2 / (1 + 3e7 * theta) * rates / 2e7 + view.queue * (1 - np.exp(-theta * rates))
    for saving, conflicts, scheduled in zip(savings, view.conflicts, run["scheduled"], strict=True):
        chosen = np.zeros(10, bool)
        for user in np.argsort(-saving, kind="stable"):
            chosen[user] = saving[user] > 0 and not (conflicts[user] & chosen).any()
        assert (chosen == (scheduled & (saving > 0))).all()


def test_the_tuned_agent_beats_the_papers_and_keeps_a_score_with_committed_rates():
    def score(agent, scenario):
        return np.mean([rollout(agent, 2_000_000 + i, scenario=scenario)["guaranteed_esr_bps"] for i in range(8)])

    assert score("lyapunov-tuned", "paper") > 1.1 * score("lyapunov", "paper")
    assert score("lyapunov-tuned", "outage") > 1e7


@pytest.mark.parametrize("name", ["generalist", "ppo-full", "ppo-reward"])
def test_a_policy_file_with_any_array_misshapen_missing_or_not_finite_is_refused(tmp_path, name):
    arrays = dict(np.load(SHIPPED / f"{name}.npz"))
    for key in arrays.keys() - {"header"}:
        good, others = arrays[key], {other: array for other, array in arrays.items() if other != key}
        longer = np.concatenate([good, good], axis=-1)
        for spoilt in ({key: good[..., :-1]}, {key: longer}, {key: good[None]}, {key: good * np.nan}, {}):
            np.savez(tmp_path / "policy.npz", **others, **spoilt)
            with pytest.raises(InputError, match="the array"):
                StoredPolicy.read(tmp_path / "policy.npz")
