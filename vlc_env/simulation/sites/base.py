"""What every source of gains offers."""

import functools
import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from vlc_env.arrays import Floats, Floats32, Ints
from vlc_env.config import limits
from vlc_env.config.scenario import Scenario
from vlc_env.dynamics.tilt import POLAR_ANGLE_DEG, unit_normals
from vlc_env.physics.bodies import remove_shadowed
from vlc_env.physics.walls import centres

UPRIGHT = np.array([0.0, 0.0, 1.0])
COARSE_SQUARE_M, _FINE_SQUARE_M = 0.5, 0.125
_GAINS_AT_ONCE = 250_000


class Receivers(NamedTuple):
    positions_m: Floats  # (points, 2)
    normals: Floats  # (points, 3)
    spots: Ints | None = None  # (points,): their rows of a gain matrix
    moving: bool = False  # whether their gains are wanted in every slot, so that speed counts


class Gains(NamedTuple):
    """Each is (points, APs)."""

    los: Floats
    nlos: Floats
    nlos_for_cells: Floats  # the part of `nlos` that counts towards a cell; the same array if all of it does


class Site(ABC):
    """A source of gains. It is shared by environments and agents, so do not write to it.

    Attributes:
        gain_threshold: An AP joins a cell above this gain.
        max_cell_aps: The most APs that transmit in one cell.
        peak_gain: A typical best gain, which scales the observation.
        has_later_bounces: Whether `nlos` holds light that does not count towards a cell.
    """

    gain_threshold: float
    max_cell_aps: int
    peak_gain: float
    has_later_bounces = False

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario

    @abstractmethod
    def write_gains(self, receivers: Receivers, out: Gains) -> None:
        """Fill `out`, whose arrays are contiguous, with no shadows."""

    def gains_at(self, receivers: Receivers) -> Gains:
        los, nlos = np.empty((2, len(receivers.normals), self.scenario.n_aps))
        self.write_gains(receivers, gains := Gains(los, nlos, np.empty_like(nlos) if self.has_later_bounces else nlos))
        return gains

    def facing_one_way(self, points_m: Floats, normal: Floats = UPRIGHT) -> Gains:
        return self.gains_at(Receivers(points_m, np.tile(normal, (len(points_m), 1))))

    def upright_gains(self, points_m: Floats) -> Floats:
        """All the light at upright, unblocked receivers, (points, APs)."""
        return np.add(*self.facing_one_way(points_m)[:2])

    def gains_of_listeners(self, points_m: Floats, bodies_m: Floats) -> Floats:
        """The same among bodies, (bodies, 2), which take away the direct paths that pass through them."""
        points_m = np.array(points_m)
        scenario = self.scenario
        los, nlos, _ = self.facing_one_way(points_m)
        remove_shadowed(points_m, scenario.receiver_height_m, scenario.ap_xyz_m, np.array(bodies_m), los)
        return los + nlos

    def floor_grid(self, along_x: int, along_y: int) -> Floats:
        """The centres of equal squares of the floor, (points, 2), with x changing fastest."""
        length, width, _ = self.scenario.room_m
        return np.stack(np.meshgrid(centres(length, along_x), centres(width, along_y)), axis=-1).reshape(-1, 2)

    def floor_squares(self, side_m: float) -> Floats:
        return self.floor_grid(*(max(1, round(length / side_m)) for length in self.scenario.room_m[:2]))

    @functools.cached_property
    def listener_spots_m(self) -> Floats:
        """Where a hidden eavesdropper may stand, (spots, 2)."""
        return self.floor_grid(*self.scenario.listener_grid)

    @functools.cached_property
    def listener_gains(self) -> Floats32:
        """The gains at each of `listener_spots_m`, (spots, APs)."""
        return np.concatenate(
            [self.upright_gains(part).astype(np.float32) for part in self._parts(self.listener_spots_m)]
        )

    @functools.cached_property
    def shadowed_listener_gains(self) -> Floats32:
        """The same without the direct path."""
        parts = self._parts(self.listener_spots_m)
        return np.concatenate([self.facing_one_way(part).nlos.astype(np.float32) for part in parts])

    def probes(self) -> list[tuple[Floats, Floats, bool]]:
        """Where to look for the largest cell: points, a normal, and whether reflections count there."""
        coarse = self.floor_squares(COARSE_SQUARE_M)
        tilt = self.scenario.tilt
        probes = [(self.floor_squares(_FINE_SQUARE_M), UPRIGHT, False), (coarse, UPRIGHT, True)]
        if tilt != "none":
            polar = np.full(8, math.radians(POLAR_ANGLE_DEG[tilt][0]))
            normals = unit_normals(polar, np.linspace(0.0, 2 * math.pi, 8, endpoint=False))
            probes += [(coarse, normal, False) for normal in normals]
        return probes

    def probe(self, points_m: Floats, normal: Floats, with_reflections: bool) -> Floats:
        gains = self.facing_one_way(points_m, normal)
        return gains.los + gains.nlos_for_cells if with_reflections else gains.los

    def largest_cell(self) -> int:
        """The most APs above the threshold at any of the probes."""
        sizes = (
            np.count_nonzero(self.probe(part, normal, with_reflections) > self.gain_threshold, axis=1).max()
            for points, normal, with_reflections in self.probes()
            for part in self._parts(points)
        )
        return int(min(max(sizes), limits.CELL_APS))

    def _parts(self, points_m: Floats) -> list[Floats]:
        return np.array_split(points_m, math.ceil(len(points_m) * self.scenario.n_aps / _GAINS_AT_ONCE))
