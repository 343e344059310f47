"""What the graph policy sees: numbers whose meaning does not depend on how many users or APs there are."""

import math
from typing import Any, NamedTuple

import numpy as np

from vlc_env.arrays import Floats, Floats32, Ints, columns
from vlc_env.features.guarantees import describe_progress, pressure_of
from vlc_env.features.layout import PROGRESS
from vlc_env.jit import allocating_kernel
from vlc_env.physics.eavesdroppers import NOBODY, find_loudest
from vlc_env.physics.queues import service
from vlc_env.physics.secrecy import dot
from vlc_env.simulation.rewards import TYPICAL_EFFICIENCY
from vlc_env.simulation.shaping import delay_lag, esr_lag, promise_lag
from vlc_env.spaces.columns import FIXED
from vlc_env.spaces.decoded import unsquashed
from vlc_env.vector_math import expm1, log

_AP = columns("gain", "direction", "cell_gain", "first")
_LINK = columns("gain", "direction", "cell_gain", "alignment", "nulled_direction", "gain_share")  # AP to eavesdropper
USER_FEATURES, RATE_FEATURES, AP_FEATURES, LINK_FEATURES = len(PROGRESS), 4, len(_AP), len(_LINK)
LOUDEST_EAVESDROPPERS = 3
_AGE, _ALLOWANCE = -2, -1  # the last columns of a row, under a guarantee on delay


class Graph(NamedTuple):
    """A batch of observations as float32 arrays or tensors. It has either `rate` or the four after it."""

    users: Any  # (batch, users, USER_FEATURES)
    conflicts: Any  # (batch, users, users)
    steepness: Any  # (batch, users): theta x the typical rate
    unserved: Any  # (batch, users): the running mean of exp(-theta R)
    rate: Any  # (batch, users): the achievable rate over the typical one
    # The APs of all cells in one list, since a third of a padded array would be padding.
    aps: Any = None  # (APs, AP_FEATURES)
    links: Any = None  # (APs, loudest eavesdroppers, LINK_FEATURES)
    cell_of_ap: Any = None  # (APs,): its place in (batch x users)
    in_cell: Any = None  # (batch, users, cell APs)


def graph_of(observations: Floats32, scaling: dict[str, Any]) -> Graph:
    """The features of a batch of observations, which `ObservationFormat.scaling` describes."""
    theta = np.array(scaling["theta"])
    cell_aps = scaling["cell_aps"]
    bandwidth_hz = scaling["bandwidth_hz"]
    rows = np.ascontiguousarray(observations, np.float32).reshape(len(observations), len(theta), -1)
    after_conflicts = FIXED.conflicts + len(theta)
    conflicts = (rows[..., FIXED.conflicts : after_conflicts] > 0.5).astype(np.float32)
    users, steepness, unserved = _user_features(
        rows,
        scaling["episode_slots"],
        scaling["delay_bound_slots"],
        scaling["guarantee"] == "statistical",
        scaling["guarantee"] == "delay",
        bandwidth_hz,
        scaling["peak_rate_bps"],
        theta,
        np.array(scaling["demand_bps"]),
    )
    if rows.shape[-1] == scaling["widths"]["schedule"]:
        rate = rows[..., after_conflicts] * (scaling["peak_rate_bps"] / (bandwidth_hz * TYPICAL_EFFICIENCY))
        return Graph(users, conflicts, steepness, unserved, rate)
    in_cell = np.arange(cell_aps) + 0.5 < rows[..., FIXED.cell_size, None] * cell_aps
    aps, links = _cell_features(rows, in_cell.sum(axis=-1), after_conflicts, cell_aps, scaling["log_peak_gain"])
    return Graph(users, conflicts, steepness, unserved, None, aps, links, np.flatnonzero(in_cell) // cell_aps, in_cell)


@allocating_kernel
def _user_features(
    rows: Floats32,
    slots: int,
    delay_bound_slots: int,
    on_promise: bool,
    on_delay: bool,
    bandwidth_hz: float,
    peak_rate_bps: float,
    theta: Floats,
    demand_bps: Floats,
) -> tuple[Floats32, Floats32, Floats32]:
    """`Graph.users`, `steepness` and `unserved`. Where waiting counts, the pressure is that of the features id."""
    rooms, users, _ = rows.shape
    features = np.empty((rooms, users, USER_FEATURES), np.float32)
    steepness = np.empty((rooms, users), np.float32)
    unserved = np.empty((rooms, users), np.float32)
    rivals = np.empty(users, np.bool_)
    for room in range(rooms):
        played = int(np.float64(rows[room, 0, FIXED.time]) * slots + 0.5)
        for user in range(users):
            at = (room, user)
            row = rows[at]
            for other in range(users):
                rivals[other] = row[FIXED.conflicts + other] > 0.5
            progress = unsquashed(row[FIXED.progress])
            constants = (played, slots, bandwidth_hz, theta[user], demand_bps[user])
            steepness[at], unserved[at] = describe_progress(
                *constants, row[FIXED.unblocked] > 0.5, rivals, progress, row[FIXED.esr] * peak_rate_bps, features[at]
            )
            if on_promise:
                need = service(theta[user], demand_bps[user])
                queue = np.float64(row[FIXED.queue]) ** 2 * slots * need
                lag, _ = esr_lag(progress, played / slots)
                features[room, user, PROGRESS.pressure] = pressure_of(max(lag, promise_lag(queue, need, slots)))
            elif on_delay:
                age = round(unsquashed(row[_AGE]) * max(delay_bound_slots, 1))
                lag, _ = delay_lag(age, delay_bound_slots, unsquashed(row[_ALLOWANCE]), 0.0)
                features[room, user, PROGRESS.pressure] = pressure_of(lag)
    return features, steepness, unserved


def with_rate(xp: Any, graph: Graph, rate: Any) -> Any:
    """The users' features, followed by RATE_FEATURES that say what `rate` is worth. `xp` is numpy or torch."""
    offer = -xp.expm1(-graph.steepness * rate)
    worth = offer / graph.steepness
    added = [rate, offer / -xp.expm1(-graph.steepness), worth, xp.log1p(2 * worth / graph.unserved)]
    return xp.concatenate([graph.users, xp.stack(added, -1)], -1)


@allocating_kernel
def _cell_features(
    rows: Floats32, sizes: Ints, first_gain: int, cell_aps: int, log_peak_gain: float
) -> tuple[Floats32, Floats32]:
    """Features of each AP, and of its links to the eavesdroppers who hear the cell best. Gains are over the noise."""
    rooms, users, _ = rows.shape
    flat_gains = np.empty((1 + users) * cell_aps)
    gains = flat_gains.reshape(1 + users, cell_aps)  # at the cell's own user, and then at each listener
    own = gains[0]
    others = gains[1:]
    aps = np.empty((sizes.sum(), AP_FEATURES), np.float32)
    powers = np.empty(users)
    silence = np.zeros(cell_aps)
    links = np.empty((sizes.sum(), LOUDEST_EAVESDROPPERS, LINK_FEATURES), np.float32)
    loudest = np.empty(LOUDEST_EAVESDROPPERS, np.int64)
    end = 0
    for room in range(rooms):
        for cell in range(users):
            start = end
            end += sizes[room, cell]
            stored = rows[room, cell, first_gain:]
            for index in range(len(flat_gains)):
                flat_gains[index] = expm1(min(stored[index] * log_peak_gain, 700.0))
            own_norm = math.sqrt(dot(own, own, cell_aps))
            for i in range(end - start):
                ap = aps[start + i]
                ap[_AP.gain] = log(1 + own[i]) / 4
                ap[_AP.direction] = 2 * own[i] / (own_norm + 1e-9)
                ap[_AP.cell_gain] = log(1 + own_norm) / 4
                ap[_AP.first] = i == 0  # the jamming basis singles out the first AP
            find_loudest(others, cell, cell_aps, 0.0, powers, loudest)
            for rank in range(LOUDEST_EAVESDROPPERS):
                heard = silence if loudest[rank] == NOBODY else others[loudest[rank]]
                norm = math.sqrt(dot(heard, heard, cell_aps))
                cell_gain = log(1 + norm) / 4
                alignment = dot(heard, own, cell_aps) / ((norm + 1e-9) * (own_norm + 1e-9))
                for i in range(end - start):
                    link = links[start + i, rank]
                    direction = heard[i] / (norm + 1e-9)
                    link[_LINK.gain] = log(1 + heard[i]) / 4
                    link[_LINK.direction] = 2 * direction
                    link[_LINK.cell_gain] = cell_gain
                    link[_LINK.alignment] = alignment
                    link[_LINK.nulled_direction] = 3 * (own[i] / (own_norm + 1e-9) - alignment * direction)
                    link[_LINK.gain_share] = heard[i] / (heard[i] + own[i] + 1)
    return aps, links
