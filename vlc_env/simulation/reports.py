"""`report_delay_slots`: in slot t, the agent knows the room of slot max(t - delay, 0).

With no delay, each `reported_` array of `Rooms` is the true one under a second name, and nothing here runs.
"""

import numpy as np

from vlc_env.arrays import Bools, Floats, Ints, Records
from vlc_env.physics.secrecy import received_power
from vlc_env.simulation.rooms import Rooms
from vlc_env.simulation.state import stage


def delay_reports(rooms: Rooms) -> None:
    """Fill the reported gains. Those of a still room never change, so only its blockage is late."""
    if rooms.late and rooms.moving:
        _delay(rooms, rooms.los_gain, rooms.past_los_gain, rooms.reported_los_gain)
        _delay(rooms, rooms.nlos_gain, rooms.past_nlos_gain, rooms.reported_nlos_gain)
        if rooms.site.has_later_bounces:
            _delay(rooms, rooms.nlos_for_cells, rooms.past_nlos_for_cells, rooms.reported_nlos_for_cells)


def hear_own_jamming(rooms: Rooms) -> None:
    """Jamming is aimed by the reported channel, so some reaches the cell's own user, and adds to its noise."""
    if rooms.late:
        _add_own_jamming(rooms)


@stage
def _delay(slot: Ints, report_delay_slots: int, truth: Floats, past: Floats, report: Floats) -> None:
    """`past` is a ring of the latest slots' gains."""
    for room in range(len(slot)):
        newest = past[room, slot[room] % past.shape[1]]
        reported = past[room, max(slot[room] - report_delay_slots, 0) % past.shape[1]]
        for user in range(truth.shape[1]):
            for ap in range(truth.shape[2]):
                newest[user, ap] = truth[room, user, ap]
                report[room, user, ap] = reported[user, ap]


@stage
def _add_own_jamming(
    scheduled: Bools, unblocked: Bools, reported_unblocked: Bools, links: Records, alpha: Floats, noise: Floats
) -> None:
    for room in range(len(scheduled)):
        for user in range(scheduled.shape[1]):
            at = room, user
            if scheduled[at]:
                leak = links[room, user, 0]["leak"][np.uint8(reported_unblocked[at]), np.uint8(unblocked[at])]
                noise[at] += received_power(0.0, (1 - alpha[at]) ** 2 * leak)
