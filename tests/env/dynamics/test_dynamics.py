import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from support import network, rollout
from vlc_env import InputError, decode_observation, load_scenario
from vlc_env.dynamics.blockage import markov
from vlc_env.dynamics.movement import waypoint
from vlc_env.dynamics.seeding import slot_rngs
from vlc_env.dynamics.tilt import draw_normals


def polar_angles_deg(tilt, slots, seed=0):
    scenario = load_scenario(tilt=tilt, n_users=500)
    return np.degrees(
        np.arccos(draw_normals(scenario, np.random.default_rng(seed), slots, np.ones((1, 500, 2)))[..., 2])
    )


def test_lasting_blockage_keeps_its_share_and_has_the_set_mean_duration():
    unblocked = markov(load_scenario(n_users=100, blockage_duration_s=0.2), np.random.default_rng(0), 10_000)
    assert unblocked.mean() == pytest.approx(0.7, abs=0.01)
    assert (~unblocked).sum() / (unblocked[1:] & ~unblocked[:-1]).sum() == pytest.approx(20, rel=0.03)


def test_a_blockage_shorter_than_a_slot_is_refused():
    with pytest.raises(InputError, match=r"blockage_duration_s: must be at least 0\.01"):
        network(blockage="markov", blockage_duration_s=0.001)


def test_users_walk_at_the_set_speed_inside_the_room():
    scenario = load_scenario(speed_m_s=1.5, slot_duration_s=0.1, room_m=(10, 5, 3))
    path = waypoint(scenario, np.random.default_rng(0), 2_000, np.ones((10, 2)))
    steps = np.linalg.norm(np.diff(path, axis=0), axis=-1)
    assert np.median(steps) == pytest.approx(0.15) and steps.max() < 0.15 + 1e-9
    assert (path[0] == 1).all() and path.min() >= 0 and (path <= (10, 5)).all()


def test_cells_and_conflicts_follow_the_users():
    env = gym.make("SecureVLC-v0", movement="waypoint", slot_duration_s=0.5)
    env.reset(seed=0)
    for _ in range(10):
        observation = env.step(env.action_space.sample())[0]
    now = env.unwrapped.network
    standing = network(user_positions_m=now.positions_m)
    assert (now.cells != network().cells).any() and (now.cells == standing.cells).all()
    assert (decode_observation(observation, env.unwrapped.scenario).conflicts == standing.conflicts).all()


def test_seated_tilt_is_the_measured_laplace_distribution():
    angles = np.concatenate([polar_angles_deg("sitting", 5, seed).ravel() for seed in range(20)])
    assert stats.kstest(angles, stats.laplace(41.39, 7.68 / np.sqrt(2)).cdf).pvalue > 0.01


def test_walking_tilt_is_gaussian_and_forgets_in_130_ms():
    angles = polar_angles_deg("walking", 1_000)
    assert (angles.mean(), angles.std()) == pytest.approx((29.67, 7.78), abs=0.1)
    assert np.corrcoef(angles[13:].ravel(), angles[:-13].ravel())[0, 1] == pytest.approx(0.05, abs=0.01)


def test_switching_options_on_changes_neither_layout_nor_blockage():
    options = {"tilt": "walking", "traffic": "poisson", "eavesdropper_error": 0.1, "movement": "waypoint"}
    assert (rollout(**options)["unblocked"] == rollout()["unblocked"]).all()
    assert (network(**options).positions_m == network().positions_m).all()


def test_eavesdroppers_are_seen_with_error_but_scored_on_the_truth():
    exact, noisy = rollout(), rollout(eavesdropper_error=0.3)
    np.testing.assert_array_equal(noisy["secrecy_rate_bps"], exact["secrecy_rate_bps"])
    truth, seen = (decode_observation(run["observation"], load_scenario()) for run in (exact, noisy))
    np.testing.assert_array_equal(seen.channel, truth.channel)
    factors = seen.eavesdroppers[truth.eavesdroppers > 0] / truth.eavesdroppers[truth.eavesdroppers > 0]
    assert (factors.mean(), factors.std()) == pytest.approx((1, 0.3), abs=0.02)


@pytest.mark.parametrize("bound", [0, 2])
def test_measured_delay_matches_the_random_walks_closed_form(bound):
    # Service is twice the arrivals with chance p, so the backlog is geometric: P(late) = ((1 - p) / p)^(D + 1).
    room = {"user_positions_m": [(8, 8)], "env_id": "SecureVLCSchedule-v0"}
    rate = rollout("mr", episode_slots=1, unblocked_probability=1, **room)["secrecy_rate_bps"].item()
    load = {
        "traffic": "constant",
        "effective_bandwidth_bps": rate / 2,
        "delay_bound_slots": bound,
        "episode_slots": 2_000,
    }
    envs = gym.make_vec(room.pop("env_id"), 100, threads=1, **room, **load)
    envs.reset(seed=0)
    for _ in range(2_000):
        info = envs.step(np.ones((100, 1), np.float32))[4]
    assert info["delay_violation"].mean() == pytest.approx((0.3 / 0.7) ** (bound + 1), rel=0.05)


def test_poisson_traffic_arrives_in_packets_at_the_effective_bandwidth():
    idle = {"user_positions_m": [(8, 8)], "unblocked_probability": 0, "effective_bandwidth_bps": 6e6}
    run = rollout(traffic="poisson", episode_slots=2_000, **idle)
    packets = np.diff(run["backlog_bits"][:, 0]) / 12_000
    assert (packets.mean(), packets.var()) == pytest.approx((5, 5), rel=0.1) and run["delay_violation"][-1] == 1


def test_a_plugged_in_model_with_a_bad_result_is_named(scratch):
    (scratch / "my_models.py").write_text("def flee(scenario, rng, slots, start_m):\n    return start_m[None] + 99")
    with pytest.raises(InputError, match=r"my_models:flee: user 0 .* outside"):
        network(movement="my_models:flee")


def test_a_slots_stream_is_numpys_own_for_that_seed():
    keys, slots = np.array([0.0, 2.0**-30, 2.0**-21, 0.3, 1 - 2.0**-53]), np.array([0, 1, 7, 149, 10**6])
    for key, slot, rng in zip(keys, slots, slot_rngs(keys, "estimation", slots), strict=True):
        assert rng.random() == np.random.default_rng([int(key * 2**53), 2, slot]).random()
