"""What a policy that all users share is shown: a row of features a user, as long in one room as in any other.

They are gains, angles between channels, and how the guarantees stand. None evaluates a secrecy rate.
Stored policies depend on every one.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from vlc_agents.learned.graph.features import USER_FEATURES, user_features_of
from vlc_env import Observation, Scenario
from vlc_env.arrays import Bools, Floats, Floats32, Ints
from vlc_env.jit import allocating_kernel, kernel
from vlc_env.physics.secrecy import dot
from vlc_env.vector_math import log

WATCHED, BID_ON = 4, 6  # the loudest eavesdroppers, and the strongest candidates, that a user looks at one by one
_QUEUE, _SETTING, _CELL, _LINK, _RIVALS, _AP = 4, 3, 6, 5, 9, 7  # how many features each group has
_ESR_GUARANTEE, _PRESSURE, _WORTH = slice(5, 8), 8, 10  # among `user_features_of`
_MOST_OWED = 20.0
_LAG_AT_THE_BOUND, _LAG_WHEN_SPENT = 2.0, 1.7  # tuned on the validation seeds of `deadline`


class Sight(NamedTuple):
    """A batch of rooms. The first two axes are room and user."""

    features: Floats32
    gains: Floats  # (listener, cell AP), over the noise, with the cell's own user among the listeners
    sizes: Ints
    watched: Ints  # (WATCHED,): the loudest eavesdroppers, padded with -1
    by_strength: Ints  # (cell APs,): the cell's places, strongest first
    conflicts: Bools
    candidates: Any  # (cell APs,), or None with threshold cells
    lag: Floats  # how far behind its guarantee a user is; 1 is on schedule
    owed: Any  # how many slots of its need one slot could usefully cover


def feature_count(forms_cells: bool) -> int:
    return USER_FEATURES + _QUEUE + _SETTING + _CELL + WATCHED * _LINK + _RIVALS + forms_cells * BID_ON * _AP


def sight_of(view: Observation, scenario: Scenario) -> Sight:
    """From a batch of decoded observations of SecureVLC-v0."""
    assert view.channel is not None and view.eavesdroppers is not None
    users, gains = np.arange(scenario.n_users), view.eavesdroppers / scenario.noise_gain
    gains[:, users, users] = view.channel / scenario.noise_gain
    features = np.zeros((*view.progress.shape, feature_count(view.candidates is not None)), np.float32)
    features[..., :USER_FEATURES] = user_features_of(view, scenario)[0]
    queue = features[..., USER_FEATURES:]
    owed: Floats | float = _MOST_OWED
    if view.oldest_age_slots is None:
        lag = np.maximum(1 - view.progress, 0) / np.maximum(1 - view.slot[:, None] / scenario.episode_slots, 1e-3)
    else:
        assert view.backlog_bits is not None and view.allowance_spent is not None
        bound, spent = max(scenario.delay_bound_slots, 1), np.minimum(view.allowance_spent, 1)
        lag = (view.oldest_age_slots + 1) / bound * (_LAG_AT_THE_BOUND + _LAG_WHEN_SPENT * spent)
        owed = 1 + view.backlog_bits / (scenario.slot_duration_s * view.effective_bandwidth_bps)
        features[..., _ESR_GUARANTEE] = 0
        queue[..., 1], queue[..., 2], queue[..., 3] = np.log(owed), 2 * spent, view.oldest_age_slots >= bound
    features[..., _PRESSURE], queue[..., 0] = np.minimum(lag, 2.5) ** 2 / 2, np.minimum(lag, 1.5)
    hidden = math.log1p(scenario.hidden_eavesdroppers) / 2
    queue[..., _QUEUE : _QUEUE + _SETTING] = hidden, scenario.leftover_interference, scenario.guarantee == "delay"
    by_strength = np.argsort(-view.channel, axis=-1, kind="stable")
    watched = _describe(gains, view.cell_size, view.conflicts, by_strength, features)
    return Sight(features, gains, view.cell_size, watched, by_strength, view.conflicts, view.candidates, lag, owed)


@allocating_kernel
def _describe(gains: Floats, sizes: Ints, conflicts: Bools, by_strength: Ints, features: Floats32) -> Ints:
    rooms, users, _, places = gains.shape
    watched, scratch = np.empty((rooms, users, WATCHED), np.int64), np.empty((WATCHED + 1, places))
    loudness, stakes, crowding = np.empty(users), np.empty(users), np.empty(users)
    cell = USER_FEATURES + _QUEUE + _SETTING
    rivals = cell + _CELL + WATCHED * _LINK
    for room in range(rooms):
        rows = features[room]
        for user in range(users):
            heard, size = gains[room, user], sizes[room, user]
            clear = _describe_cell(heard, user, size, loudness, scratch, watched[room, user], rows[user, cell:])
            stakes[user] = clear * math.expm1(rows[user, _WORTH])  # roughly what the user has to gain
        for user in range(users):
            crowding[user] = stakes[user] + 0.01
            for other in range(users):
                crowding[user] += stakes[other] * conflicts[room, user, other]
        for user in range(users):
            _describe_rivals(user, conflicts[room, user], stakes, crowding, rows, rows[user, rivals:])
            if rows.shape[1] > rivals + _RIVALS:
                _describe_aps(gains[room], user, by_strength[room, user], stakes, rows, rows[user, rivals + _RIVALS :])
    return watched


@kernel
def _describe_cell(
    heard: Floats, user: int, size: int, loudness: Floats, scratch: Floats, watched: Ints, row: Floats32
) -> float:
    """Returns, from 0 to about 1, how strong the user's channel is outside its loud eavesdroppers' directions."""
    h, rest = heard[user], scratch[WATCHED]
    own, reach, private, crowd = math.sqrt(dot(h, h, size)) + 1e-9, 0.0, 0.0, 0.0
    for place in range(size):
        overheard = 0.0
        for k in range(len(heard)):
            overheard = max(overheard, heard[k, place] * (k != user))
        reach, private, rest[place] = reach + h[place], private + h[place] / (1 + overheard * overheard / 9), h[place]
    for k in range(len(heard)):
        loudness[k] = dot(heard[k], heard[k], size) * (k != user)
    for rank in range(WATCHED):
        k, link, fresh = 0, row[_CELL + rank * _LINK :], scratch[rank]
        for other in range(len(heard)):
            k = other if loudness[other] > loudness[k] else k
        norm, loudness[k] = math.sqrt(loudness[k]), 0.0
        watched[rank] = k if norm > 0.1 else -1
        if norm <= 0.1:
            continue
        for place in range(size):
            fresh[place] = heard[k, place]
        for earlier in range(rank):  # Gram-Schmidt, softened so that a faint direction takes little away
            along = dot(fresh, scratch[earlier], size)
            for place in range(size):
                fresh[place] -= along * scratch[earlier, place]
        new, cos = math.sqrt(dot(fresh, fresh, size)), dot(heard[k], h, size) / (norm * own)
        along = dot(rest, fresh, size) / (new * new + 1)
        for place in range(size):
            rest[place] -= along * fresh[place]
            fresh[place] /= math.sqrt(new * new + 1)
        link[0], link[1], link[2] = log(1 + norm) / 2, 2 * cos - 1, log(1 + new) / 2
        link[3] = log(1 + norm * math.sqrt(max(1 - cos * cos, 0.0))) / 2
        link[4] = log((1 + math.sqrt(dot(rest, rest, size))) / (1 + own))
    for k in range(len(heard)):
        crowd += loudness[k]
    left = log(1 + math.sqrt(dot(rest, rest, size)))
    row[0], row[1], row[2] = log(1 + reach) / 2 - 2, size / 2 - 2, log(1 + private) / 2 - 1.5
    row[3], row[4], row[5] = left / 2 - 1.5, log(1 + crowd) / 2, size == 1
    return left / 5


@kernel
def _describe_rivals(user: int, rivals: Bools, stakes: Floats, crowding: Floats, rows: Floats32, row: Floats32) -> None:
    for other in range(len(rivals)):
        if rivals[other]:
            able, pressure = min(3 * stakes[other], 1.0), rows[other, _PRESSURE]
            row[0], row[1] = row[0] + able / 2, max(row[1], log(1 + 2 * stakes[other]))
            row[2] += stakes[other] * stakes[other] / crowding[other]  # a rival that is itself outbid costs little
            row[3], row[4] = max(row[3], pressure * able), row[4] + pressure * able / 2
            row[5] = max(row[5], 2 * stakes[other] / crowding[other])
    row[2], row[6], row[7] = log(1.0 + 2 * row[2]), log(1 + 2 * stakes[user]), 3 * stakes[user] / crowding[user] - 1
    row[8] = log(1 + 2 * (crowding[user] - stakes[user]))


@kernel
def _describe_aps(gains: Floats, user: int, by_strength: Ints, stakes: Floats, rows: Floats32, row: Floats32) -> None:
    """Each candidate, and the other user who hears it best."""
    heard, places = gains[user], len(by_strength)
    for rank in range(min(BID_ON, places)):
        place, ap, rival, loudest, hearers = by_strength[rank], row[rank * _AP :], user, 0.0, 0.0
        if heard[user, place] <= 0:
            break
        for k in range(len(heard)):
            gain = heard[k, place] * (k != user)
            rival, loudest = (k, gain) if gain > loudest else (rival, loudest)
            hearers += gain * gain / (gain * gain + 100)
        ap[0], ap[1], ap[2] = log(1 + heard[user, place]) / 3, log(1 + loudest) / 3, hearers
        if loudest > 0:
            theirs, shared = (
                dot(gains[rival, rival], gains[rival, rival], places),
                dot(heard[rival], heard[rival], places),
            )
            loud = loudest * loudest / (loudest * loudest + 100)
            ap[3], ap[4] = loud * (log(0.1 + stakes[user]) - log(0.1 + stakes[rival])), loud * rows[rival, _PRESSURE]
            ap[5], ap[6] = 2 * loud * min(shared / (theirs + 1), 1.0), 2 * loud * loudest * loudest / (shared + 1)
