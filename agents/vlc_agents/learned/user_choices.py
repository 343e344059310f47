"""What a policy that all users share chooses: a row of numbers a user, as long in one room as in any other.

A row holds the priority, the power split, how far the precoder may be scaled up towards its peak, and how much to
shun each watched eavesdropper and the rest. Where the agent forms the cells, claims on the strongest candidates follow.
"""

import math
from collections.abc import Callable

import numpy as np

from vlc_agents.learned.user_view import BID_ON, WATCHED, Sight, sight_of
from vlc_env import Scenario, decode_observation
from vlc_env.arrays import Bools, Floats, Floats32, Ints
from vlc_env.jit import allocating_kernel
from vlc_env.physics.secrecy import dot
from vlc_env.physics.zero_forcing import add_outer, solve_and_scale
from vlc_env.simulation.sharing import auction
from vlc_env.spaces.action import POWER_SPLIT, PRECODER, PRIORITY

LIMIT = 3.0  # each number lies within this, so that noise of deviation 1 is seldom clipped
_BOOST, _CROWD, _SHUN = 2, 3, 4
_CLAIMS = _SHUN + WATCHED


def choice_count(forms_cells: bool) -> int:
    return _CLAIMS + forms_cells * BID_ON


def shared_actions(choose: Callable[[Floats32], Floats32], observations: Floats32, scenario: Scenario) -> Floats32:
    """The actions for a batch of observations, given a policy from rows of features to rows of choices."""
    sight = sight_of(decode_observation(observations, scenario), scenario)
    choices = choose(sight.features.reshape(-1, sight.features.shape[-1]))
    return actions_of(sight, choices.reshape(*sight.sizes.shape, -1))


def actions_of(sight: Sight, choices: Floats32) -> Floats32:
    """The rooms' flat actions, from `choices` (rooms, users, `choice_count`)."""
    bounded, places = np.clip(choices, -LIMIT, LIMIT, dtype=np.float64), sight.gains.shape[-1]
    actions = np.zeros((*sight.sizes.shape, PRECODER + places * (1 if sight.candidates is None else 2)), np.float32)
    if sight.candidates is None:
        won = np.arange(places) < sight.sizes[..., None]
        actions[..., PRIORITY] = bounded[..., PRIORITY] / LIMIT
    else:
        won = _won_places(bounded, sight.gains, sight.by_strength, sight.candidates)
        actions[..., PRECODER + places :] = won
    _shape(sight.gains, sight.sizes, sight.watched, won, bounded, actions)
    return actions.reshape(len(actions), -1)


@allocating_kernel
def _won_places(choices: Floats, gains: Floats, by_strength: Ints, candidates: Ints) -> Bools:
    """The environment's auction, held here first so that each precoder can be fitted to the APs won."""
    rooms, users, places = candidates.shape
    won, claims, aps = np.empty(candidates.shape, np.bool_), np.empty((users, places)), candidates.max() + 1
    priority, ap_user, highest = np.empty(users), np.empty(aps, np.int64), np.empty(aps)
    for room in range(rooms):
        for user in range(users):
            priority[user] = 3 + choices[room, user, PRIORITY]
            for rank in range(places):
                place = by_strength[room, user, rank]
                strength = math.log(1 + gains[room, user, user, place]) / 2  # so choices of 0 favour who hears it best
                claims[user, place] = strength + choices[room, user, _CLAIMS + min(rank, BID_ON - 1)] / 2
        auction(priority, claims, candidates[room], ap_user, highest)
        for user in range(users):
            for place in range(places):
                ap = candidates[room, user, place]
                won[room, user, place] = ap >= 0 and ap_user[ap] == user
    return won


@allocating_kernel
def _shape(gains: Floats, sizes: Ints, watched: Ints, won: Bools, choices: Floats, actions: Floats32) -> None:
    rooms, users, _, places = gains.shape
    matrix, w, weights = np.empty((places, places)), np.empty(places), np.empty(users)
    for room in range(rooms):
        for user in range(users):
            heard, size, choice, held = gains[room, user], sizes[room, user], choices[room, user], won[room, user]
            strongest, crowd = 1e-30, 1.0
            for k in range(users):
                weights[k] = dot(heard[k], heard[k], size) * (k != user)
                crowd += weights[k]
            for rank in range(WATCHED):
                crowd -= weights[watched[room, user, rank]] * (watched[room, user, rank] >= 0)
            for i in range(size):
                strongest = max(strongest, heard[user, i] * held[i])
                for j in range(size):
                    matrix[i, j] = 0.0
            avoid = math.exp(2 * choice[_CROWD]) / max(crowd, 1.0)
            for k in range(users):
                weight = avoid
                for rank in range(WATCHED):
                    if watched[room, user, rank] == k:
                        weight = math.exp(3 * choice[_SHUN + rank] + 2) / weights[k]
                if weights[k] > 0:
                    add_outer(matrix, heard[k], weight, size)
            for i in range(size):
                w[i] = (heard[user, i] / strongest + 0.02) * held[i]
                for j in range(size):
                    matrix[i, j] *= held[i] and held[j]
                matrix[i, i] += w[i] if held[i] else 1.0  # so that with nothing shunned, w is all ones
            solve_and_scale(matrix, w, size, 1.0, math.exp(1.5 * choice[_BOOST] + 2))
            actions[room, user, POWER_SPLIT] = math.tanh(choice[POWER_SPLIT] + 1.2)
            for i in range(size):
                actions[room, user, PRECODER + i] = w[i]
