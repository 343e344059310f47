"""Cuts a scenario's walls into patches, and lights them."""

import math

import numpy as np

from vlc_env.arrays import Floats
from vlc_env.config.scenario import Scenario
from vlc_env.physics.optics import WALL, Optics, light_walls
from vlc_env.physics.symmetry import distinct_columns, find_mirrors


def centres(length_m: float, count: int) -> Floats:
    """The centres of `count` equal parts of a length."""
    return (np.arange(count, dtype=np.float64) + 0.5) * length_m / count


def build_optics(scenario: Scenario) -> Optics:
    length, width, height = scenario.room_m
    along_x, along_y, row_count = scenario.wall_patch_counts
    step = height / row_count
    columns = [
        (x, y, 0.0, inward, step * length / along_x)
        for y, inward in ((0.0, 1.0), (width, -1.0))
        for x in centres(length, along_x)
    ] + [
        (x, y, inward, 0.0, step * width / along_y)
        for x, inward in ((0.0, 1.0), (length, -1.0))
        for y in centres(width, along_y)
    ]
    mirrors, mirrored_aps = find_mirrors(scenario)
    kept = distinct_columns(np.array(columns), mirrors)
    rows = centres(height, row_count)
    if scenario.tilt == "none":  # an upright receiver sees nothing below itself
        rows = rows[min(int(scenario.receiver_height_m / step), row_count - 1) :]
    half_fov = math.radians(scenario.fov_deg / 2)
    concentrator = (scenario.refractive_index / math.sin(half_fov)) ** 2
    optics = Optics(
        aps_m=scenario.ap_xyz_m,
        columns=kept,
        rows_m=rows,
        row_step_m=step,
        far_corner_m=kept[:, :2].max(axis=0),
        wall_radiance=np.zeros((len(kept), len(rows), scenario.n_aps), np.float32),
        mirrors=mirrors,
        mirrored_aps=mirrored_aps,
        lambert_order=-math.log(2) / math.log(math.cos(math.radians(scenario.semi_angle_deg))),
        cos_fov=math.cos(half_fov),
        receiver_gain=scenario.detector_area_m2 * concentrator * scenario.electrical_gain,
    )
    normal_x = kept[:, WALL.normal_x]
    normal_y = kept[:, WALL.normal_y]
    reflectance = np.select([normal_x > 0, normal_x < 0, normal_y > 0, normal_y < 0], list(scenario.reflectances[:4]))
    light_walls(optics, reflectance / (math.pi if scenario.reflection_model == "lambertian" else 1))
    return optics
