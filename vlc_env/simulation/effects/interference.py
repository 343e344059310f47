"""`leftover_interference`: what each active cell leaks into the other users counts as noise there."""

from vlc_env.arrays import Bools, Floats, Records
from vlc_env.physics.secrecy import received_power
from vlc_env.simulation.rooms import Rooms
from vlc_env.simulation.state import stage
from vlc_env.simulation.transmission import heard_at


def interfere(rooms: Rooms) -> None:
    if rooms.scenario.leftover_interference:
        _add_leftovers(rooms)


@stage
def _add_leftovers(
    scheduled: Bools,
    unblocked: Bools,
    reported_unblocked: Bools,
    links: Records,
    link_gains: Floats,
    alpha: Floats,
    precoders: Floats,
    noise: Floats,
) -> None:
    for room in range(len(scheduled)):
        for cell in range(scheduled.shape[1]):
            for rank in range(1, scheduled.shape[1] * scheduled[room, cell]):
                at = (room, cell)
                link = links[room, cell, rank]
                gains = link_gains[room, cell, rank]
                seen = unblocked[room, link.listener]
                amplitude, jamming = heard_at(link, gains, reported_unblocked[at], seen, alpha[at], precoders[at])
                noise[room, link.listener] += received_power(amplitude, jamming)
