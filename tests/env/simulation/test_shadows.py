import gymnasium as gym
import numpy as np
import pytest

from support import IDS, network, theorem_1
from vlc_env import channel_gains

ONE_AP = {"room_m": (10, 10, 2.5), "ap_grid": (1, 1), "fov_deg": 170, "wall_patch_m": (5, 2.5), "episode_slots": 1}


def passes_through(scenario, points_m, bodies_m):
    """By walking along each path in steps of under a millimetre, (points, APs)."""
    starts = np.column_stack([points_m, np.full(len(points_m), scenario.receiver_height_m)])
    hit = np.zeros((len(starts), scenario.n_aps), bool)
    for point, ap in np.ndindex(hit.shape):
        path = np.linspace(starts[point], scenario.ap_xyz_m[ap], 8_000)
        hit[point, ap] = (np.square(path[path[:, 2] <= 1.75, None, :2] - bodies_m).sum(axis=2) < 0.15**2).any()
    return hit


def test_a_direct_path_is_lost_exactly_where_it_passes_through_a_body_and_cells_follow():
    env = gym.make(
        IDS[0], scenario="mobile", bodies=True, bystanders=6, n_users=4, room_m=(6, 6, 2.5), ap_grid=(3, 3)
    ).unwrapped
    env.reset(seed=0)
    for _ in range(4):
        net, _ = env.network, [env.step(env.action_space.sample()) for _ in range(9)]
        los, nlos = channel_gains(env.scenario, net.positions_m, net.normals)
        hit = passes_through(env.scenario, net.positions_m, net.body_positions_m)
        assert (hit & (los > 0)).any() and (net.shadowed == hit & (los > 0)).all()
        np.testing.assert_allclose([net.los_gain, net.nlos_gain], [los * ~hit, nlos], rtol=1e-3, atol=1e-11)
        assert (net.cells == (net.los_gain + net.nlos_gain > net.gain_threshold)).all()
        lean = net.normals[:, :2] / np.hypot(*net.normals[:, :2].T)[:, None]
        assert net.body_positions_m[:4] == pytest.approx(net.positions_m + 0.3 * lean)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"bodies": True}, 60 / 360),
        ({"bystanders": 60}, 1 - np.exp(-0.6 * (2 * 0.15 * 3 * 1.25 / 2 + np.pi * 0.15**2))),
    ],
)
def test_the_chance_of_a_shadow_is_the_closed_forms(keys, expected):
    envs = gym.make_vec(IDS[0], 4_000, user_positions_m=[(2, 5)], **ONE_AP, **keys)
    envs.reset(seed=0)
    assert np.mean([net.los_gain.item() == 0 for net in envs.get_attr("network")]) == pytest.approx(expected, abs=0.02)


def test_bystanders_change_no_other_draw_and_an_upright_walker_has_its_body_behind_it():
    env = gym.make(IDS[0], movement="waypoint", bodies=True, bystanders=2).unwrapped
    env.reset(seed=3)
    before, after = env.network, (env.step(env.action_space.sample()), env.network)[1]
    assert (before.positions_m == network(3).positions_m).all() and before.body_positions_m.shape == (12, 2)
    assert before.body_positions_m[:10] == pytest.approx(
        before.positions_m - 30 * (after.positions_m - before.positions_m)
    )
    assert np.hypot(*(after.body_positions_m - before.body_positions_m)[10:].T) == pytest.approx(0.01)


def test_hidden_eavesdroppers_are_shadowed_too():
    room = {"room_m": (4, 4, 2.5), "ap_grid": (2, 2), "n_users": 1, "unblocked_probability": 1}
    env, shadows = gym.make(IDS[0], hidden_eavesdroppers=1, bystanders=8, **room).unwrapped, 0
    env.reset(seed=2)
    for _ in range(15):
        net = env.network
        los, nlos = channel_gains(env.scenario, net.hidden_positions_m)
        hit, cell = passes_through(env.scenario, net.hidden_positions_m, net.body_positions_m), net.cells[0]
        expected = theorem_1(
            (net.los_gain + net.nlos_gain)[0, cell], (los * ~hit + nlos)[:, cell], 0.5, np.ones(cell.sum())
        )
        rate = env.step(env.encode_action([1], [0.5], np.ones((1, 4))))[4]["secrecy_rate_bps"][0]
        assert rate == pytest.approx(expected, rel=1e-4, abs=100)
        shadows += (hit & (los > 0))[0, cell].any() and rate > 0
    assert shadows
