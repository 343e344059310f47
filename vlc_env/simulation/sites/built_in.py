"""The built-in optics: an empty box, lit by Lambertian APs."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from vlc_env.arrays import Floats, Floats32, X, Y, Z
from vlc_env.config.scenario import Scenario
from vlc_env.jit import kernel
from vlc_env.physics.moving_walls import Profiles, find_profiles, moving_gains
from vlc_env.physics.optics import Optics, direct_gains, irradiances, open_view_totals, reflected_gains
from vlc_env.physics.radiosity import SurfaceLight, add_surface_light, light_surfaces
from vlc_env.physics.symmetry import mirror_images
from vlc_env.physics.walls import build_optics
from vlc_env.simulation.sites.base import COARSE_SQUARE_M, Gains, Receivers, Site

_THRESHOLD_PERCENTILE = 10
_OPTICAL_KEYS = {
    *("room_m", "receiver_height_m", "ap_grid", "ap_positions_m", "tilt", "fov_deg", "semi_angle_deg"),
    *("detector_area_m2", "refractive_index", "responsivity", "amplifier_gain", "led_efficiency", "array_gain"),
    *("wall_reflectance", "wall_patch_m", "reflection_model", "gain_threshold", "max_cell_aps"),
    *("bounces", "floor_reflectance", "ceiling_reflectance", "bounce_patch_m"),
}


class BuiltInSite(Site):
    """Cells follow the paper's rule, on the direct path and the walls' first bounce, whatever `bounces` is."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.optics = build_optics(scenario)
        self.has_later_bounces = scenario.bounces != 1
        drop = float(self.optics.aps_m[:, Z].min()) - scenario.receiver_height_m  # straight below the lowest AP
        self.peak_gain = self.optics.receiver_gain * irradiances(self.optics.lambert_order, drop, drop, 1.0)
        self._moving_gains: Callable[..., Any] | None = None

    @functools.cached_property
    def gain_threshold(self) -> float:  # type: ignore[override]
        if self.scenario.gain_threshold is not None:
            return self.scenario.gain_threshold
        floor = self.floor_squares(COARSE_SQUARE_M)
        totals = np.zeros(len(floor))
        radiance = self.optics.wall_radiance.sum(axis=2, dtype=np.float64)
        for image in mirror_images(floor, self.optics.mirrors):
            x, y = image.T.copy()
            open_view_totals(self.optics, radiance, x, y, self.scenario.receiver_height_m, totals)
        return float(np.percentile(totals, _THRESHOLD_PERCENTILE))

    @functools.cached_property
    def max_cell_aps(self) -> int:  # type: ignore[override]
        return self.scenario.max_cell_aps or max(self.largest_cell(), 1)

    @functools.cached_property
    def surface_light(self) -> SurfaceLight:
        return light_surfaces(self.scenario, self.optics)

    @functools.cached_property
    def profiles(self) -> Profiles:
        return find_profiles(self.optics)

    def write_gains(self, receivers: Receivers, out: Gains) -> None:
        where = receivers.positions_m, self.scenario.receiver_height_m, receivers.normals
        if receivers.moving:
            arguments = self.optics, self.profiles, *where, out.los, out.nlos_for_cells
            self._moving_gains = self._moving_gains or moving_gains.unchecked(*arguments)  # type: ignore[attr-defined]
            self._moving_gains(*arguments)
        else:
            _find_gains(self.optics, *where, out.los, out.nlos_for_cells, self._scratch())
        if self.has_later_bounces:
            out.nlos[:] = out.nlos_for_cells
            _add_later_bounces(self.surface_light, *where, out.nlos, self._scratch())

    def probe(self, points_m: Floats, normal: Floats, with_reflections: bool) -> Floats:
        """It skips the light that does not count."""
        direct, reflected = (
            np.empty((len(points_m) * wanted, self.scenario.n_aps)) for wanted in (1, with_reflections)
        )
        where = points_m, self.scenario.receiver_height_m, np.tile(normal, (len(points_m), 1))
        _find_gains(self.optics, *where, direct, reflected, self._scratch())
        return direct + reflected if with_reflections else direct

    def _scratch(self) -> Floats32:
        return np.empty(len(self.optics.aps_m), np.float32)


@functools.lru_cache(maxsize=16)
def built_in_site(scenario: Scenario, tilted: bool = False) -> BuiltInSite:
    """Scenarios with the same optics share one. With `tilted`, it serves tilted receivers even if `tilt` is "none"."""
    keys = {key: getattr(scenario, key) for key in _OPTICAL_KEYS}
    if tilted and scenario.tilt == "none":
        keys["tilt"] = "sitting"
    return _shared_site(Scenario(**keys))


_shared_site = functools.lru_cache(maxsize=4)(BuiltInSite)


@kernel
def _find_gains(
    optics: Optics, points_m: Floats, z: float, normals: Floats, direct: Floats, reflected: Floats, scratch: Floats32
) -> None:
    """The walls are left out if `reflected` has no rows."""
    for point in range(len(points_m)):
        position = points_m[point, X], points_m[point, Y], z
        normal = normals[point, X], normals[point, Y], normals[point, Z]
        direct_gains(optics, position, normal, direct[point])
        if len(reflected):
            reflected_gains(optics, position, normal, reflected[point], scratch)


@kernel
def _add_later_bounces(
    surface_light: SurfaceLight, points_m: Floats, z: float, normals: Floats, gains: Floats, scratch: Floats32
) -> None:
    for point in range(len(points_m)):
        normal = normals[point, X], normals[point, Y], normals[point, Z]
        add_surface_light(surface_light, (points_m[point, X], points_m[point, Y], z), normal, gains[point], scratch)
