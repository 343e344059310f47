"""Finds the eavesdroppers who hear a cell best."""

from vlc_env.arrays import Floats, Ints
from vlc_env.jit import inline_kernel

NOBODY = -1
AUDIBLE_POWER = 0.01  # over the noise: a fainter eavesdropper learns next to nothing


@inline_kernel
def find_powers(gains: Floats, user: int, size: int, powers: Floats) -> None:
    """Write each eavesdropper's squared gain from a cell, and 0 for its own user."""
    for other in range(len(gains)):
        powers[other] = 0.0
    for ap in range(size):
        for other in range(len(gains)):
            powers[other] += gains[other, ap] * gains[other, ap]
    powers[user] = 0.0


@inline_kernel
def find_loudest(gains: Floats, user: int, size: int, floor: float, powers: Floats, loudest: Ints) -> None:
    """List the other users whose squared gain from a cell is largest.

    Args:
        gains: The cell's gains at each user, (users, cell APs).
        user: The cell's own user, who is left out.
        size: How many of the APs are in the cell.
        floor: Only a squared gain above this is listed.
        powers: Becomes the squared gain of each eavesdropper who is not listed, and 0 for the rest, (users,).
        loudest: Becomes the list, loudest first, padded with `NOBODY`.
    """
    find_powers(gains, user, size, powers)
    for rank in range(len(loudest)):
        best = 0
        most = 0.0
        for other in range(len(gains)):
            best = other if powers[other] > most else best
            most = max(most, powers[other])
        loudest[rank] = best if most > floor else NOBODY
        powers[best] = 0.0
