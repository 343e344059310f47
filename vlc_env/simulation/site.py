"""What a scenario fixes before any user is placed: lit surfaces, the gain threshold and the largest cell."""

import functools
import math

import numpy as np

from vlc_env.arrays import Floats, Floats32
from vlc_env.config import limits
from vlc_env.config.scenario import Scenario
from vlc_env.dynamics.tilt import POLAR_ANGLE_DEG, unit_normals
from vlc_env.jit import kernel
from vlc_env.physics.moving_walls import Profiles, find_profiles
from vlc_env.physics.optics import Optics, direct_gains, irradiances, open_view_totals, reflected_gains
from vlc_env.physics.radiosity import SurfaceLight, add_surface_light, light_surfaces
from vlc_env.physics.symmetry import mirror_images
from vlc_env.physics.walls import build_optics, centres

_THRESHOLD_SQUARE_M = 0.5
_THRESHOLD_PERCENTILE = 10
_FINE_SQUARE_M = 0.125
_GAINS_AT_ONCE = 250_000
_OPTICAL_KEYS = {
    *("room_m", "receiver_height_m", "ap_grid", "ap_positions_m", "tilt", "fov_deg", "semi_angle_deg"),
    *("detector_area_m2", "refractive_index", "responsivity", "amplifier_gain", "led_efficiency", "array_gain"),
    *("wall_reflectance", "wall_patch_m", "reflection_model", "gain_threshold", "max_cell_aps"),
    *("bounces", "floor_reflectance", "ceiling_reflectance", "bounce_patch_m"),
}


class Site:
    """An empty, lit room. It is shared by every environment and agent with the same optics: do not write to it."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self.optics = scenario, build_optics(scenario)
        self.gain_threshold = self._threshold() if scenario.gain_threshold is None else scenario.gain_threshold
        self.max_cell_aps = scenario.max_cell_aps or self._largest_cell()
        drop = float(self.optics.aps_m[:, 2].min()) - scenario.receiver_height_m
        # Straight below the lowest AP.
        self.peak_gain = self.optics.receiver_gain * irradiances(self.optics.lambert_order, drop, drop, 1.0)

    @functools.cached_property
    def surface_light(self) -> SurfaceLight:
        return light_surfaces(self._scenario, self.optics)

    @functools.cached_property
    def profiles(self) -> Profiles:
        return find_profiles(self.optics)

    @functools.cached_property
    def listener_spots_m(self) -> Floats:
        """Where a hidden eavesdropper may stand, (spots, 2)."""
        return self.floor_grid(*self._scenario.listener_grid)

    @functools.cached_property
    def listener_gains(self) -> Floats32:
        """The gains at each of `listener_spots_m`, (spots, APs)."""
        parts = np.array_split(self.listener_spots_m, self._parts(self.listener_spots_m))
        return np.concatenate([self.upright_gains(part).astype(np.float32) for part in parts])

    def floor_grid(self, along_x: int, along_y: int) -> Floats:
        """The centres of equal squares of the floor, (points, 2), with x changing fastest."""
        length, width, _ = self._scenario.room_m
        return np.stack(np.meshgrid(centres(length, along_x), centres(width, along_y)), axis=-1).reshape(-1, 2)

    def upright_gains(self, points_m: Floats) -> Floats:
        """All the light at upright, unblocked receivers, (points, APs)."""
        upright = np.array([0.0, 0.0, 1.0])
        gains = self._paper_gains(points_m, upright, walls=True)
        if self._scenario.bounces != 1:
            self.add_later_bounces(points_m, np.tile(upright, (len(points_m), 1)), gains)
        return gains

    def find_gains(self, points_m: Floats, normals: Floats, direct: Floats, reflected: Floats) -> None:
        """Write the paper's two gains, (points, APs) each. The walls are left out if `reflected` has no rows."""
        _find_gains(
            self.optics, points_m, self._scenario.receiver_height_m, normals, direct, reflected, self._scratch()
        )

    def add_later_bounces(self, points_m: Floats, normals: Floats, gains: Floats) -> None:
        _add_later_bounces(
            self.surface_light, points_m, self._scenario.receiver_height_m, normals, gains, self._scratch()
        )

    def _scratch(self) -> Floats32:
        return np.empty(len(self.optics.aps_m), np.float32)

    def _parts(self, points_m: Floats) -> int:
        return math.ceil(len(points_m) * len(self.optics.aps_m) / _GAINS_AT_ONCE)

    def _paper_gains(self, points_m: Floats, normal: Floats, walls: bool) -> Floats:
        direct, reflected = (
            np.empty((rows, len(self.optics.aps_m))) for rows in (len(points_m), walls * len(points_m))
        )
        self.find_gains(points_m, np.tile(normal, (len(points_m), 1)), direct, reflected)
        return direct + reflected if walls else direct

    def _floor(self, square_m: float) -> Floats:
        return self.floor_grid(*(max(1, round(side / square_m)) for side in self._scenario.room_m[:2]))

    def _threshold(self) -> float:
        floor = self._floor(_THRESHOLD_SQUARE_M)
        totals = np.zeros(len(floor))
        radiance = self.optics.wall_radiance.sum(axis=2, dtype=np.float64)
        for image in mirror_images(floor, self.optics.mirrors):
            x, y = image.T.copy()
            open_view_totals(self.optics, radiance, x, y, self._scenario.receiver_height_m, totals)
        return float(np.percentile(totals, _THRESHOLD_PERCENTILE))

    def _largest_cell(self) -> int:
        """The most APs above the threshold anywhere: walls on a coarse grid, the direct path on a fine one."""
        coarse, upright = self._floor(_THRESHOLD_SQUARE_M), np.array([0.0, 0.0, 1.0])
        probes = [(coarse, upright, True), (self._floor(_FINE_SQUARE_M), upright, False)]
        if self._scenario.tilt != "none":
            polar = np.full(8, math.radians(POLAR_ANGLE_DEG[self._scenario.tilt][0]))
            normals = unit_normals(polar, np.linspace(0.0, 2 * math.pi, 8, endpoint=False))
            probes += [(coarse, normal, False) for normal in normals]
        largest = max(
            np.count_nonzero(self._paper_gains(part, normal, walls) > self.gain_threshold, axis=1).max()
            for points, normal, walls in probes
            for part in np.array_split(points, self._parts(points))
        )
        return int(min(max(largest, 1), limits.CELL_APS))


@functools.lru_cache(maxsize=8)
def build_site(scenario: Scenario) -> Site:
    """The site of a scenario. Scenarios that differ only in their users share one."""
    return _shared_site(Scenario(**scenario.model_dump(include=_OPTICAL_KEYS)))


_shared_site = functools.lru_cache(maxsize=4)(Site)


@kernel
def _find_gains(
    optics: Optics, points_m: Floats, z: float, normals: Floats, direct: Floats, reflected: Floats, scratch: Floats32
) -> None:
    for point in range(len(points_m)):
        position = points_m[point, 0], points_m[point, 1], z
        normal = normals[point, 0], normals[point, 1], normals[point, 2]
        direct_gains(optics, position, normal, direct[point])
        if len(reflected):
            reflected_gains(optics, position, normal, reflected[point], scratch)


@kernel
def _add_later_bounces(
    surface_light: SurfaceLight, points_m: Floats, z: float, normals: Floats, gains: Floats, scratch: Floats32
) -> None:
    for point in range(len(points_m)):
        normal = normals[point, 0], normals[point, 1], normals[point, 2]
        add_surface_light(surface_light, (points_m[point, 0], points_m[point, 1], z), normal, gains[point], scratch)
