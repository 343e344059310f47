"""Who transmits in a slot, and how much of it the other users overhear."""

import numpy as np

from vlc_env.arrays import Bools, Floats, Ints, Records
from vlc_env.jit import inline_kernel
from vlc_env.physics.secrecy import dot, eavesdropper_factor, receiver_factor
from vlc_env.simulation.admission import NOT_THIS_SLOT, admit_in_order
from vlc_env.simulation.state import stage


@stage
def admit(
    slot: Ints,
    line_of_sight: Bools,
    reported_line_of_sight: Bools,
    conflicts: Bools,
    priority: Floats,
    scheduled: Bools,
    transmitting: Ints,
    unblocked: Bools,
    reported_unblocked: Bools,
    noise: Floats,
    received: Floats,
    overheard: Floats,
) -> None:
    """Schedule users by `priority`, which is overwritten, and start the slot with nothing heard."""
    for room in range(len(slot)):
        admit_in_order(priority[room], NOT_THIS_SLOT, conflicts[room], scheduled[room])
        count = 0
        for user in range(priority.shape[1]):
            unblocked[room, user] = line_of_sight[room, slot[room], user]
            reported_unblocked[room, user] = reported_line_of_sight[room, slot[room], user]
            noise[room, user] = received[room, user] = overheard[room, user] = 1.0
            transmitting[room, count] = user  # the next user overwrites it unless it is scheduled
            count += scheduled[room, user]
        transmitting[room, count] = -1


@inline_kernel
def heard_at(link: Records, gains: Floats, own: bool, seen: bool, alpha: float, w: Floats) -> tuple[float, float]:
    """The amplitude of a cell's signal at a link's listener, and the jamming there.

    `own` and `seen` say whether the cell's user is reported unblocked, and whether the listener is.
    """
    return alpha * dot(gains[np.uint8(seen)], w, len(w)), (1 - alpha) ** 2 * link["leak"][np.uint8(own), np.uint8(seen)]


@stage
def overhear(
    transmitting: Ints,
    unblocked: Bools,
    reported_unblocked: Bools,
    links: Records,
    link_gains: Floats,
    alpha: Floats,
    precoders: Floats,
    noise: Floats,
    received: Floats,
    overheard: Floats,
    finds_loudest: bool,
) -> None:
    """The two sides of Theorem 1: what each scheduled user gets, and the most that any other user does.

    Unless it `finds_loudest`, it stops at the first eavesdropper who leaves the user no secrecy rate.
    """
    for room in range(len(transmitting)):
        for cell in transmitting[room]:
            if cell < 0:
                break
            at = (room, cell)
            worst = 1.0
            listeners = links[at]
            gains = link_gains[at]
            lit = unblocked[at]
            split = alpha[at]
            w = precoders[at]
            own = receiver_factor(split * dot(gains[0, np.uint8(lit)], w, len(w)), noise[at])
            for rank in range(1, len(listeners)):
                link = listeners[rank]
                if link.max_factor <= worst or (own <= worst and not finds_loudest):
                    break
                amplitude, jamming = heard_at(
                    link, gains[rank], reported_unblocked[at], unblocked[room, link.listener], split, w
                )
                worst = max(worst, eavesdropper_factor(amplitude, jamming))
            received[at] = own
            overheard[at] = worst
