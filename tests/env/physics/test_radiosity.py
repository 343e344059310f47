import gymnasium as gym
import numpy as np
import pytest

from support import BARRY, network, reflected_sum
from vlc_env import InputError, load_scenario
from vlc_env.physics.radiosity import cut_surfaces, reflected_powers
from vlc_env.physics.walls import build_optics

SMALL = {"room_m": (4, 3, 2.5), "ap_positions_m": [(0.1, 1), (3, 2, 2.1)], "bounce_patch_m": 0.25}
UNEVEN = {"wall_reflectance": (0.9, 0.2, 0.5, 0.7), "floor_reflectance": 0.4, "ceiling_reflectance": 0.6}


def test_barrys_first_three_bounces_are_the_published_ones():
    totals = [network(**BARRY, bounces=count).nlos_gain.item() for count in (1, 2, 3)]
    bounces = np.diff(totals, prepend=0)
    np.testing.assert_allclose(bounces[:2], [5.05e-7, 4.30e-7], rtol=0.005)
    # The published third bounce, 2.69e-7, is 4% above the value that path tracing gives in `measure/light.py`.
    assert bounces[2] == pytest.approx(2.582e-7, rel=0.003)
    assert totals[-1] == pytest.approx(5.05e-7 + 4.30e-7 + 2.69e-7, rel=0.015)


def test_all_emitted_light_is_absorbed():
    scenario = load_scenario(**SMALL, **UNEVEN, bounces="all")
    surfaces = cut_surfaces(scenario)
    reflectance = np.repeat(scenario.reflectances, np.diff(surfaces.first_patch))
    leaving = sum(reflected_powers(scenario, build_optics(scenario), surfaces))
    np.testing.assert_allclose((1 / reflectance - 1) @ leaving, 1, rtol=1e-4)


def traced_gains(scenario, position, normal, ap, rays=400_000):
    """Photons from one AP, bounced at random; each hit past the walls' first lights the receiver directly."""
    rng, size, receiver = (
        np.random.default_rng(0),
        np.array(scenario.room_m),
        np.append(position, scenario.receiver_height_m),
    )
    order, half = -np.log(2) / np.log(np.cos(np.radians(scenario.semi_angle_deg))), np.radians(scenario.fov_deg / 2)
    at, axis, side = np.tile(scenario.ap_xyz_m[ap], (rays, 1)), np.full(rays, 2), np.ones(rays, int)
    power, total, each = np.full(rays, 1 / rays), 0, np.arange(rays)
    for bounce in range(14):
        cos, turn = rng.random(rays) ** (1 / (1 + (1 if bounce else order))), rng.uniform(0, 2 * np.pi, rays)
        heading = np.empty((rays, 3))
        heading[each, axis] = cos * (1 - 2 * side)
        heading[each, (axis + 1) % 3], heading[each, (axis + 2) % 3] = np.sqrt(1 - cos**2) * [
            np.cos(turn),
            np.sin(turn),
        ]
        paths = (np.where(heading > 0, size, 0) - at) / heading
        axis, at = paths.argmin(axis=1), (at + heading * paths.min(axis=1, keepdims=True)).clip(0, size)
        side = (heading[each, axis] > 0).astype(int)
        power = power * scenario.reflectances[2 * axis + side]
        distance = np.linalg.norm(at - receiver, axis=1)
        cos_in, cos_out = (at - receiver) @ normal / distance, np.abs(at - receiver)[each, axis] / distance
        counted = (cos_in >= np.cos(half)) & ((axis == 2) | (bounce > 0))
        total += (power * cos_in * cos_out / (np.pi * distance**2))[counted].sum()
    return total * 0.44 * 0.54 * 20 * 1e-4 * (1.5 / np.sin(half)) ** 2


@pytest.mark.parametrize("view", [{}, {"tilt": "sitting", "fov_deg": 170}])
def test_the_later_bounces_match_photon_tracing_in_an_uneven_room(view):
    keys = SMALL | UNEVEN | view | {"user_positions_m": [(1.2, 1.9)]}
    lit, first = network(**keys, bounces="all"), network(**keys)
    expected = [traced_gains(load_scenario(**keys), lit.positions_m[0], lit.normals[0], ap) for ap in range(2)]
    np.testing.assert_allclose((lit.nlos_gain - first.nlos_gain)[0], expected, rtol=0.025)


def test_many_bounces_tend_to_all():
    counted, every = (network(**SMALL, bounces=bounces).nlos_gain for bounces in (60, "all"))
    np.testing.assert_allclose(counted, every, rtol=1e-4)


@pytest.mark.parametrize(
    "walls", [(0.9, 0.2, 0.5, 0.7), (0.8, 0.3, 0.8, 0.3), (0.8, 0.3, 0.3, 0.8), (0.2, 0.2, 0.6, 0.6)]
)
def test_each_wall_has_its_own_reflectance(walls):
    scenario = load_scenario(room_m=(4, 4, 2.5), ap_grid=(2, 2), wall_reflectance=walls, n_users=4)
    net = network(scenario=scenario)
    np.testing.assert_allclose(net.nlos_gain, [reflected_sum(scenario, spot) for spot in net.positions_m], rtol=1e-4)


def test_a_seed_has_the_same_cells_at_any_bounces_and_the_light_survives_blockage():
    one, every = network(), network(scenario="diffuse")
    assert (one.cells == every.cells).all() and (one.los_gain == every.los_gain).all()
    assert one.gain_threshold == every.gain_threshold and (every.nlos_gain > one.nlos_gain).all()
    assert (
        gym.make("SecureVLC-v0", scenario="diffuse", unblocked_probability=0)
        .reset(seed=0)[0]
        .reshape(10, -1)[:, 18]
        .all()
    )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"bounces": "all", "wall_reflectance": 1, "floor_reflectance": 1, "ceiling_reflectance": 1},
            "no finite answer",
        ),
        ({"bounces": 101}, "bounces"),
        ({"bounces": "many"}, "a count or"),
        ({"bounces": 2, "bounce_patch_m": 0.01}, "bounce_patch_m.*limit"),
        ({"wall_reflectance": (0.1, 0.2)}, "or four"),
        ({"hidden_eavesdroppers": 10**6}, "hidden_eavesdroppers"),
        ({"guarantee": "delay"}, "set traffic"),
    ],
)
def test_what_has_no_answer_or_is_too_large_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        load_scenario(**keys)
