import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp

from support import EPISODE, IDS, NOISE, PEAK, jamming_power, network, rollout, theorem_1
from vlc_env import best_precoder, decode_observation, load_scenario


def test_the_reference_episode_replays():
    slots = EPISODE["slots"]
    env = gym.make("SecureVLC-v0", episode_slots=len(slots))
    env.reset(options={"positions_m": EPISODE["positions_m"], "unblocked": [slot["unblocked"] for slot in slots]})
    for slot in slots:
        precoders = np.zeros((10, 64))
        precoders[env.unwrapped.network.cells] = np.concatenate(slot["precoders"])
        _, reward, _, _, info = env.step(env.unwrapped.encode_action(slot["scheduled"], slot["alpha"], precoders))
        assert info["scheduled"].tolist() == slot["scheduled"]
        np.testing.assert_allclose(info["secrecy_rate_bps"], slot["secrecy_rate_bps"], rtol=1e-6)
        np.testing.assert_allclose(info["queue"], slot["queue_after"], rtol=1e-6)
        assert reward == pytest.approx(slot["reward"], rel=1e-6)


@given(st.integers(0, 2**32), st.lists(st.sampled_from([-1, -0.5, 0, 0.5, 1]), min_size=21, max_size=21))
def test_admission_is_by_priority_then_index_and_never_takes_a_conflicting_pair(seed, priorities):
    env = gym.make("SecureVLCSchedule-v0", scenario="dense")
    env.reset(seed=seed)
    conflicts, expected = env.unwrapped.network.conflicts, []
    for user in sorted(range(21), key=lambda user: -priorities[user]):
        if priorities[user] > -1 and not conflicts[user, expected].any():
            expected.append(user)
    scheduled = env.step(priorities)[4]["scheduled"]
    assert np.flatnonzero(scheduled).tolist() == sorted(expected)
    assert env.unwrapped.network.cells[scheduled].sum(axis=0).max() <= 1


@given(st.integers(0, 2**32), st.booleans())
def test_every_rate_is_theorem_1_with_any_leftovers_as_noise(seed, leftovers):
    env = gym.make("SecureVLC-v0", n_users=15, unblocked_probability=0.8, leftover_interference=leftovers)
    env.reset(seed=seed)
    net, rng = env.unwrapped.network, np.random.default_rng(seed)
    alpha, w = rng.uniform(0.1, 1, 15), rng.uniform(-0.3, 1, (15, 64))
    info = env.step(env.unwrapped.encode_action(np.ones(15), alpha, w))[4]
    gains, active = (net.nlos_gain + info["unblocked"][:, None] * net.los_gain, np.flatnonzero(info["scheduled"]))
    for user in active:
        noise, cell = NOISE, net.cells[user]
        for other in active[active != user] if leftovers else ():
            aps = net.cells[other]
            own = gains[other, aps] if gains[other, aps].any() else np.eye(aps.sum())[0]
            noise += (
                (alpha[other] * PEAK * gains[user, aps] @ w[other, aps]) ** 2
                + jamming_power(own, gains[user, aps], alpha[other])
            ) / 3
        expected = theorem_1(gains[user, cell], np.delete(gains, user, 0)[:, cell], alpha[user], w[user, cell], noise)
        assert info["secrecy_rate_bps"][user] == pytest.approx(expected, rel=1e-5, abs=100)


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize(
    ("overrides", "any_rate"),
    [
        ({"n_users": 1}, True),
        ({"user_positions_m": [(8, 8), (8, 8)], "unblocked_probability": 1}, False),
        ({"user_positions_m": [(0, 0), (16, 8.05), (1e-9, 5.05)]}, True),
        ({"ap_positions_m": [(1, 1)], "user_positions_m": [(9, 9)]}, False),
        ({"unblocked_probability": 0}, True),
        ({"unblocked_probability": 1, "qos_exponent": 1e-5}, True),
        ({"wall_reflectance": 0, "receiver_height_m": 2.49}, False),
        ({"gain_threshold": 0, "n_users": 3}, True),
    ],
)
def test_odd_rooms_keep_their_books(env_id, overrides, any_rate):
    scenario = load_scenario(episode_slots=30, **overrides)
    run, theta = rollout("lyapunov", env_id=env_id, scenario=scenario, cost="excess"), scenario.user_qos_exponents
    rates = run["secrecy_rate_bps"]
    assert all(np.isfinite(values).all() for values in run.values()) and rates.any() == any_rate
    np.testing.assert_allclose(
        run["esr_bps"][-1], (np.log(30) - logsumexp(-theta * rates, axis=0)) / theta, rtol=1e-6, atol=1e-3
    )
    excess = np.exp(-theta * rates) - np.exp(-theta * scenario.user_bandwidths_bps)
    np.testing.assert_allclose(run["cost"], excess.clip(0).mean(axis=1), atol=1e-12)


def test_the_observation_decodes_to_the_true_state():
    scenario, net, run = load_scenario(), network(seed=2), rollout(seed=2)
    view = decode_observation(run["observation"], scenario)
    assert view.slot.tolist() == list(range(150)) and (view.unblocked == run["unblocked"]).all()
    assert (view.conflicts == net.conflicts).all() and (view.cell_size == net.cells.sum(axis=1)).all()
    np.testing.assert_allclose(view.queue[1:], run["queue"][:-1], rtol=1e-6)
    np.testing.assert_allclose(view.esr_bps[1:], run["esr_bps"][:-1], rtol=1e-6)
    theta = scenario.user_qos_exponents
    progress = np.expm1(-theta * run["secrecy_rate_bps"]).cumsum(axis=0) / (
        150 * np.expm1(-theta * scenario.user_bandwidths_bps)
    )
    np.testing.assert_allclose(view.progress[1:], progress[:-1], rtol=1e-4)
    for user, cell in enumerate(net.cells):
        gains = (net.nlos_gain + run["unblocked"][..., None] * net.los_gain)[..., cell]
        np.testing.assert_allclose(view.channel[:, user, : cell.sum()], gains[:, user], rtol=1e-6)
        gains[:, user] = 0
        np.testing.assert_allclose(view.eavesdroppers[:, user, :, : cell.sum()], gains, rtol=1e-6)


def test_an_oversized_cell_sends_from_its_strongest_aps_and_conflicts_on_all():
    scenario, net = load_scenario(max_cell_aps=2, unblocked_probability=1), network()
    view = decode_observation(rollout(scenario=scenario)["observation"][0], scenario)
    for channel, gains, cell in zip(view.channel, net.los_gain + net.nlos_gain, net.cells, strict=True):
        strongest = gains[cell][np.sort(np.argsort(-gains[cell])[:2])]
        np.testing.assert_allclose(channel[channel > 0], strongest, rtol=1e-6)
    assert (view.conflicts == net.conflicts).all()


def test_the_scheduling_environment_offers_and_pays_the_solvers_rate():
    scenario, net = load_scenario("dense"), network(scenario="dense")
    run = rollout(env_id="SecureVLCSchedule-v0", scenario=scenario)  # long enough to overflow the cache
    offered = decode_observation(run["observation"], scenario).achievable_rate_bps
    np.testing.assert_allclose(run["secrecy_rate_bps"], offered * run["scheduled"], rtol=1e-6, atol=1)
    for slot in range(0, 500, 25):
        gains = net.nlos_gain + run["unblocked"][slot, :, None] * net.los_gain
        solved = [
            best_precoder(gains[user, cell], np.delete(gains, user, 0)[:, cell])[2]
            for user, cell in enumerate(net.cells)
        ]
        np.testing.assert_allclose(offered[slot], solved, rtol=1e-6)


def test_the_esr_reward_sums_to_the_objective_less_a_price_for_falling_short():
    free, priced = (rollout("mr", reward="esr", guarantee_weight=weight) for weight in (0, 300))
    assert free["reward"].sum() == pytest.approx(150 * free["esr_bps"][-1].sum() / 2e7)
    assert (priced["reward"] <= free["reward"]).all()
    starved = rollout("mr", reward="esr", guarantee="esr", user_positions_m=[(8, 8)], unblocked_probability=0)
    assert (np.diff(starved["reward"]) <= 0).all() and starved["reward"][-1] == -300
