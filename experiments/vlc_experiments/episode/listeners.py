"""What listeners at other places, or with other optics, would have heard of an episode."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vlc_env import InputError, Scenario, Slot, load_scenario
from vlc_env.arrays import Floats
from vlc_env.config import limits
from vlc_env.config.layouts import by_headers
from vlc_env.errors import finite_array, require_known
from vlc_env.simulation.record import signals_at
from vlc_env.simulation.site import build_site

# The scenario keys that belong to a receiver. Any other would change the light that was sent.
_OPTICS = (
    *("fov_deg", "detector_area_m2", "refractive_index", "responsivity", "amplifier_gain", "noise_psd"),
    "receiver_height_m",
)


def signals_by_slot(
    episode: Slot, positions_m: ArrayLike, optics: Mapping[str, Any]
) -> Iterator[tuple[Floats, Floats]]:
    """What `signals_at` gives in each slot, for upright listeners who are shadowed only by bodies."""
    episode.scenario.require_floor_plan("positions_m")
    listener = _with_optics(episode.scenario, optics)
    by_slot = _checked_positions(episode, positions_m)
    site = build_site(listener)
    over_own_noise = episode.scenario.noise_gain / listener.noise_gain
    before = None
    for slot, now in enumerate(zip(by_slot, episode.bodies_m, strict=True)):
        if before is None or not all(map(np.array_equal, before, now)):
            gains = site.gains_of_listeners(*now) * over_own_noise
        before = now
        yield signals_at(episode, slot, gains)


def _with_optics(scenario: Scenario, optics: Mapping[str, Any]) -> Scenario:
    require_known("key of a listener's optics", optics, _OPTICS)
    if optics and scenario.channel is not None:
        raise InputError(f"{', '.join(optics)}: the scenario's own channel function decides a receiver's optics")
    return load_scenario(scenario, **optics) if optics else scenario


def _checked_positions(episode: Slot, positions_m: ArrayLike) -> Floats:
    """As (slots, points, 2)."""
    slots, users = episode.scheduled.shape
    given = finite_array("positions_m", by_headers("positions_m", positions_m))
    if given.ndim < 2 or given.shape[:-2] not in ((), (slots,)) or given.shape[-1] != 2 or not given.size:
        raise InputError(f"positions_m: must have shape (points, 2) or ({slots}, points, 2), not {given.shape}")
    points = given.shape[-2]
    numbers = points * max(slots * users, episode.scenario.n_aps)
    limits.require_at_most("bytes for the rates at positions_m (give fewer)", 8 * numbers, limits.RECORD_BYTES)
    places = given.reshape(-1, 2)
    for farthest in (*places.argmin(axis=0), *places.argmax(axis=0)):
        if problem := episode.scenario.misplaced(tuple(places[farthest].tolist())):
            raise InputError(f"positions_m: the listener {problem}")
    return np.broadcast_to(given, (slots, points, 2))
