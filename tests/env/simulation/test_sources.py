"""Gains from the built-in optics, from a function and from a matrix."""

import functools
import pickle

import gymnasium as gym
import numpy as np
import pytest

from support import BARRY, FEATURES, IDS, network, reflected_sum, rollout, theorem_1
from vlc_env import InputError, channel_gains, load_scenario
from vlc_env.dynamics.blockage import markov
from vlc_env.dynamics.movement import waypoint

GAINS = np.random.default_rng(0).uniform(0, 1, (12, 5)) ** 6 * 2e-5
ELECTRICAL = 20 * 0.44 * 0.54


def test_channel_gains_are_barrys_and_the_plain_sum_and_the_environments():
    assert channel_gains(BARRY, [(0.5, 1)])[0].item() == pytest.approx(1.2318e-6, rel=1e-4)
    scenario, normal = load_scenario(), np.array([-0.9, 0.1, 0.3])  # it sees the wall below itself too
    assert channel_gains(scenario, [(1, 3)], [normal])[1][0] == pytest.approx(
        reflected_sum(scenario, (1, 3), normal / np.linalg.norm(normal)), rel=1e-4
    )
    net = network(tilt="sitting", bounces=2)
    found = channel_gains(
        load_scenario(tilt="sitting", bounces=2, channel="no_such:model"), net.positions_m, net.normals
    )
    np.testing.assert_allclose(found, [net.los_gain, net.nlos_gain], rtol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([(17, 1)],), "point 0 at .* is outside"),
        (([1, 1],), r"shape \(points, 2\)"),
        (([(1, 1)], [(1, 0, 0)]), "above the horizontal"),
    ],
)
def test_channel_gains_refuses_what_it_cannot_light(arguments, message):
    with pytest.raises(InputError, match=message):
        channel_gains("paper", *arguments)


def scaled(factor, scenario, positions_m, normals):
    return [factor * each for each in channel_gains(scenario, positions_m, normals)]


def test_a_channel_that_doubles_the_gains_plays_as_a_doubled_array_gain_does():
    keys = {"gain_threshold": 2e-5, "hidden_eavesdroppers": 2, "episode_slots": 6, "env_id": IDS[1]}
    own, built_in = rollout("esr", channel=functools.partial(scaled, 2), **keys), rollout("esr", array_gain=40, **keys)
    assert own["secrecy_rate_bps"].any() and own["secrecy_rate_bps"] == pytest.approx(built_in["secrecy_rate_bps"])


def test_a_channel_that_has_changed_under_the_same_name_is_asked_again():
    factor = [1]

    def channel(*arguments):
        return scaled(factor[0], *arguments)

    before = gym.make(IDS[0], channel=channel).action_space
    factor[0] = 30
    assert before == gym.make(IDS[0]).action_space != gym.make(IDS[0], channel=channel).action_space


@pytest.mark.parametrize(
    ("channel", "message"),
    [
        (lambda *given: channel_gains(*given)[0], r"must return \(los, nlos\)"),
        (lambda *given: [each.T for each in channel_gains(*given)], "the los gains .* must have shape"),
        (functools.partial(scaled, -1), "must lie in"),
        (functools.partial(scaled, 1e-3), "set a lower gain_threshold"),
        (lambda *given: scaled(1 + np.random.rand(), *given), "other gains each time"),
    ],
)
def test_a_bad_channel_is_refused(channel, message):
    with pytest.raises(InputError, match=f"channel: .*{message}"):
        gym.make(IDS[0], channel=channel)


def test_blockage_and_movement_may_be_the_functions_themselves():
    named = rollout(blockage="markov", movement="waypoint", episode_slots=5)
    given = rollout(blockage=functools.partial(markov), movement=functools.partial(waypoint), episode_slots=5)
    np.testing.assert_equal(given, named)


def test_a_matrix_gives_the_gains_the_threshold_and_theorem_1s_rate():
    env = gym.make(IDS[0], optical_gains=GAINS[:3], blocked_optical_gains=GAINS[:3] / 4, n_users=3).unwrapped
    env.reset(seed=0, options={"unblocked": np.tile([True, False, True], (150, 1))})
    net, gains = env.network, GAINS[:3] * ELECTRICAL
    assert (
        net.gain_threshold == pytest.approx(np.median(gains.max(axis=1)) / 10)
        and (net.cells == (gains > net.gain_threshold)).all()
    )
    heard = (gains * [[1], [0.25], [1]])[:, net.cells[0]]
    rate = env.step(env.encode_action([1, 0, 0], np.full(3, 0.5), np.ones((3, 5))))[4]["secrecy_rate_bps"][0]
    assert rate > 0 and rate == pytest.approx(theorem_1(heard[0], heard[1:], 0.5, np.ones(heard.shape[1])))


def test_with_more_spots_than_users_each_seed_draws_distinct_ones():
    nets = [network(seed, optical_gains=GAINS) for seed in (0, 0, 1)]
    assert (
        len(set(nets[0].spots)) == 10
        and (nets[0].spots == nets[1].spots).all()
        and (nets[0].spots != nets[2].spots).any()
    )
    assert nets[0].los_gain == pytest.approx(GAINS[nets[0].spots] * ELECTRICAL) and not nets[0].nlos_gain.any()


@pytest.mark.parametrize("env_id", [*IDS, FEATURES])
def test_a_matrix_works_in_a_batch_with_the_effects_that_need_no_geometry_and_is_drawn(env_id):
    keys = {
        "optical_gains": GAINS,
        "n_users": 4,
        "report_delay_slots": 1,
        "eavesdropper_error": 0.1,
        "episode_slots": 2,
    }
    native, singles = gym.make_vec(env_id, 2, render_mode="rgb_array", **keys), gym.make_vec(env_id, 2, "sync", **keys)
    native.reset(seed=0), singles.reset(seed=0)
    for _ in range(5):
        native, actions = pickle.loads(pickle.dumps(native)), singles.action_space.sample()
        np.testing.assert_equal(native.step(actions)[:2], singles.step(actions)[:2])
    assert native.render()[0].std() > 0


@pytest.mark.parametrize(
    "keys",
    [{"bodies": True}, {"fov_deg": 90}, {"movement": "waypoint"}, {"hidden_eavesdroppers": 1}, {"users_csv": "u.csv"}],
)
def test_a_matrix_refuses_each_key_that_needs_geometry(keys):
    with pytest.raises(InputError, match=f"{next(iter(keys))}: needs the room's geometry"):
        load_scenario(optical_gains=GAINS, **keys)
