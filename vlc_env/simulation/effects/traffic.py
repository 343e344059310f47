"""`traffic`: real first-in, first-out queues, to measure the delay that the guarantee promises.

Bits arrive at the start of a slot. They are late if they have not left by the end of the slot
`delay_bound_slots` later, and they are judged at that moment.
"""

import functools
from typing import Any

import numpy as np

from vlc_env.arrays import Floats, Ints
from vlc_env.config.scenario import Scenario
from vlc_env.dynamics.seeding import part_rng
from vlc_env.simulation.rooms import Rooms
from vlc_env.simulation.state import stage


def serve_queues(rooms: Rooms) -> None:
    """Send at the rates of the slot that has just been settled."""
    if rooms.scenario.traffic == "none":
        return
    for room in (rooms.slot == 1).nonzero()[0]:
        rooms.arrived_bits[room, 1:] = _arrivals(rooms.scenario, part_rng(rooms.key[room], "traffic")).cumsum(axis=0)
    _send(rooms)


def promised_violation(scenario: Scenario) -> Floats:
    """The theory's chance that each user's delay exceeds the bound: exp(-theta Be D), with D in slots."""
    return np.exp(-scenario.user_qos_exponents * scenario.user_bandwidths_bps * scenario.delay_bound_slots)


@functools.lru_cache(maxsize=16)
def allowance_bits(scenario: Scenario) -> Floats:
    """How many of each user's bits may be late in an episode with the mean traffic. It is at least 1."""
    judged_s = (scenario.episode_slots - scenario.delay_bound_slots) * scenario.slot_duration_s
    return np.maximum(scenario.late_share_limit * scenario.user_bandwidths_bps * judged_s, 1.0)


def _arrivals(scenario: Scenario, rng: np.random.Generator) -> Floats:
    """An episode's bits, (slots, users). Their mean rate is the effective bandwidth."""
    bits: Any = np.tile(scenario.user_bandwidths_bps * scenario.slot_duration_s, (scenario.episode_slots, 1))
    if scenario.traffic == "poisson":
        bits = rng.poisson(bits / scenario.packet_bits) * float(scenario.packet_bits)
    return bits


@stage
def _send(
    slot: Ints,
    slot_duration_s: float,
    delay_bound_slots: int,
    rate_bps: Floats,
    arrived_bits: Floats,
    sent_bits: Floats,
    newly_late_bits: Floats,
    late_bits: Floats,
    backlog_bits: Floats,
    oldest_age_slots: Ints,
    delay_violation: Floats,
) -> None:
    for room in range(len(slot)):
        now = slot[room]
        arrived = arrived_bits[room]
        due_slot = now - delay_bound_slots
        for user in range(rate_bps.shape[1]):
            at = room, user
            sent = sent_bits[at] = min(sent_bits[at] + rate_bps[at] * slot_duration_s, arrived[now, user])
            due = arrived[max(due_slot, 0), user]
            judged_before = arrived[max(due_slot - 1, 0), user]
            newly_late_bits[at] = min(max(due - sent, 0.0), due - judged_before)
            late_bits[at] += newly_late_bits[at]
            delay_violation[at] = late_bits[at] / due if due > 0 else 0.0
            backlog_bits[at] = arrived[now, user] - sent
            age = min(oldest_age_slots[at] + 1, now) if backlog_bits[at] > 0 else 0
            while age > 0 and arrived[now + 1 - age, user] <= sent:
                age -= 1
            oldest_age_slots[at] = age
