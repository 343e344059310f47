"""Calls a user's `reward`, `cost` or `secrecy_rate` function on a slot, and checks what it returns."""

import weakref
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from vlc_env.arrays import Floats, Ints
from vlc_env.errors import InputError, finite_array
from vlc_env.plugins import name_of
from vlc_env.simulation.accounting import find_rates
from vlc_env.simulation.record import PlayedArrays, Slot
from vlc_env.simulation.rooms import Rooms

SlotFunction = Callable[[Slot], ArrayLike]
Which = slice | Ints  # the rooms that really played; in a batch, the others only wait for their next episode
_LARGEST_RATE_BPS = 1e30


def call_on_slot(key: str, function: SlotFunction, rooms: Rooms, which: Which, settled: bool = True) -> Floats:
    """The function's result for those rooms, (rooms, users)."""
    arrays = PlayedArrays(rooms, which, settled)
    slot = Slot.of(rooms.scenario, arrays)
    shape = slot.scheduled.shape
    kept = weakref.ref(arrays)
    try:
        result = function(slot)
    finally:
        del arrays, slot
        if still_held := kept():  # the function has kept its slot, and may read the large fields later
            still_held.copy_all()
    try:
        return finite_array("a number for each room and user,", result, shape)
    except InputError as error:
        raise InputError(f"{key}: the result of {name_of(function)}, {error}") from None


def apply_own_rates(rooms: Rooms, function: SlotFunction, which: Which) -> None:
    """Put the function's rates in place of Theorem 1's, before the slot is settled."""
    find_rates(rooms)
    rates_bps = call_on_slot("secrecy_rate", function, rooms, which, settled=False)
    faults = {
        "a negative rate; clip it with np.maximum(rates, 0)": rates_bps < 0,
        f"a rate above {_LARGEST_RATE_BPS:g} bit/s": rates_bps > _LARGEST_RATE_BPS,
        "a rate although it was not scheduled; return np.where(slot.scheduled, rates, 0)": (
            (rates_bps > 0) & ~rooms.scheduled[which]
        ),
    }
    for fault, found in faults.items():
        if found.any():
            raise InputError(f"secrecy_rate: {name_of(function)} gives user {np.argwhere(found)[0, 1]} {fault}")
    rooms.rate_bps[which] = rates_bps
