import numpy as np
import pytest

from vlc_env import load_scenario
from vlc_env.dynamics.tilt import unit_normals
from vlc_env.physics.moving_walls import moving_gains
from vlc_env.simulation.site import build_site
from vlc_env.simulation.sites.base import Receivers


@pytest.mark.parametrize("seed", range(12))
def test_the_profiles_give_the_sum_over_patches(seed):
    rng = np.random.default_rng(seed)
    room_m, height_m = (*rng.uniform(2, 9, 2).tolist(), rng.uniform(2.2, 4)), rng.uniform(0, 1.5)
    keys = {"fov_deg": (20, 90, 140, 180)[seed % 4], "wall_patch_m": ((0.2, 0.05), (0.5, 0.3), (1, 1.5))[seed % 3]}
    keys |= {"wall_reflectance": 0.8 if seed % 2 else (0.1, 0.5, 0, 0.9), "gain_threshold": 1e-5}
    keys["tilt"] = "none" if seed < 6 else "walking"  # without tilt, the rows below the receiver are left out
    site = build_site(load_scenario(room_m=room_m, receiver_height_m=height_m, ap_grid=(3, 2), **keys))
    points_m = rng.uniform(0, room_m[:2], (200, 2))
    points_m[:3] = (0, 0), room_m[:2], (0, 1)
    normals = unit_normals(np.radians(rng.uniform(-20, 89.9, 200).clip(0)), rng.uniform(0, 7, 200))
    found, exact = np.empty((2, 2, 200, 6))
    moving_gains(site.optics, site.profiles, points_m, height_m, normals, *found)
    exact[:] = site.gains_at(Receivers(points_m, normals))[:2]
    assert exact[1].any() and (np.abs(found - exact) <= 2e-5 * exact.max(axis=2, keepdims=True)).all()
