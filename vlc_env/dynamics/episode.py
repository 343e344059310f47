"""Draws all of an episode's randomness at once, so that no action can change it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from vlc_env import plugins
from vlc_env.arrays import Bools, Floats
from vlc_env.config.scenario import Scenario
from vlc_env.dynamics import blockage, movement
from vlc_env.dynamics.seeding import part_rng
from vlc_env.dynamics.tilt import draw_normals
from vlc_env.errors import InputError, finite_array, unknown_name


class Episode(NamedTuple):
    """One more slot than is played is drawn, for the last observation. A first axis of 1 means 'constant'."""

    positions_m: Floats  # (slots + 1 or 1, users, 2)
    normals: Floats  # (slots + 1 or 1, users, 3)
    unblocked: Bools  # (slots + 1, users)
    key: float  # seeds the optional parts


class EpisodeSource:
    """Draws the episodes of one scenario."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._block = plugins.resolve("blockage model", scenario.blockage, blockage.MODELS)
        self._move = plugins.resolve("movement model", scenario.movement, movement.MODELS)
        self._floor_m = np.array(scenario.room_m[:2])
        self._upright = np.tile([0.0, 0.0, 1.0], (1, scenario.n_users, 1))

    def check_options(self, options: Mapping[str, Any] | None) -> dict[str, Any]:
        """The options of `reset` as arrays, or an error."""
        checked: dict[str, Any] = {}
        users = self._scenario.n_users
        for key, value in (options or {}).items():
            if key == "positions_m":
                checked[key] = self._inside("options['positions_m']", value, (users, 2))
            elif key == "unblocked":
                checked[key] = _flags("options['unblocked']", value, (self._scenario.episode_slots, users))
            else:
                raise unknown_name("reset option", key, ("positions_m", "unblocked"))
        return checked

    def draw(self, rng: np.random.Generator, options: Mapping[str, Any]) -> Episode:
        """The next episode of `rng`. What checked `options` fix is drawn too, so the rest stays the same."""
        scenario, slots = self._scenario, self._scenario.episode_slots + 1
        start = rng.random((scenario.n_users, 2)) * self._floor_m
        key = rng.random()
        unblocked = self._block(scenario, rng, slots)
        if scenario.blockage not in blockage.MODELS:
            unblocked = _flags(f"the result of {scenario.blockage}", unblocked, (slots, scenario.n_users))
        if "unblocked" in options:
            unblocked[:-1] = options["unblocked"]
        if scenario.user_positions_m is not None:
            start = np.array(scenario.user_positions_m)
        start = options.get("positions_m", start)
        # Making a stream costs more than the rest of this function, and `static` draws nothing.
        own_rng = rng if self._move is movement.static else part_rng(key, "movement")
        positions = self._move(scenario, own_rng, slots, start)
        if scenario.movement not in movement.MODELS:
            shape = (1 if np.shape(positions)[:1] == (1,) else slots, scenario.n_users, 2)
            positions = self._inside(f"the result of {scenario.movement}", positions, shape)
        if scenario.tilt == "none":
            return Episode(positions, self._upright, unblocked, key)
        return Episode(positions, draw_normals(scenario, part_rng(key, "tilt"), slots, positions), unblocked, key)

    def _inside(self, name: str, value: Any, shape: tuple[int, ...]) -> Floats:
        positions = finite_array(name, value, shape)
        outside = np.argwhere(((positions < 0) | (positions > self._floor_m)).any(axis=-1))
        if len(outside):
            problem = self._scenario.misplaced(tuple(positions[tuple(outside[0])].tolist()))
            raise InputError(f"{name}: user {outside[0][-1]} {problem}")
        return positions


def _flags(name: str, value: Any, shape: tuple[int, ...]) -> Bools:
    flags = finite_array(name, value, shape)
    if ((flags != 0) & (flags != 1)).any():
        raise InputError(f"{name} must hold only true and false, or 1 and 0")
    return flags.astype(bool)
