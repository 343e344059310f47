"""The walls' first bounce for receivers that move, and so need it in every slot.

It is the sum of `reflected_gains`, over the same patches. But a column's light is smooth in height, so a few profiles
describe every column under every AP, to within 3e-6 of the brightest. A receiver weighs each profile once, and not each
patch. The light is kept in tiles of a fixed size and summed for ten receivers at a time, so that the loop over APs has
a fixed stride and its data stays in the nearest cache. Still rooms keep the plain sum.
"""

import math
from typing import NamedTuple

import numpy as np

from vlc_env.arrays import Floats, Floats32, Ints, X, Y, Z
from vlc_env.jit import allocating_kernel, inline_kernel
from vlc_env.physics.optics import WALL, Optics, Vector, direct_gains, in_view, mirrored, visible_rise

_AT_ONCE = 8  # profiles in one pass over the APs
_TILE_APS = 64  # a loop of a fixed length and stride runs 1.7 times as fast
# A group of receivers takes the columns a few at a time, so that their light stays in the processor's nearest cache.
_GROUP_POINTS, _COLUMNS_AT_ONCE = 10, 8
_LANES = 16  # lists of columns are padded to whole vector registers
_TOLERANCE = 3e-6  # of a column's brightest patch under that AP; float32 rounds a sum about as much
# The rows of `lines` (the first three) and of `views`, which have an entry for each wall column in view: the receiver's
# distance from the wall, the column's offset along the receiver's normal, its squared range, and its visible patches.
_DEPTH, _TOWARDS, _RANGE_M2, _FIRST_ROW, _STOP_ROW = range(5)


class Profiles(NamedTuple):
    columns: Floats  # (5, columns): `Optics.columns`, laid out for vector instructions
    shapes: Floats32  # (rows, profiles)
    # `wall_radiance` is shapes @ light. A column's light is cut into tiles of `_AT_ONCE` profiles by `_TILE_APS` APs.
    light: Floats32  # (tiles of APs, columns, tiles of profiles, a tile as one row)


def find_profiles(optics: Optics) -> Profiles:
    """As few profiles as give every patch's light within the tolerance."""
    rows = len(optics.rows_m)
    scaled = [np.divide(each, each.max(axis=0) + 1e-38, dtype=np.float32) for each in optics.wall_radiance]
    shapes = np.linalg.eigh(sum(np.dot(each.astype(float), each.T) for each in scaled))[1][:, ::-1]
    for count in range(_AT_ONCE, rows + _AT_ONCE, _AT_ONCE):
        if all(np.abs(shapes[:, count:] @ (shapes[:, count:].T @ each)).max() <= _TOLERANCE for each in scaled):
            break
    shapes = np.pad(shapes[:, :count], ((0, 0), (0, max(count - rows, 0))))
    columns, _, aps = optics.wall_radiance.shape
    light = _aligned((math.ceil(aps / _TILE_APS), columns, count // _AT_ONCE, _AT_ONCE * _TILE_APS))
    for column, radiance in enumerate(optics.wall_radiance):
        padded = np.pad(shapes.T @ radiance, ((0, 0), (0, -aps % _TILE_APS)))
        light[:, column] = np.reshape(np.hsplit(padded, len(light)), light[:, column].shape)
    return Profiles(optics.columns.T.copy(), shapes.astype(np.float32, order="C"), light)


def _aligned(shape: tuple[int, ...]) -> Floats32:
    """It starts on a cache line, so that no vector load straddles two."""
    spare = np.empty(math.prod(shape) + _LANES, np.float32)
    return spare[-spare.ctypes.data // 4 % _LANES :][: math.prod(shape)].reshape(shape)


@inline_kernel
def _find_depths(optics: Optics, profiles: Profiles, position: Vector, normal: Vector, depths: Floats) -> bool:
    """How far in front of each column the receiver is, or 0 if no height of it is in view. Says if any is."""
    x = profiles.columns[WALL.x]
    y = profiles.columns[WALL.y]
    inward_x = profiles.columns[WALL.normal_x]
    inward_y = profiles.columns[WALL.normal_y]
    lowest = optics.rows_m[0] - position[Z]
    highest = optics.rows_m[-1] - position[Z]
    cos_fov = optics.cos_fov - 1e-9
    any_seen = False
    for column in range(len(depths)):
        dx = x[column] - position[X]
        dy = y[column] - position[Y]
        range_m2 = dx * dx + dy * dy
        towards = dx * normal[X] + dy * normal[Y]
        rise = min(max(range_m2 * normal[Z] / max(towards, 1e-100), lowest), highest)  # nearest to the view's axis
        seen = in_view(towards + rise * normal[Z], range_m2 + rise * rise, cos_fov)
        depths[column] = -(dx * inward_x[column] + dy * inward_y[column]) * seen
        any_seen |= seen
    return any_seen


@inline_kernel
def _list_columns(
    optics: Optics,
    profiles: Profiles,
    at: Vector,
    normal: Vector,
    depths: Floats,
    seen: Ints,
    ends: Ints,
    lines: Floats,
) -> int:
    """List the columns in view, mirror after mirror, each with its depth, `towards` and range squared."""
    count = 0
    for mirror in range(len(optics.mirrors)):
        image = mirrored(optics.mirrors[mirror], at, 1.0)
        facing = mirrored(optics.mirrors[mirror], normal, 0.0)
        any_seen = _find_depths(optics, profiles, image, facing, depths)
        for column in range(len(depths) if any_seen else 0):
            if depths[column] > 0:
                dx = optics.columns[column, WALL.x] - image[X]
                dy = optics.columns[column, WALL.y] - image[Y]
                lines[_DEPTH, count] = depths[column]
                lines[_TOWARDS, count] = dx * facing[X] + dy * facing[Y]
                lines[_RANGE_M2, count] = dx * dx + dy * dy
                seen[count] = column
                count = count + 1
        ends[mirror + 1] = count
    return count


@inline_kernel
def _nearest_row(
    optics: Optics, z: float, rise: float, towards: float, up: float, range_m2: float
) -> tuple[float, bool]:
    """The row nearest to an edge of the view, and whether it is inside."""
    bottom = optics.rows_m[0] - z
    step = optics.row_step_m
    row = np.rint(min(max((rise - bottom) / step, 0.0), len(optics.rows_m) - 1.0))
    rise = bottom + row * step
    return row, in_view(towards + rise * up, range_m2 + rise * rise, optics.cos_fov)


@inline_kernel
def _find_rows(optics: Optics, z: float, up: float, lines: Floats, count: int, views: Floats32) -> None:
    """Round `lines` into `views`, and add each column's first row in view and the row after its last."""
    for index in range(count):
        towards = lines[_TOWARDS, index]
        range_m2 = lines[_RANGE_M2, index]
        low, high = visible_rise(math.sqrt(range_m2), towards / math.sqrt(range_m2), up, optics.cos_fov)
        first, first_seen = _nearest_row(optics, z, low, towards, up, range_m2)
        last, last_seen = _nearest_row(optics, z, high, towards, up, range_m2)
        views[_FIRST_ROW, index] = first + 1 - first_seen
        views[_STOP_ROW, index] = last + last_seen
    for part in range(3):
        for index in range(count):
            views[part, index] = lines[part, index]


@inline_kernel
def _couple(views: Floats32, row: np.float32, rise: np.float32, up: np.float32, out: Floats32) -> None:
    """`patch_coupling` for one row of each listed column, or 0 where it is out of view."""
    depth = views[_DEPTH]
    towards = views[_TOWARDS]
    range_m2 = views[_RANGE_M2]
    first = views[_FIRST_ROW]
    stop = views[_STOP_ROW]
    for index in range(len(out)):
        distance_m2 = range_m2[index] + rise * rise
        coupling = depth[index] * (towards[index] + rise * up) / (distance_m2 * distance_m2)
        out[index] = coupling if (first[index] <= row) & (row < stop[index]) else np.float32(0)


@inline_kernel
def _add_column(weights: Floats32, light: Floats32, sums: Floats32) -> None:
    for index in range(len(light)):
        w = weights[index * _AT_ONCE :]
        tile = light[index]
        n = _TILE_APS
        a = w[0]
        b = w[1]
        c = w[2]
        d = w[3]
        e = w[4]
        f = w[5]
        g = w[6]
        h = w[7]
        for ap in range(n):
            first = (a * tile[ap] + b * tile[n + ap]) + (c * tile[2 * n + ap] + d * tile[3 * n + ap])
            second = (e * tile[4 * n + ap] + f * tile[5 * n + ap]) + (g * tile[6 * n + ap] + h * tile[7 * n + ap])
            sums[ap] += first + second


@inline_kernel
def _sum_columns(light: Floats32, seen: Ints, ends: Ints, weights: Floats32, places: Ints, sums: Floats32) -> None:
    """Fill `sums`, (points, mirrors, APs). `places` keeps how far each list of columns has been read."""
    points = len(ends)
    mirrors = sums.shape[1]
    for tile in range(len(light)):
        for point in range(points):
            for mirror in range(mirrors):
                places[point, mirror] = ends[point, mirror]
                for ap in range(_TILE_APS if ends[point, mirror + 1] > ends[point, mirror] else 0):
                    sums[point, mirror, tile * _TILE_APS + ap] = 0.0
        for first_column in range(0, light.shape[1], _COLUMNS_AT_ONCE):
            for point in range(points):
                for mirror in range(mirrors):
                    index = places[point, mirror]
                    total = sums[point, mirror, tile * _TILE_APS :]
                    while index < ends[point, mirror + 1] and seen[point, index] < first_column + _COLUMNS_AT_ONCE:
                        _add_column(weights[point, index], light[tile, seen[point, index]], total)
                        index += 1
                    places[point, mirror] = index


@inline_kernel
def _add_mirrors(optics: Optics, ends: Ints, sums: Floats32, gains: Floats) -> None:
    for ap in range(len(gains)):
        gains[ap] = 0.0
    for mirror in range(len(optics.mirrors)):
        for ap in range(len(gains) if ends[mirror + 1] > ends[mirror] else 0):
            gains[ap] += optics.receiver_gain * max(sums[mirror, optics.mirrored_aps[mirror, ap]], 0.0)


@allocating_kernel
def moving_gains(
    optics: Optics, profiles: Profiles, points_m: Floats, z: float, normals: Floats, direct: Floats, reflected: Floats
) -> None:
    """Write the direct and the first-bounce gains, (points, APs) each."""
    rows = len(optics.rows_m)
    mirrors = len(optics.mirrors)
    most = mirrors * len(optics.columns) + _LANES
    depths = np.empty(len(optics.columns))
    lines = np.ones((3, most))
    views = np.zeros((5, most), np.float32)
    space = np.empty(rows * most, np.float32)
    seen = np.empty((_GROUP_POINTS, most), np.int64)
    ends = np.zeros((_GROUP_POINTS, mirrors + 1), np.int64)
    places = np.empty((_GROUP_POINTS, mirrors), np.int64)
    weights = np.empty((_GROUP_POINTS, most, profiles.shapes.shape[1]), np.float32)
    sums = np.empty((_GROUP_POINTS, mirrors, len(profiles.light) * _TILE_APS), np.float32)
    for first in range(0, len(points_m), _GROUP_POINTS):
        group = min(_GROUP_POINTS, len(points_m) - first)
        for member in range(group):
            point = first + member
            at = (points_m[point, X], points_m[point, Y], z)
            normal = (normals[point, X], normals[point, Y], normals[point, Z])
            direct_gains(optics, at, normal, direct[point])
            count = _list_columns(optics, profiles, at, normal, depths, seen[member], ends[member], lines)
            if count:
                padded = count + -count % _LANES
                _find_rows(optics, z, normal[Z], lines, padded, views)
                lowest = min(int(views[_FIRST_ROW, :count].min()), rows - 1)
                couplings = space[: (rows - lowest) * padded].reshape(rows - lowest, padded)
                for row in range(lowest, rows):
                    rise = np.float32(optics.rows_m[row] - z)
                    _couple(views, np.float32(row), rise, np.float32(normal[Z]), couplings[row - lowest])
                np.dot(couplings.T, profiles.shapes[lowest:], weights[member, :padded])
        _sum_columns(profiles.light, seen, ends[:group], weights, places, sums)
        for member in range(group):
            _add_mirrors(optics, ends[member], sums[member], reflected[first + member])
