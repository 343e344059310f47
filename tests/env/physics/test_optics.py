import numpy as np
import pytest

from support import BARRY, EPISODE, network, reflected_sum
from vlc_env import load_scenario


def test_gains_cells_and_threshold_match_the_reference_layout():
    net = network(user_positions_m=EPISODE["positions_m"])
    np.testing.assert_allclose(net.los_gain, EPISODE["los_gain"], rtol=1e-6)
    np.testing.assert_allclose(net.nlos_gain, EPISODE["nlos_gain"], rtol=1e-5)
    assert net.gain_threshold == pytest.approx(EPISODE["gain_threshold"], rel=1e-5)
    assert [np.flatnonzero(cell).tolist() for cell in net.cells] == EPISODE["cells"]
    assert net.conflicts.tolist() == [
        [j != k and bool(set(a) & set(b)) for k, b in enumerate(EPISODE["cells"])]
        for j, a in enumerate(EPISODE["cells"])
    ]


def test_barrys_room_has_the_published_gains():
    net = network(**BARRY, wall_patch_m=(0.025, 0.025))
    assert net.los_gain.item() == pytest.approx(1.2318e-6, rel=1e-4)
    assert net.nlos_gain.item() == pytest.approx(5.047e-7, rel=1e-3)


def test_the_printed_reflection_formula_returns_pi_times_the_light():
    np.testing.assert_allclose(network(reflection_model="as_printed").nlos_gain, np.pi * network().nlos_gain, rtol=1e-5)


@pytest.mark.parametrize(
    "overrides",
    [
        {"scenario": "mobile"},
        {"scenario": "office"},
        {"scenario": "mobile", "semi_angle_deg": 30, "fov_deg": 180},
        {"scenario": "mobile", "room_m": (4.5, 4.5, 2.5), "ap_grid": (3, 3), "wall_patch_m": (0.5, 0.5)},
        {"tilt": "sitting", "fov_deg": 180},
        {"tilt": "sitting", "fov_deg": 20, "room_m": (3, 3, 2.5)},
        {"room_m": (4.5, 4.5, 2.5), "ap_grid": (3, 3), "wall_patch_m": (0.5, 0.25)},  # columns on the mirror lines
        {"room_m": (6, 4.1, 3), "ap_grid": (3, 2)},
        {"room_m": (4, 4, 3), "ap_grid": (1, 2)},
        {"room_m": (5, 5, 3), "ap_positions_m": [(1, 2), (2, 1), (4, 4, 2.2)]},  # only a diagonal mirror
        {"room_m": (5, 4, 3), "ap_positions_m": [(1, 1, 2.4), (1, 1, 2.4), (3.3, 2)], "tilt": "walking"},
    ],
)
def test_visiting_only_patches_in_view_gives_the_full_sum(overrides):
    scenario = load_scenario(
        overrides.get("scenario", "paper"), **{k: v for k, v in overrides.items() if k != "scenario"}
    )
    net = network(seed=1, scenario=scenario)
    expected = [reflected_sum(scenario, *user) for user in zip(net.positions_m, net.normals, strict=True)]
    assert np.any(expected)
    np.testing.assert_allclose(net.nlos_gain, expected, rtol=1e-4)
