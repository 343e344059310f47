"""Draws all of an episode's randomness at once, so that no action can change it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from vlc_env.arrays import Bools, Floats, Ints
from vlc_env.config.layouts import by_headers
from vlc_env.config.scenario import FLOAT32_ROUNDING, Scenario
from vlc_env.dynamics import blockage, movement
from vlc_env.dynamics.seeding import part_rng
from vlc_env.dynamics.tilt import draw_azimuths, draw_normals
from vlc_env.errors import InputError, finite_array, unknown_name
from vlc_env.physics.bodies import BODY_RADIUS_M, holder_positions_m
from vlc_env.plugins import name_of, resolve

_SAME_WALK_M = 1e-3


class Draws(NamedTuple):
    """One more slot than is played is drawn, for the last observation. A first axis of 1 means 'constant'."""

    positions_m: Floats  # (slots + 1 or 1, users, 2)
    normals: Floats  # (slots + 1 or 1, users, 3)
    unblocked: Bools  # (slots + 1, users)
    key: float  # seeds the optional parts
    bodies_m: Floats  # (slots + 1 or 1, bodies, 2): the users' if they have any, and then the bystanders'
    spots: Ints  # (users,): each one's row of `optical_gains`, or (0,) without them


class EpisodeSource:
    """Draws the episodes of one scenario."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._block = resolve("blockage model", scenario.blockage, blockage.MODELS)
        self._move = resolve("movement model", scenario.movement, movement.MODELS)
        self._floor_m = np.array(scenario.room_m[:2])
        self._upright = np.tile([0.0, 0.0, 1.0], (1, scenario.n_users, 1))
        self._no_bodies = np.empty((1, 0, 2))
        self._no_spots = np.empty(0, np.int64)

    def check_options(self, options: Mapping[str, Any] | None) -> dict[str, Any]:
        """The options of `reset` as arrays, or an error."""
        checked: dict[str, Any] = {}
        users = self._scenario.n_users
        for key, value in (options or {}).items():
            if key == "positions_m":
                self._scenario.require_floor_plan("options['positions_m']")
                checked[key] = self._inside("options['positions_m']", by_headers(key, value), (users, 2))
            elif key == "unblocked":
                checked[key] = _flags("options['unblocked']", value, (self._scenario.episode_slots, users))
            else:
                raise unknown_name("reset option", key, ("positions_m", "unblocked"))
        return checked

    def draw(self, rng: np.random.Generator, options: Mapping[str, Any]) -> Draws:
        """The next episode of `rng`. What checked `options` fix is drawn too, so the rest stays the same."""
        scenario = self._scenario
        slots = self._scenario.episode_slots + 1
        start = rng.random((scenario.n_users, 2)) * self._floor_m
        key = rng.random()
        unblocked = self._block(scenario, rng, slots)
        if self._block not in blockage.MODELS.values():
            unblocked = _flags(
                f"blockage: the result of {name_of(scenario.blockage)}", unblocked, (slots, scenario.n_users)
            )
        if "unblocked" in options:
            unblocked[:-1] = options["unblocked"]
        if not scenario.has_floor_plan:
            nowhere = np.full((1, scenario.n_users, 2), np.nan)
            return Draws(nowhere, self._upright, unblocked, key, self._no_bodies, self._draw_spots(key))
        if scenario.user_positions_m is not None:
            start = np.array(scenario.user_positions_m)
        # Making a stream costs more than the rest of this function, and `static` draws nothing.
        own_rng = rng if self._move is movement.static else part_rng(key, "movement")
        positions = self._walk(scenario, own_rng, options.get("positions_m", start))
        normals = (
            self._upright
            if scenario.tilt == "none"
            else draw_normals(scenario, part_rng(key, "tilt"), slots, positions)
        )
        bodies = self._draw_bodies(key, positions) if scenario.bodies or scenario.bystanders else self._no_bodies
        return Draws(positions, normals, unblocked, key, bodies, self._no_spots)

    def _walk(self, scenario: Scenario, rng: np.random.Generator, start_m: Floats, who: str = "") -> Floats:
        slots = scenario.episode_slots + 1
        positions = self._move(scenario, rng, slots, start_m)
        if self._move in movement.MODELS.values():
            return positions
        positions = finite_array(name := f"movement: the result of {name_of(scenario.movement)}{who}", positions)
        return self._inside(name, positions, (1 if positions.shape[:1] == (1,) else slots, len(start_m), 2))

    def _draw_bodies(self, key: float, positions_m: Floats) -> Floats:
        scenario = self._scenario
        groups = []
        if scenario.bodies:  # the tilt's stream starts with these directions, so a device leans towards its holder
            groups.append(holder_positions_m(positions_m, draw_azimuths(part_rng(key, "tilt"), positions_m)))
        if count := scenario.bystanders:
            rng = part_rng(key, "bystanders")
            as_users = scenario.model_copy(update={"n_users": count, "bystanders": 0})
            groups.append(self._walk(as_users, rng, rng.random((count, 2)) * self._floor_m, " for the bystanders"))
            if self._move not in movement.MODELS.values():
                self._require_apart(groups[-1], positions_m)
        slots = max(map(len, groups))
        return np.concatenate([np.broadcast_to(each, (slots, *each.shape[1:])) for each in groups], axis=1)

    def _require_apart(self, bystanders_m: Floats, users_m: Floats) -> None:
        """A function that replays recorded walks gives the bystanders the users' own."""
        starts_apart_m = np.abs(bystanders_m[0][:, None] - users_m[0]).max(axis=-1)
        for bystander, user in np.argwhere(starts_apart_m < BODY_RADIUS_M):
            if np.abs(bystanders_m[:, bystander] - users_m[:, user]).max() < _SAME_WALK_M:
                raise InputError(
                    f"bystanders: {name_of(self._scenario.movement)} gives bystander {bystander} the walk of user "
                    f"{user}, whose device it would cover in every slot; it is called for them with "
                    "scenario.bystanders set to 0, so give them other walks then, or set bystanders to 0"
                )

    def _draw_spots(self, key: float) -> Ints:
        spots = len(self._scenario.optical_gains)
        users = self._scenario.n_users
        return np.arange(users) if spots == users else part_rng(key, "spots").choice(spots, users, replace=False)

    def _inside(self, name: str, value: Any, shape: tuple[int, ...]) -> Floats:
        positions = finite_array(name, value, shape)
        outside = np.argwhere(((positions < 0) | (positions > self._floor_m * (1 + FLOAT32_ROUNDING))).any(axis=-1))
        if len(outside):
            problem = self._scenario.misplaced(tuple(positions[tuple(outside[0])].tolist()))
            raise InputError(f"{name}: user {outside[0][-1]} {problem}")
        return np.minimum(positions, self._floor_m)


def _flags(name: str, value: Any, shape: tuple[int, ...]) -> Bools:
    flags = finite_array(name, value, shape)
    if ((flags != 0) & (flags != 1)).any():
        raise InputError(f"{name} must hold only true and false, or 1 and 0")
    return flags.astype(bool)
