"""What the graph policy sees: numbers whose meaning does not depend on how many users or APs there are."""

import math
from typing import Any, NamedTuple

import numpy as np

from vlc_env import Observation, Scenario
from vlc_env.arrays import Bools, Floats, Floats32, Ints, columns
from vlc_env.features.guarantees import describe_progress
from vlc_env.features.layout import PROGRESS
from vlc_env.jit import allocating_kernel
from vlc_env.physics.eavesdroppers import NOBODY, find_loudest
from vlc_env.physics.secrecy import dot
from vlc_env.simulation.rewards import TYPICAL_EFFICIENCY
from vlc_env.vector_math import log

_AP = columns("gain", "direction", "cell_gain", "first")
_LINK = columns("gain", "direction", "cell_gain", "alignment", "nulled_direction", "gain_share")  # AP to eavesdropper
USER_FEATURES, RATE_FEATURES, AP_FEATURES, LINK_FEATURES = len(PROGRESS), 4, len(_AP), len(_LINK)
LOUDEST_EAVESDROPPERS = 3


class Graph(NamedTuple):
    """A batch of observations as float32 arrays or tensors. It has either `rate` or the three after it."""

    users: Any  # (batch, users, USER_FEATURES)
    conflicts: Any  # (batch, users, users)
    steepness: Any  # (batch, users): theta x the typical rate
    unserved: Any  # (batch, users): the running mean of exp(-theta R)
    rate: Any  # (batch, users): the achievable rate over the typical one
    aps: Any  # (batch, users, cell APs, AP_FEATURES)
    links: Any  # (batch, users, cell APs, loudest eavesdroppers, LINK_FEATURES)
    in_cell: Any  # (batch, users, cell APs, 1)


def graph_of(view: Observation, scenario: Scenario) -> Graph:
    """The features of a batch of decoded observations."""
    inputs: tuple[Any, ...] = (
        scenario.episode_slots,
        scenario.bandwidth_hz,
        view.qos_exponent[0],
        view.effective_bandwidth_bps[0],
    )
    inputs += view.slot, view.unblocked, view.conflicts, view.progress, view.esr_bps
    conflicts = view.conflicts.astype(np.float32)
    users, steepness, unserved = _user_features(*inputs)
    if view.achievable_rate_bps is not None:
        rate = view.achievable_rate_bps / (scenario.bandwidth_hz * TYPICAL_EFFICIENCY)
        return Graph(users, conflicts, steepness, unserved, rate.astype(np.float32), None, None, None)
    assert view.channel is not None and view.eavesdroppers is not None
    in_cell = np.arange(view.channel.shape[-1]) < view.cell_size[..., None]
    cell = _cell_features(view.channel / scenario.noise_gain, view.eavesdroppers / scenario.noise_gain)
    return Graph(users, conflicts, steepness, unserved, None, *cell, in_cell[..., None].astype(np.float32))


@allocating_kernel
def _user_features(
    slots: int,
    bandwidth_hz: float,
    theta: Floats,
    demand_bps: Floats,
    played: Ints,
    unblocked: Bools,
    conflicts: Bools,
    progress: Floats,
    esr_bps: Floats,
) -> tuple[Floats32, Floats32, Floats32]:
    """`Graph.users`, `steepness` and `unserved`."""
    features = np.empty((len(played), len(theta), USER_FEATURES), np.float32)
    steepness = np.empty(progress.shape, np.float32)
    unserved = np.empty(progress.shape, np.float32)
    for room in range(len(played)):
        for user in range(len(theta)):
            at = (room, user)
            constants = (played[room], slots, bandwidth_hz, theta[user], demand_bps[user])
            steepness[at], unserved[at] = describe_progress(
                *constants, unblocked[at], conflicts[at], progress[at], esr_bps[at], features[at]
            )
    return features, steepness, unserved


def with_rate(xp: Any, graph: Graph, rate: Any) -> Any:
    """The users' features, followed by RATE_FEATURES that say what `rate` is worth. `xp` is numpy or torch."""
    offer = -xp.expm1(-graph.steepness * rate)
    worth = offer / graph.steepness
    added = [rate, offer / -xp.expm1(-graph.steepness), worth, xp.log1p(2 * worth / graph.unserved)]
    return xp.concatenate([graph.users, xp.stack(added, -1)], -1)


@allocating_kernel
def _cell_features(h: Floats, eavesdroppers: Floats) -> tuple[Floats32, Floats32]:
    """Features of each AP, and of its links to the eavesdroppers who hear the cell best. Gains are over the noise."""
    rooms, users, cell_aps = h.shape
    aps = np.empty((rooms, users, cell_aps, AP_FEATURES), np.float32)
    powers = np.empty(users)
    silence = np.zeros(cell_aps)
    links = np.empty((rooms, users, cell_aps, LOUDEST_EAVESDROPPERS, LINK_FEATURES), np.float32)
    loudest = np.empty(LOUDEST_EAVESDROPPERS, np.int64)
    for room in range(rooms):
        for cell in range(users):
            own = h[room, cell]
            others = eavesdroppers[room, cell]
            own_norm = math.sqrt(dot(own, own, cell_aps))
            for i in range(cell_aps):
                ap = aps[room, cell, i]
                ap[_AP.gain] = log(1 + own[i]) / 4
                ap[_AP.direction] = 2 * own[i] / (own_norm + 1e-9)
                ap[_AP.cell_gain] = log(1 + own_norm) / 4
                ap[_AP.first] = i == 0  # the jamming basis singles out the first AP
            find_loudest(others, cell, cell_aps, 0.0, powers, loudest)
            for rank in range(LOUDEST_EAVESDROPPERS):
                heard = silence if loudest[rank] == NOBODY else others[loudest[rank]]
                norm = math.sqrt(dot(heard, heard, cell_aps))
                alignment = dot(heard, own, cell_aps) / ((norm + 1e-9) * (own_norm + 1e-9))
                for i in range(cell_aps):
                    link = links[room, cell, i, rank]
                    direction = heard[i] / (norm + 1e-9)
                    link[_LINK.gain] = log(1 + heard[i]) / 4
                    link[_LINK.direction] = 2 * direction
                    link[_LINK.cell_gain] = log(1 + norm) / 4
                    link[_LINK.alignment] = alignment
                    link[_LINK.nulled_direction] = 3 * (own[i] / (own_norm + 1e-9) - alignment * direction)
                    link[_LINK.gain_share] = heard[i] / (heard[i] + own[i] + 1)
    return aps, links
