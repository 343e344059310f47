"""The light past the walls' first bounce, with all six surfaces as Lambertian reflectors.

The surfaces are cut into patches. With F the share of each patch's light that lands on each other one, and rho
their reflectances, the power leaving them after bounce k + 1 is P(k + 1) = rho F P(k). That depends on the room
alone, so it is solved once. Every integral over directions is a sum over a fixed, evenly spread set of rays. A ray
always lands on exactly one patch, so no light is made or lost, and a receiver's field of view is followed exactly.
"""

import math
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from vlc_env.arrays import Floats, Floats32, Ints, X, Y, Z
from vlc_env.config.scenario import Scenario
from vlc_env.jit import inline_kernel, kernel
from vlc_env.physics.optics import Optics, Vector

_RAYS_PER_AP, _RAYS_PER_PATCH, _RAYS_PER_RECEIVER = 2**17, 2**13, 610
_IRRATIONALS = np.array([(math.sqrt(5) - 1) / 2, math.sqrt(2), math.sqrt(3)])
_FLOOR = 4  # surfaces are in the order of `Scenario.reflectances`: 2 x the normal's axis, plus 1 on the far side


class Surfaces(NamedTuple):
    """The room's six surfaces as numbered patches."""

    size_m: Vector
    counts: tuple[int, int, int]  # patches along x, y and z
    first_patch: Ints  # (7,): of each surface, and then the total


class SurfaceLight(NamedTuple):
    """What the later bounces leave on the surfaces."""

    surfaces: Surfaces
    exitance: Floats32  # (patches, APs): the watts a square metre that leave each patch, for a watt from each AP
    view_rays: Floats  # (rays, 3): spread over an upright receiver's field of view, by the cosine law
    gain_per_ray: float


def _spread(count: int) -> Floats:
    """Points that fill the four-dimensional unit cube evenly (a Kronecker sequence), (count, 4)."""
    index = np.arange(count)[:, None] + 0.5
    return np.column_stack([index / count, index * _IRRATIONALS % 1])


def _rays(count: int, order: float = 1.0, cos_edge: float = 0.0) -> Floats:
    """Directions around +z, as dense as cos^order of their angle to it, out to `cos_edge`, (count, 3)."""
    share, turn = _spread(count).T[:2]
    cos = (1 - share * (1 - cos_edge ** (order + 1))) ** (1 / (order + 1))
    sin = np.sqrt(1 - cos**2)
    return np.column_stack([sin * np.cos(2 * math.pi * turn), sin * np.sin(2 * math.pi * turn), cos])


@inline_kernel
def _part(position_m: float, size_m: float, count: int) -> int:
    return min(max(int(position_m * (count / size_m)), 0), count - 1)


@inline_kernel
def _patch_hit(surfaces: Surfaces, x: float, y: float, z: float, dx: float, dy: float, dz: float) -> int:
    """The patch on which a ray from (x, y, z) lands."""
    (length, width, height), (nx, ny, nz), first = surfaces
    to_x = (length - x if dx > 0 else x) / abs(dx) if dx != 0 else math.inf
    to_y = (width - y if dy > 0 else y) / abs(dy) if dy != 0 else math.inf
    to_z = (height - z if dz > 0 else z) / abs(dz) if dz != 0 else math.inf
    path = min(to_x, min(to_y, to_z))
    i = _part(x + path * dx, length, nx)
    j = _part(y + path * dy, width, ny)
    k = _part(z + path * dz, height, nz)
    if path == to_z:
        return first[_FLOOR + (dz > 0)] + i * ny + j
    return first[0 + (dx > 0)] + j * nz + k if path == to_x else first[2 + (dy > 0)] + k * nx + i


@kernel
def _cast(surfaces: Surfaces, sources_m: Floats, offsets_m: Floats, rays: Floats, landed: Floats32) -> None:
    """Add to `landed` (sources, patches) the share of each source's rays that lands on each patch."""
    for source in range(len(sources_m)):
        x = sources_m[source, X]
        y = sources_m[source, Y]
        z = sources_m[source, Z]
        for ray in range(len(rays)):
            start = x + offsets_m[ray, X], y + offsets_m[ray, Y], z + offsets_m[ray, Z]
            landed[source, _patch_hit(surfaces, *start, rays[ray, X], rays[ray, Y], rays[ray, Z])] += 1 / len(rays)


def _form_factors(surfaces: Surfaces) -> Floats32:
    """The share of each patch's light that lands on each other one, (from, to)."""
    first = surfaces.first_patch
    patch_m = np.divide(surfaces.size_m, surfaces.counts)
    factors = np.zeros((first[-1], first[-1]), np.float32)
    rays = _rays(_RAYS_PER_PATCH)
    places = _spread(_RAYS_PER_PATCH)[:, 2:]
    for surface in range(6):
        normal, far = divmod(surface, 2)
        along = [(normal + 1) % 3, (normal + 2) % 3]
        grid = np.indices([surfaces.counts[axis] for axis in along]).reshape(2, -1).T
        corners = np.zeros((len(grid), 3))
        offsets = np.zeros_like(rays)
        turned = np.empty_like(rays)
        corners[:, along] = grid * patch_m[along]
        corners[:, normal] = far * surfaces.size_m[normal]
        offsets[:, along] = places * patch_m[along]
        turned[:, along] = rays[:, :2]
        turned[:, normal] = (1 - 2 * far) * rays[:, Z]
        _cast(surfaces, corners, offsets, turned, factors[first[surface] : first[surface + 1]])
    return factors


def cut_surfaces(scenario: Scenario) -> Surfaces:
    x, y, z = scenario.bounce_patch_counts
    return Surfaces(scenario.room_m, (x, y, z), np.append(0, np.repeat([y * z, z * x, x * y], 2).cumsum()))


def reflected_powers(scenario: Scenario, optics: Optics, surfaces: Surfaces) -> tuple[Floats32, Floats32]:
    """The watts leaving each patch for a watt from each AP, (patches, APs): on the first bounce, and on the rest."""
    from scipy.linalg import solve

    reflectance = np.repeat(scenario.reflectances, np.diff(surfaces.first_patch)).astype(np.float32)
    direct = np.zeros((scenario.n_aps, len(reflectance)), np.float32)
    downwards = _rays(_RAYS_PER_AP, optics.lambert_order) * [1, 1, -1]
    _cast(surfaces, optics.aps_m, np.zeros_like(downwards), downwards, direct)
    first = (direct * reflectance).T
    bounce = _form_factors(surfaces).T
    bounce *= reflectance[:, None]
    with threadpool_limits(1):  # so that the last digits do not depend on the machine's cores
        latest = later = bounce @ first
        if scenario.bounces == "all":  # (1 - rho F) later = P(2), with the matrix overwritten to save memory
            bounce *= -1
            bounce[np.diag_indices(len(bounce))] += 1
            return first, solve(bounce, latest, overwrite_a=True, check_finite=False).clip(0)
        for _ in range(scenario.bounces - 2):
            latest = bounce @ latest
            later = later + latest
    return first, later


def light_surfaces(scenario: Scenario, optics: Optics) -> SurfaceLight:
    surfaces = cut_surfaces(scenario)
    first, power = reflected_powers(scenario, optics, surfaces)
    floor = slice(*surfaces.first_patch[_FLOOR : _FLOOR + 2])
    power[floor] += first[floor]  # `optics` has the walls' first bounce, and a tilted receiver may see the floor's
    patch_m = np.divide(surfaces.size_m, surfaces.counts)
    area = np.repeat(np.repeat(patch_m.prod() / patch_m, 2), np.diff(surfaces.first_patch))
    # A receiver gets the integral of exitance / pi x cos(incidence) over its view: sin^2(half angle) x the mean.
    gain_per_ray = optics.receiver_gain * (1 - optics.cos_fov**2) / _RAYS_PER_RECEIVER
    exitance = np.ascontiguousarray(power / area[:, None], np.float32)
    return SurfaceLight(surfaces, exitance, _rays(_RAYS_PER_RECEIVER, cos_edge=optics.cos_fov), gain_per_ray)


@kernel
def add_surface_light(
    surface_light: SurfaceLight, position: Vector, normal: Vector, gains: Floats, scratch: Floats32
) -> None:
    """Add the later bounces' gain from every AP to `gains`. The receiver may be tilted by less than 90 degrees."""
    nx, ny, nz = normal
    for ap in range(len(gains)):
        scratch[ap] = 0.0
    for ray in range(len(surface_light.view_rays)):
        u = surface_light.view_rays[ray, X]
        v = surface_light.view_rays[ray, Y]
        w = surface_light.view_rays[ray, Z]
        lean = nx * u + ny * v  # the rotation that takes +z to the normal
        along = w - lean / (1 + nz)
        seen = surface_light.exitance[
            _patch_hit(surface_light.surfaces, *position, u + nx * along, v + ny * along, nz * w - lean)
        ]
        for ap in range(len(gains)):
            scratch[ap] += seen[ap]
    for ap in range(len(gains)):
        gains[ap] += surface_light.gain_per_ray * scratch[ap]
