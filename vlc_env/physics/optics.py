"""Channel gains: the direct path and the first bounce off the four walls.

APs face down. A receiver is a position and a unit normal. Where a room is symmetric, only one
of each set of mirror-image wall columns is kept, and the receiver is mirrored instead. For the paper's room
that is an eighth of the walls, which fits in a processor's cache.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from vlc_env.arrays import Floats, Floats32, Ints, X, Y, Z, columns
from vlc_env.jit import inline_kernel, kernel

Vector = tuple[float, float, float]
# A wall is cut into upright columns of patches. Each has a position, an inward normal, and the area of one patch.
WALL = columns("x", "y", "normal_x", "normal_y", "area")


class Optics(NamedTuple):
    """What the gain kernels need to know of a room."""

    aps_m: Floats  # (APs, 3)
    columns: Floats  # (columns, the fields of `WALL`)
    rows_m: Floats  # (rows,): the heights of the patch centres, evenly spaced
    row_step_m: float
    far_corner_m: Floats  # (2,): the greatest x and y of any column
    wall_radiance: Floats32  # (columns, rows, APs): what each patch sends on, per steradian
    mirrors: Floats  # (mirrors, 2, 3): affine maps of (x, y) that leave walls and APs in place
    mirrored_aps: Ints  # (mirrors, APs): the AP that each one is mapped onto
    lambert_order: float
    cos_fov: float
    receiver_gain: float  # area x concentrator x every electrical factor


def irradiances(order: float, drop_m: Any, distance_m: Any, cos_incidence: Any) -> Any:
    """(m + 1) / (2 pi d^2) cos^m(irradiance angle) cos(incidence angle), for an AP `drop_m` higher up."""
    return (order + 1) / (2 * math.pi * distance_m**2) * (drop_m / distance_m) ** order * cos_incidence


irradiance = inline_kernel(irradiances)  # the same, for one path inside a kernel


@inline_kernel
def patch_coupling(depth_m: float, facing_m: float, distance_m2: float) -> float:
    """cos(angle at the wall) cos(angle at the receiver) / d^2, from the path's share along each normal."""
    return depth_m * facing_m / distance_m2**2


def light_walls(optics: Optics, scatter: Floats) -> None:
    """Fill `wall_radiance`. `scatter` is each column's reflectance, over pi for a Lambertian wall."""
    drop = (optics.aps_m[:, Z] - optics.rows_m[:, None]).clip(0)
    for column, (x, y, normal_x, normal_y, area) in enumerate(optics.columns.tolist()):
        dx = optics.aps_m[:, X] - x
        dy = optics.aps_m[:, Y] - y
        distance = np.sqrt(np.maximum(dx * dx + dy * dy + drop * drop, 1e-200))
        cos_wall = (dx * normal_x + dy * normal_y) / distance
        light = irradiances(optics.lambert_order, drop, distance, cos_wall)
        optics.wall_radiance[column] = scatter[column] * area * light


@kernel
def direct_gains(optics: Optics, position: Vector, normal: Vector, gains: Floats) -> None:
    """Write the line-of-sight gain from every AP to `gains`."""
    for ap in range(len(gains)):
        dx = optics.aps_m[ap, X] - position[X]
        dy = optics.aps_m[ap, Y] - position[Y]
        drop = optics.aps_m[ap, Z] - position[Z]
        facing = dx * normal[X] + dy * normal[Y] + drop * normal[Z]
        distance_m2 = dx * dx + dy * dy + drop * drop
        gains[ap] = 0.0
        if in_view(facing, distance_m2, optics.cos_fov):
            distance = math.sqrt(distance_m2)
            gains[ap] = optics.receiver_gain * irradiance(optics.lambert_order, drop, distance, facing / distance)


@inline_kernel
def in_view(facing_m: float, distance_m2: float, cos_fov: float) -> bool:
    return (facing_m > 0) & (facing_m * facing_m >= cos_fov * cos_fov * distance_m2)


@inline_kernel
def visible_rise(range_m: float, lean: float, up: float, cos_fov: float) -> tuple[float, float]:
    """The heights above the receiver between which a vertical line, `range_m` away, is inside its view.

    `lean` and `up` are the normal's parts towards the line and upwards. In that vertical plane the
    view is a wedge, and its edges are the normal's projection turned each way by the same angle.
    """
    spread = lean * lean + up * up - cos_fov * cos_fov
    if spread <= 0:
        return 1.0, -1.0
    spread = math.sqrt(spread)
    low_run = lean * cos_fov + up * spread
    high_run = lean * cos_fov - up * spread
    if low_run <= 0:
        return 1.0, -1.0
    high = range_m * (up * cos_fov + lean * spread) / high_run if high_run > 0 else math.inf
    return range_m * (up * cos_fov - lean * spread) / low_run, high


@inline_kernel
def _patch(
    optics: Optics, column: int, row: int, height_m: float, depth_m: float, towards_m: float, up: float, range_m2: float
) -> tuple[np.float32, Floats32]:
    """A patch's coupling to the receiver (0 if out of view or above the wall), and its light from each AP."""
    on_wall = min(row, len(optics.rows_m) - 1)
    rise = optics.rows_m[on_wall] - height_m
    facing = towards_m + rise * up
    distance_m2 = range_m2 + rise * rise
    counts = (row == on_wall) & in_view(facing, distance_m2, optics.cos_fov)
    coupling = patch_coupling(depth_m, facing, distance_m2) if counts else 0.0
    return np.float32(coupling), optics.wall_radiance[column, on_wall]


@inline_kernel
def _sum_patches(optics: Optics, position: Vector, normal: Vector, reach: float, sums: Floats32) -> bool:
    """Add the kept patches that are in view to `sums`, and say whether there were any."""
    rows = len(optics.rows_m)
    lowest = optics.rows_m[0] - position[Z]
    any_seen = False
    for column in range(len(optics.columns)):
        dx = optics.columns[column, WALL.x] - position[X]
        dy = optics.columns[column, WALL.y] - position[Y]
        range_m2 = dx * dx + dy * dy
        if range_m2 > reach * reach:
            continue
        depth = -(dx * optics.columns[column, WALL.normal_x] + dy * optics.columns[column, WALL.normal_y])
        if depth <= 0:
            continue
        range_m = math.sqrt(range_m2)
        towards = dx * normal[X] + dy * normal[Y]
        low, high = visible_rise(range_m, towards / range_m, normal[Z], optics.cos_fov)
        first = int(min(max((low - lowest) / optics.row_step_m, 0.0), rows))
        stop = int(min(max((high - lowest) / optics.row_step_m + 2, 0.0), rows)) if high > low else 0
        for row in range(first, stop, 4):  # four patches a pass keep the sum over APs in vector registers
            w0, light0 = _patch(optics, column, row, position[Z], depth, towards, normal[Z], range_m2)
            w1, light1 = _patch(optics, column, row + 1, position[Z], depth, towards, normal[Z], range_m2)
            w2, light2 = _patch(optics, column, row + 2, position[Z], depth, towards, normal[Z], range_m2)
            w3, light3 = _patch(optics, column, row + 3, position[Z], depth, towards, normal[Z], range_m2)
            for ap in range(len(sums)):
                sums[ap] += (w0 * light0[ap] + w1 * light1[ap]) + (w2 * light2[ap] + w3 * light3[ap])
            any_seen = True
    return any_seen


@kernel
def reflected_gains(optics: Optics, position: Vector, normal: Vector, gains: Floats, scratch: Floats32) -> None:
    """Write the first-bounce gain from every AP to `gains`: the exact sum, visiting only patches in view.

    The receiver may be tilted by less than 90 degrees.
    """
    for ap in range(len(gains)):
        gains[ap] = scratch[ap] = 0.0
    widest = math.acos(normal[Z]) + math.acos(optics.cos_fov)
    reach = (optics.rows_m[-1] - position[Z]) * math.tan(widest) if widest < 1.57 else math.inf
    for mirror in range(len(optics.mirrors)):
        image = mirrored(optics.mirrors[mirror], position, 1.0)
        facing = mirrored(optics.mirrors[mirror], normal, 0.0)
        beyond = max(image[X] - optics.far_corner_m[X], image[Y] - optics.far_corner_m[Y]) > reach
        if not beyond and _sum_patches(optics, image, facing, reach, scratch):
            for ap in range(len(gains)):
                gains[ap] += optics.receiver_gain * scratch[optics.mirrored_aps[mirror, ap]]
            for ap in range(len(gains)):
                scratch[ap] = 0.0


@inline_kernel
def mirrored(mirror: Floats, vector: Vector, shift: float) -> Vector:
    x = mirror[0, 0] * vector[X] + mirror[0, 1] * vector[Y] + mirror[0, 2] * shift
    return x, mirror[1, 0] * vector[X] + mirror[1, 1] * vector[Y] + mirror[1, 2] * shift, vector[Z]


@kernel
def open_view_totals(optics: Optics, radiance: Floats, x: Floats, y: Floats, z: float, totals: Floats) -> None:
    """Add to `totals` what upright receivers with no field-of-view cut-off get from the kept patches' `radiance`."""
    for column in range(len(optics.columns)):
        wall_x, wall_y, normal_x, normal_y, _ = optics.columns[column]
        for row in range(len(optics.rows_m)):
            rise = optics.rows_m[row] - z
            light = optics.receiver_gain * radiance[column, row]
            if rise > 0:
                for point in range(len(totals)):
                    dx = x[point] - wall_x
                    dy = y[point] - wall_y
                    depth = dx * normal_x + dy * normal_y
                    totals[point] += light * patch_coupling(depth, rise, dx * dx + dy * dy + rise * rise)
