"""The delay promise, against real queues and against its definition written out plainly."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import vlc_agents
from support import FEATURES, IDS, PICK, rollout
from vlc_env import load_scenario
from vlc_env.physics import delay
from vlc_experiments import esr_bound, record


def first_broken_slots(rates_bps, scenario):
    """For each user, the slot from 0 in which its promise breaks, or the number of slots."""
    slots, needs = len(rates_bps), scenario.user_bandwidths_bps
    bounds = np.arange(1, slots)[:, None]
    allowed = np.exp(-scenario.user_qos_exponents * needs * bounds) * (slots - bounds)
    backlog, late, first = np.zeros(len(needs)), np.zeros_like(allowed), np.full(len(needs), slots)
    for slot, rates in enumerate(rates_bps):
        backlog = np.maximum(backlog + 1 - rates / needs, 0)
        late += (backlog - bounds).clip(0, 1)
        first = np.where((late > allowed + 1e-8).any(axis=0), np.minimum(first, slot), first)
    return first


def test_the_tail_is_what_real_queues_report_at_every_bound():
    keys = {"episode_slots": 24, "n_users": 8, "effective_bandwidth_bps": 9e7}
    tail = record("mr", seed=3, **keys).delay_tail
    assert tail.shape == (23, 8) and ((tail > 0) & (tail < 1)).mean() > 0.2
    for bound in range(1, 24):
        late = rollout("mr", 3, traffic="constant", delay_bound_slots=bound, **keys)["delay_violation"][-1]
        assert tail[bound - 1] == pytest.approx(late, abs=1e-9)


@given(st.integers(0, 10**6), st.integers(1, 40), st.sampled_from([1e-10, 1e-8, 1e-7, 1e-6]))
def test_any_rates_break_a_promise_in_the_slot_that_the_definition_says(seed, slots, theta):
    rng = np.random.default_rng(seed)
    rates = 1e6 * rng.choice([0, 0, 0, 0.5, 1, 2, 2.5, 7, 100], (slots, 10))
    scenario = load_scenario(episode_slots=slots, qos_exponent=theta, effective_bandwidth_bps=1e6)
    needs = scenario.user_qos_exponents, scenario.user_bandwidths_bps
    expected, backlog = first_broken_slots(rates, scenario), delay.backlogs(rates, needs[1])
    assert (delay.promises_kept(backlog, *needs) == (expected == slots)).all()
    allowed = np.pad(delay.allowed_late(slots, *needs)[:, 0], 1, constant_values=np.inf)
    for user in range(10):
        late, last_safe = np.zeros((2, slots + 1))
        steps = enumerate(zip([0.0, *backlog[:, user]], backlog[:, user], strict=False), 1)
        broken = [delay.breaks_promise(slot, *pair, allowed, late, last_safe) for slot, pair in steps]
        assert [*broken, True].index(True) == expected[user]


def test_the_cost_is_charged_in_the_slot_that_breaks_a_promise_and_the_score_follows():
    scenario = load_scenario("paper")
    played = rollout("mr", 1, scenario=scenario, cost="guarantee", user_rewards=True)
    first = first_broken_slots(played["secrecy_rate_bps"], scenario)
    has_esr = played["esr_bps"][-1] >= 0.98 * scenario.user_bandwidths_bps
    assert (first < 149).any() and played["guaranteed_esr_bps"] == 0
    assert played["guarantees_met"] == (has_esr & (first == 150)).mean() == pytest.approx(1 - played["cost"].sum())
    for user in np.flatnonzero(first < 120):
        assert np.flatnonzero(played["user_cost"][:, user]).tolist() == [first[user]]


@pytest.mark.parametrize("env_id", [*IDS, FEATURES])
@pytest.mark.parametrize("keys", [{}, {"scenario": "office", "delay_bound_slots": 3}], ids=["paper", "office"])
def test_no_space_changes_and_a_batch_scores_as_single_rooms_do_over_autoresets(env_id, keys):
    keys = keys | {"episode_slots": 30, "qos_exponent": 2e-6}
    plain, one = gym.make(env_id, **keys), gym.make(env_id, guarantee="statistical", **keys)
    assert (plain.observation_space, plain.action_space) == (one.observation_space, one.action_space)
    batch = gym.make_vec(env_id, 3, guarantee="statistical", cost="guarantee", threads=2, **keys)
    batch.reset(seed=0), one.reset(seed=2), batch.action_space.seed(0)
    for _ in range(2):
        rates = []
        for _ in range(30):
            actions = batch.action_space.sample()
            info, infos = one.step(actions[2])[4], batch.step(actions)[4]
            rates.append(info["secrecy_rate_bps"])
        scenario = one.unwrapped.scenario
        met = (first_broken_slots(rates, scenario) == 30) & (info["esr_bps"] >= 0.98 * scenario.user_bandwidths_bps)
        assert infos["guarantees_met"][2] == info["guarantees_met"] == met.mean() < 1
        one.reset(), batch.step(actions)


@pytest.mark.parametrize("reward", ["dpp", "esr", "shaped"])
def test_the_rewards_for_learners_price_waiting(reward):
    plain, held = (rollout("mr", 1, guarantee=kind, reward=reward) for kind in ("esr", "statistical"))
    assert (plain["secrecy_rate_bps"] == held["secrecy_rate_bps"]).all()
    assert (plain["reward"] == held["reward"]).all() == (reward == "dpp")
    assert reward != "esr" or (held["reward"] <= plain["reward"]).all()


def test_a_feature_grows_with_the_slots_waited():
    env = gym.make(FEATURES)
    column, nobody = env.unwrapped.feature_names.index("backlog"), env.action_space.low
    env.reset(seed=0)
    for _ in range(7):
        rows = env.step(nobody)[0].reshape(10, -1)
    need = 1 - np.exp(-np.linspace(1e-10, 1e-7, 10) * np.linspace(1e5, 1e6, 10))
    assert rows[:, column] == pytest.approx(2 * 8 * (need + 1 / 150), rel=1e-5)


@pytest.mark.parametrize(
    ("agent", "scenario", "env_id"),
    [("planner", "paper", IDS[0]), ("planner", "paper", PICK), ("ppo-delay", "paper", FEATURES)],
)
def test_the_stronger_agents_keep_promises_that_they_broke_and_stay_under_the_bound(agent, scenario, env_id):
    assert not record("planner", scenario, 1, guarantee="esr").delay_kept.all()
    env = gym.make(env_id, scenario=scenario)
    player, (observation, _), truncated = vlc_agents.make(agent, env), env.reset(seed=1), False
    while not truncated:
        observation, _, _, truncated, info = env.step(player.act(observation))
    assert (
        0
        < info["guaranteed_esr_bps"]
        <= esr_bound("paper", 1).upper_bps
        == esr_bound({"guarantee": "esr"}, 1).upper_bps
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("agent", "scenario"), [("tracker", "walk"), ("cell-planner", "crowd"), ("strongest", "crowd")]
)
def test_the_other_planners_keep_them_too(agent, scenario):
    assert record(agent, scenario, 1, guarantee="statistical", episode_slots=200).delay_kept.all()
