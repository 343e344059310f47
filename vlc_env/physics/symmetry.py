"""Finds the flips and turns of the floor plan that leave a room as it is."""

import itertools

import numpy as np

from vlc_env.arrays import Floats, Ints, Z
from vlc_env.config.scenario import Scenario
from vlc_env.physics.optics import WALL

_DECIMALS = 9


def mirror_images(points_m: Floats, mirrors: Floats) -> Floats:
    """The (x, y) of each point under each mirror, (mirrors, points, 2)."""
    return np.einsum("mij,pj->mpi", mirrors[:, :, :2], points_m[:, :2]) + mirrors[:, None, :, 2]


def find_mirrors(scenario: Scenario) -> tuple[Floats, Ints]:
    """The affine maps that take walls to like walls and APs to APs, the identity first, and where each AP goes."""
    length, width, _ = scenario.room_m
    aps = scenario.ap_xyz_m
    mirrors = []
    targets = []
    order = np.lexsort(aps.round(_DECIMALS).T)
    for swap, flip_x, flip_y in itertools.product((0, 1) if length == width else (0,), (0, 1), (0, 1)):
        turn = np.diag([1.0 - 2 * flip_x, 1.0 - 2 * flip_y])[:, :: -1 if swap else 1]
        mirror = np.column_stack([turn, [flip_x * length, flip_y * width]])
        images = np.column_stack([mirror_images(aps, mirror[None])[0], aps[:, Z]])
        image_order = np.lexsort(images.round(_DECIMALS).T)
        walls = scenario.reflectances[:4].reshape(2, 2)
        moved = walls[:: -1 if swap else 1]
        alike = (np.array([moved[0, :: 1 - 2 * flip_x], moved[1, :: 1 - 2 * flip_y]]) == walls).all()
        if alike and np.allclose(images[image_order], aps[order], rtol=0, atol=1e-12):
            mirrors.append(mirror)
            targets.append(order[np.argsort(image_order)])
    return np.array(mirrors), np.array(targets)


def distinct_columns(columns: Floats, mirrors: Floats) -> Floats:
    """One of each set of wall columns that are images of each other.

    A column that is its own image is met more than once in the sum over mirrors, so its area is shared out.
    """
    points = columns[:, :2]
    # Every column's centre is on a lattice of half patches, where it has an exact whole-number name.
    pitch = np.array([np.min(axis[axis > 0]) for axis in points.T])
    cells = np.rint(mirror_images(points, mirrors) / pitch).astype(np.int64)
    names = cells[..., 0] + cells[..., 1] * (cells[..., 0].max() + 1)
    kept = names[0] == names.min(axis=0)
    distinct = columns[kept]
    distinct[:, WALL.area] /= (names == names[0]).sum(axis=0)[kept]
    return distinct
