"""What the graph policy sees: numbers whose meaning does not depend on how many users or APs there are."""

import math
from typing import Any, NamedTuple

import numpy as np

from vlc_env import Observation, Scenario
from vlc_env.arrays import Bools, Floats, Floats32, Ints
from vlc_env.jit import allocating_kernel
from vlc_env.physics.queues import service
from vlc_env.physics.secrecy import dot
from vlc_env.simulation.rewards import TYPICAL_EFFICIENCY
from vlc_env.vector_math import log

USER_FEATURES, RATE_FEATURES, AP_FEATURES, LINK_FEATURES = 11, 4, 4, 6
WATCHED_EAVESDROPPERS = 3


class Graph(NamedTuple):
    """A batch of observations as float32 arrays or tensors. It has either `rate` or the three after it."""

    users: Any  # (batch, users, USER_FEATURES)
    conflicts: Any  # (batch, users, users)
    exposure: Any  # (batch, users): theta x the typical rate
    unserved: Any  # (batch, users): the running mean of exp(-theta R)
    rate: Any  # (batch, users): the achievable rate over the typical one
    aps: Any  # (batch, users, cell APs, AP_FEATURES)
    links: Any  # (batch, users, cell APs, watched eavesdroppers, LINK_FEATURES)
    in_cell: Any  # (batch, users, cell APs, 1)


def user_features_of(view: Observation, scenario: Scenario) -> tuple[Floats32, Floats32, Floats32]:
    """`Graph.users`, `exposure` and `unserved`, for a batch of decoded observations."""
    theta, bandwidths_bps = view.qos_exponent[0], view.effective_bandwidth_bps[0]
    slots, typical_bps = scenario.episode_slots, scenario.bandwidth_hz * TYPICAL_EFFICIENCY
    state = view.slot, view.unblocked, view.conflicts, view.progress, view.esr_bps
    return _user_features(slots, theta, bandwidths_bps, typical_bps, *state)


def graph_of(view: Observation, scenario: Scenario) -> Graph:
    """The features of a batch of decoded observations."""
    conflicts, (users, exposure, unserved) = view.conflicts.astype(np.float32), user_features_of(view, scenario)
    if view.achievable_rate_bps is not None:
        rate = view.achievable_rate_bps / (scenario.bandwidth_hz * TYPICAL_EFFICIENCY)
        return Graph(users, conflicts, exposure, unserved, rate.astype(np.float32), None, None, None)
    assert view.channel is not None and view.eavesdroppers is not None
    in_cell = np.arange(view.channel.shape[-1]) < view.cell_size[..., None]
    cell = _cell_features(view.channel / scenario.noise_gain, view.eavesdroppers / scenario.noise_gain)
    return Graph(users, conflicts, exposure, unserved, None, *cell, in_cell[..., None].astype(np.float32))


@allocating_kernel
def _user_features(
    slots: int,
    theta: Floats,
    bandwidths_bps: Floats,
    typical_bps: float,
    played: Ints,
    unblocked: Bools,
    conflicts: Bools,
    progress: Floats,
    esr_bps: Floats,
) -> tuple[Floats32, Floats32, Floats32]:
    features = np.empty((len(played), len(theta), USER_FEATURES), np.float32)
    exposures, unserveds = np.empty(progress.shape, np.float32), np.empty(progress.shape, np.float32)
    for room in range(len(played)):
        for user in range(len(theta)):
            at, row, left, rivals = (room, user), features[room, user], max(slots - played[room], 1), 0
            typical, need = service(theta[user], typical_bps), service(theta[user], bandwidths_bps[user])
            owed_slots, exposure = max(1 - progress[at], 0.0) * slots * need / typical, theta[user] * typical_bps
            # The running mean of exp(-theta R), as if two idle slots had come first.
            unserved = (played[room] * math.exp(-theta[user] * esr_bps[at]) + 2) / (played[room] + 2)
            for other in range(len(theta)):
                rivals += conflicts[room, user, other]
            row[0], row[1] = played[room] / slots, 1 / math.sqrt(left)
            row[2], row[3] = unblocked[at], math.log1p(rivals)
            row[4], row[5] = typical / exposure, min(math.sqrt(need / typical), 2.0)
            row[6], row[7] = min(progress[at], 1.0), owed_slots > 0
            row[8] = 3 * math.sqrt(min((owed_slots + 1) / left, 1.0)) * (owed_slots > 0)
            row[9], row[10] = -math.log(unserved) / 2, math.log1p(typical / exposure / unserved)
            exposures[at], unserveds[at] = exposure, unserved
    return features, exposures, unserveds


def with_rate(xp: Any, graph: Graph, rate: Any) -> Any:
    """The users' features, followed by RATE_FEATURES that say what `rate` is worth. `xp` is numpy or torch."""
    offer = -xp.expm1(-graph.exposure * rate)
    worth = offer / graph.exposure
    columns = [rate, offer / -xp.expm1(-graph.exposure), worth, xp.log1p(2 * worth / graph.unserved)]
    return xp.concatenate([graph.users, xp.stack(columns, -1)], -1)


@allocating_kernel
def _cell_features(h: Floats, eavesdroppers: Floats) -> tuple[Floats32, Floats32]:
    """Features of each AP, and of its links to the eavesdroppers who hear the cell best. Gains are over the noise."""
    rooms, users, places = h.shape
    aps, power, silence = np.empty((rooms, users, places, AP_FEATURES), np.float32), np.empty(users), np.zeros(places)
    links = np.empty((rooms, users, places, WATCHED_EAVESDROPPERS, LINK_FEATURES), np.float32)
    for room in range(rooms):
        for cell in range(users):
            own, others = h[room, cell], eavesdroppers[room, cell]
            own_norm = math.sqrt(dot(own, own, places))
            for i in range(places):
                ap = aps[room, cell, i]
                ap[0], ap[1] = log(1 + own[i]) / 4, 2 * own[i] / (own_norm + 1e-9)
                ap[2], ap[3] = log(1 + own_norm) / 4, i == 0  # the jamming basis singles out the first AP
            for k in range(users):
                power[k] = dot(others[k], others[k], places)
            for rank in range(WATCHED_EAVESDROPPERS):
                loudest = power.argmax()
                heard, norm = others[loudest] if rank < users else silence, math.sqrt(max(power[loudest], 0.0))
                overlap, power[loudest] = dot(heard, own, places) / ((norm + 1e-9) * (own_norm + 1e-9)), -1.0
                for i in range(places):
                    link, direction = links[room, cell, i, rank], heard[i] / (norm + 1e-9)
                    link[0], link[1] = log(1 + heard[i]) / 4, 2 * direction
                    link[2], link[3] = log(1 + norm) / 4, overlap
                    link[4] = 3 * (own[i] / (own_norm + 1e-9) - overlap * direction)
                    link[5] = heard[i] / (heard[i] + own[i] + 1)
    return aps, links
