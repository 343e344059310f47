"""`margins_db`: each cell commits to a wiretap code before it sends, on what the agent knows of the channels.

The codeword rate is the user's expected rate less the first margin. The redundancy rate is the best eavesdropper's
expected rate plus the second, and at least 0. Their difference is sent. It counts only if the user can decode the
codeword and no eavesdropper exceeds the redundancy. Rates are kept as Theorem 1's factors, which a margin multiplies.
"""

import math

import numpy as np

from vlc_env.arrays import Bools, Floats, Ints, columns
from vlc_env.jit import kernel
from vlc_env.physics.secrecy import (
    dot,
    eavesdropper_factor,
    factor_to_bps,
    jamming_leak,
    received_power,
    receiver_factor,
)
from vlc_env.simulation.rooms import Rooms
from vlc_env.simulation.state import stage

MARGIN = columns("codeword", "redundancy")
SHARE_KEYS = ("leaked_share", "undecoded_share")
NATS_PER_DB = math.log(10) / 10  # of a factor
_ROUNDING = 1 + 1e-9


def choose_codes(rooms: Rooms) -> None:
    """It runs before hidden eavesdroppers are heard. With exact reports, what was heard so far is what is expected."""
    if rooms.late or rooms.scenario.eavesdropper_error:
        _expect(rooms)
        _add_margins(rooms, rooms.codeword_factor, rooms.redundancy_factor)
    else:
        _add_margins(rooms, rooms.received, rooms.overheard)


@kernel
def hear_cell(gains: Floats, basis: Floats, size: int, alpha: float, w: Floats) -> tuple[float, float]:
    """The amplitude of a cell's signal, and its jamming, at a listener with those gains."""
    return alpha * dot(gains, w, size), (1 - alpha) ** 2 * jamming_leak(basis, gains, size)


@stage
def _expect(
    leftover_interference: bool,
    scheduled: Bools,
    reported_unblocked: Bools,
    cell_size: Ints,
    known_gains: Floats,
    jamming_bases: Floats,
    alpha: Floats,
    precoders: Floats,
    expected_noise: Floats,
    codeword_factor: Floats,
    redundancy_factor: Floats,
) -> None:
    """Leave the two sides of Theorem 1 on the known gains, with no margin yet."""
    rooms, users = scheduled.shape
    for room in range(rooms):
        for user in range(users):
            expected_noise[room, user] = codeword_factor[room, user] = redundancy_factor[room, user] = 1.0
        for cell in range(users):
            at = room, cell
            for listener in range(users if scheduled[at] else 0):
                if listener != cell:
                    gains = known_gains[room, cell, listener, np.uint8(reported_unblocked[room, listener])]
                    basis = jamming_bases[room, cell, np.uint8(reported_unblocked[at])]
                    amplitude, jamming = hear_cell(gains, basis, cell_size[at], alpha[at], precoders[at])
                    redundancy_factor[at] = max(redundancy_factor[at], eavesdropper_factor(amplitude, jamming))
                    expected_noise[room, listener] += received_power(amplitude, jamming) * leftover_interference
        for cell in range(users):
            at = room, cell
            if scheduled[at]:
                own = known_gains[room, cell, cell, np.uint8(reported_unblocked[at])]
                amplitude = alpha[at] * dot(own, precoders[at], cell_size[at])
                codeword_factor[at] = receiver_factor(amplitude, expected_noise[at])


@stage
def _add_margins(
    scheduled: Bools,
    margins_db: Floats,
    codeword_factor: Floats,
    redundancy_factor: Floats,
    expected_received: Floats,
    expected_overheard: Floats,
) -> None:
    for room in range(len(scheduled)):
        for user in range(scheduled.shape[1]):
            at = (room, user)
            codeword = 1.0
            redundancy = 1.0
            if scheduled[at]:
                codeword = expected_received[at] / math.exp(NATS_PER_DB * margins_db[at][MARGIN.codeword])
                redundancy = expected_overheard[at] * math.exp(NATS_PER_DB * margins_db[at][MARGIN.redundancy])
            codeword_factor[at] = codeword
            redundancy_factor[at] = max(redundancy, 1.0)


@stage
def judge_codes(
    bandwidth_hz: float,
    received: Floats,
    overheard: Floats,
    codeword_factor: Floats,
    redundancy_factor: Floats,
    sent_bps: Floats,
    leaked: Bools,
    undecoded: Bools,
    rate_bps: Floats,
    total_sent_bps: Floats,
    total_received_bps: Floats,
    total_leaked_bps: Floats,
    total_undecoded_bps: Floats,
) -> None:
    """The outcome on the true channels, with every listener."""
    for room in range(len(sent_bps)):
        for user in range(sent_bps.shape[1]):
            at = room, user
            sent = sent_bps[at] = factor_to_bps(codeword_factor[at] / redundancy_factor[at], bandwidth_hz)
            leaked[at] = sent > 0 and overheard[at] > redundancy_factor[at] * _ROUNDING
            undecoded[at] = sent > 0 and received[at] * _ROUNDING < codeword_factor[at]
            rate_bps[at] = 0.0 if leaked[at] or undecoded[at] else sent
            total_sent_bps[room] += sent
            total_received_bps[room] += sent if leaked[at] else rate_bps[at]
            total_leaked_bps[room] += sent * leaked[at]
            total_undecoded_bps[room] += sent * undecoded[at]


def share_of(part: Floats, whole: Floats) -> Floats:
    """It is 0 where the whole is."""
    return part / np.where(whole > 0, whole, 1.0)


def outage_shares(rooms: Rooms) -> dict[str, Floats]:
    """`SHARE_KEYS` for each room, over all users and the slots so far.

    The leaked share is of the bits that somebody received: those that leaked, and those delivered in secret. Over all
    bits sent, a dark cell could dilute its leaks by declaring codewords that nobody decodes.
    """
    return {
        "leaked_share": share_of(rooms.total_leaked_bps, rooms.total_received_bps),
        "undecoded_share": share_of(rooms.total_undecoded_bps, rooms.total_sent_bps),
    }


def charge_leaks(rooms: Rooms) -> None:
    """Make the cost the leaked rate, less `leak_limit` of the leaked and the secret rate together, in bit/s/Hz."""
    leaked_bps = np.where(rooms.leaked, rooms.sent_bps, 0.0)
    excess_bps = leaked_bps - rooms.scenario.leak_limit * (leaked_bps + rooms.rate_bps)
    np.divide(excess_bps, rooms.scenario.bandwidth_hz, out=rooms.user_cost)
    rooms.user_cost.mean(axis=1, out=rooms.cost)
