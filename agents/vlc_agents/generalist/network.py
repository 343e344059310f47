"""The generalist's forward pass. `vlc_experiments.training.generalist.model` is its twin in torch.

Every cell's precoder is refined twice on its own. Users then pass messages over conflicts and interference to set
priorities, and the cells that will transmit are refined twice more, each told whom it hurts.

A refinement does not output a precoder. It outputs how much to shun each direction, and the precoder is
(sum of weight x e e' + a diagonal)^-1 h, the form that the optimum has. So nulls are exact without any search.
"""

import math
from collections.abc import Mapping

import numpy as np

from vlc_agents.generalist.cell_features import (
    AP_FEATURES,
    CELL_FEATURES,
    LINK_FEATURES,
    WATCHED,
    assess_cells,
    describe_cells,
)
from vlc_agents.generalist.senses import Senses
from vlc_agents.generalist.user_features import USER_FEATURES, describe_users
from vlc_env import Scenario
from vlc_env.arrays import Bools, Floats, Floats32, Ints
from vlc_env.jit import kernel
from vlc_env.physics.secrecy import dot
from vlc_env.simulation.rooms import stage

LINK, AP, CELL, USER = 16, 32, 48, 48  # widths
ALONE, TOGETHER, HOPS = 2, 2, 3  # refinements before and after scheduling, and rounds of messages
ALPHA, AMPLITUDE, VICTIMS, CROWD, KEPT = range(5)  # a cell's outputs
LOG_RANGE = 12.0
# A layer is one matrix, (inputs + 1, outputs), whose last row is its bias.
CELL_LAYERS = {
    "link_in": (LINK_FEATURES, LINK),
    "ap_in": (AP_FEATURES, AP),
    "cell_in": (CELL_FEATURES + LINK + AP, CELL),
    "cell_on": (CELL, LINK + AP + AP),
    "link_on": (LINK, LINK),
    "ap_on": (AP, AP),
    "link_out": (LINK, 1),
    "ap_out": (AP, 2),
    "cell_out": (AP, 5),
}
USER_LAYERS = {"user_in": (USER_FEATURES, USER), "user_out": (USER, 1)}
HOP_LAYERS = {"send": (USER, USER // 2), "update": (USER + 3 * (USER // 2), USER)}


def weight_shapes() -> dict[str, tuple[int, ...]]:
    groups = ((ALONE + TOGETHER,), CELL_LAYERS), ((), USER_LAYERS), ((HOPS,), HOP_LAYERS)
    return {name: (*lead, inputs + 1, outputs) for lead, layers in groups for name, (inputs, outputs) in layers.items()}


class Network(Senses):
    def __init__(self, weights: Mapping[str, Floats32], scenario: Scenario, count: int) -> None:
        super().__init__(scenario, count)
        vars(self).update({name: np.array(weights[name], np.float32, order="C") for name in weight_shapes()})
        cells, places = self.able.shape, self.format.cell_aps
        # What a refinement hands to the next: each link's, AP's and cell's hidden units, followed by its outputs.
        self.link_state = np.zeros((*cells, WATCHED, LINK + 1), np.float32)
        self.ap_state = np.zeros((*cells, places, AP + 2), np.float32)
        self.cell_state = np.zeros((*cells, 5), np.float32)
        self.work = np.zeros((max(cells[1], 4), 4 * USER), np.float32)
        self.matrix, self.logits = np.zeros((places + 1, places)), np.zeros(cells)

    def rank_users(self) -> Floats:
        """The first half of a decision: each user's logit. A higher one is admitted first."""
        self.link_state[:], self.ap_state[:], self.cell_state[:] = 0, 0, 0
        for step in range(ALONE):
            self._refine(step)
        assess_cells(self)
        describe_users(self)
        _pass_messages(self)
        return self.logits

    def act_on(self, logits: Floats) -> Floats32:
        """The second half: the actions, (rooms, action)."""
        admit_by(self, logits)
        for step in range(ALONE, ALONE + TOGETHER):
            self._refine(step)
        actions = np.empty((*self.active.shape, self.choices.shape[2] + 1), np.float32)
        actions[..., 0], actions[..., 1] = 2.0 * self.active - 1, 2 * self.choices[..., -1] - 1
        actions[..., 2:] = self.choices[..., :-1]
        return actions.reshape(len(actions), -1)

    def _refine(self, step: int) -> None:
        assess_cells(self)
        describe_cells(self, step >= ALONE)
        _refine_cells(self, step)
        _shape_precoders(self, step >= ALONE)


@kernel
def _add_layer(layer: Floats32, inputs: Floats32, out: Floats32) -> None:
    """out += inputs @ weights + bias. Either vector may be longer than the layer reads."""
    last = len(layer) - 1
    for i in range(last + 1):
        value = inputs[i] if i < last else np.float32(1)
        if value != 0:
            row = layer[i]
            for j in range(len(row)):
                out[j] += value * row[j]


@kernel
def _activate(layer: Floats32, inputs: Floats32, start: Floats32, out: Floats32) -> None:
    """out = relu(start + inputs @ weights + bias). `start` may be empty."""
    for j in range(layer.shape[1]):
        out[j] = start[j] if len(start) else 0.0
    _add_layer(layer, inputs, out)
    for j in range(layer.shape[1]):
        out[j] = max(out[j], np.float32(0))


@stage
def _refine_cells(
    able: Bools,
    active: Bools,
    sizes: Ints,
    watched: Ints,
    link_features: Floats32,
    ap_features: Floats32,
    cell_features: Floats32,
    link_in: Floats32,
    ap_in: Floats32,
    cell_in: Floats32,
    cell_on: Floats32,
    link_on: Floats32,
    ap_on: Floats32,
    link_out: Floats32,
    ap_out: Floats32,
    cell_out: Floats32,
    link_state: Floats32,
    ap_state: Floats32,
    cell_state: Floats32,
    work: Floats32,
    step: int,
) -> None:
    pooled, hidden, told, last, nothing = work[0], work[1], work[2], work[3], work[0, :0]
    for room in range(len(able)):
        for cell in range(able.shape[1]):
            at, count = (room, cell), 0
            if not able[at] or (step >= ALONE and not active[at]):
                continue
            links, aps = link_state[at], ap_state[at]
            for j in range(len(pooled)):
                pooled[j], told[j] = cell_features[room, cell, j] if j < CELL_FEATURES else 0.0, 0.0
            while count < WATCHED and watched[room, cell, count] >= 0:
                _activate(link_in[step], link_features[room, cell, count], links[count], links[count])
                for j in range(LINK):
                    pooled[CELL_FEATURES + j] = max(pooled[CELL_FEATURES + j], links[count, j])
                count += 1
            for ap in range(sizes[at]):
                _activate(ap_in[step], ap_features[room, cell, ap], aps[ap], aps[ap])
                for j in range(AP):
                    pooled[CELL_FEATURES + LINK + j] += aps[ap, j] / np.float32(4)
            _activate(cell_in[step], pooled, nothing, hidden)
            _add_layer(cell_on[step], hidden, told)
            for link in range(count):
                _activate(link_on[step], links[link], told, last)
                _add_layer(link_out[step], last, links[link, LINK:])
                for j in range(LINK):
                    links[link, j] = last[j]
            for ap in range(sizes[at]):
                _activate(ap_on[step], aps[ap], told[LINK:], last)
                _add_layer(ap_out[step], last, aps[ap, AP:])
                for j in range(AP):
                    aps[ap, j] = last[j]
            for j in range(AP):
                last[j] = max(told[LINK + AP + j], np.float32(0))
            _add_layer(cell_out[step], last, cell_state[at])


@kernel
def _positive(output: float, offset: float) -> float:
    return math.exp(min(max(3.0 * output + offset, -LOG_RANGE), LOG_RANGE))


@stage
def _shape_precoders(
    able: Bools,
    active: Bools,
    sizes: Ints,
    own: Floats,
    directions: Floats,
    victims: Floats,
    crowd: Floats,
    link_state: Floats32,
    ap_state: Floats32,
    cell_state: Floats32,
    matrix: Floats,
    choices: Floats,
    kept: Floats,
    only_active: bool,
) -> None:
    for room in range(len(able)):
        for cell in range(able.shape[1]):
            at = room, cell
            if not able[at] or (only_active and not active[at]):
                continue
            size, w, outputs, largest = sizes[at], choices[at], cell_state[at], 1e-30
            for i in range(size):
                for j in range(i + 1):
                    matrix[i, j] = 0.0
            for link in range(WATCHED + 2):
                logged = link_state[room, cell, link, LINK] if link < WATCHED else outputs[VICTIMS + link - WATCHED]
                shun, e = _positive(logged, -1.0), directions[room, cell, min(link, WATCHED - 1)]
                many = victims[at] if link == WATCHED else crowd[at]
                for i in range(size):
                    for j in range(i + 1):
                        matrix[i, j] += shun * (e[i] * e[j] if link < WATCHED else many[i, j])
            for i in range(size):  # Cholesky's factor in place, and the forward solve
                matrix[i, i] += own[room, cell, i] * _positive(ap_state[room, cell, i, AP] / 3, 0.0)
                for j in range(i + 1):
                    entry = matrix[i, j] - dot(matrix[i], matrix[j], j)
                    matrix[i, j] = entry / matrix[j, j] if j < i else math.sqrt(max(entry, 1e-30))
                w[i] = (own[room, cell, i] * (1 + ap_state[room, cell, i, AP + 1]) - dot(matrix[i], w, i)) / matrix[
                    i, i
                ]
            for i in range(size - 1, -1, -1):
                for j in range(i + 1, size):
                    w[i] -= matrix[j, i] * w[j]
                w[i] /= matrix[i, i]
                largest = max(largest, abs(w[i]))
            for i in range(size):
                w[i] /= largest * (1 + _positive(-outputs[AMPLITUDE], -3.0))
            w[len(w) - 1], kept[at] = (
                1 / (1 + _positive(-outputs[ALPHA], -1.0)),
                1 / (1 + _positive(-outputs[KEPT], 0.0)),
            )


@stage
def _pass_messages(
    user_features: Floats32,
    conflicts: Bools,
    coupling: Floats32,
    user_in: Floats32,
    send: Floats32,
    update: Floats32,
    user_out: Floats32,
    work: Floats32,
    logits: Floats,
) -> None:
    """A row of `work` is a user's hidden units, the sum, maximum and coupled sum of what it hears, and what it says."""
    users, half, nothing = logits.shape[1], USER // 2, work[0, :0]
    said = USER + 3 * half
    for room in range(len(logits)):
        for user in range(users):
            _activate(user_in, user_features[room, user], nothing, work[user])
        for hop in range(HOPS):
            for user in range(users):
                _activate(send[hop], work[user], nothing, work[user, said:])
            for user in range(users):
                row = work[user]
                for j in range(USER, said):
                    row[j] = 0.0
                for other in range(users):
                    message, strength = work[other, said:], coupling[room, user, other]
                    for j in range(half * conflicts[room, user, other]):
                        row[USER + j] += message[j] / np.float32(2)
                        row[USER + half + j] = max(row[USER + half + j], message[j])
                    for j in range(half * (strength > 0)):
                        row[USER + 2 * half + j] += strength * message[j]
                _activate(update[hop], row, nothing, row[said + half :])
                for j in range(USER):
                    row[j] += row[said + half + j]
        for user in range(users):
            work[user, said] = 0.0
            _add_layer(user_out, work[user], work[user, said:])
            logits[room, user] = work[user, said]


@stage
def admit_by(able: Bools, conflicts: Bools, active: Bools, logits: Floats) -> None:
    """Who the environment would admit, given these priorities."""
    for room in range(len(logits)):
        ceiling = math.inf
        for _ in range(logits.shape[1]):
            first = -1
            for user in range(logits.shape[1]):
                free = able[room, user] and not active[room, user] and logits[room, user] <= ceiling
                if free and (first < 0 or logits[room, user] > logits[room, first]):
                    for other in range(logits.shape[1]):
                        free &= not (active[room, other] and conflicts[room, user, other])
                    first = user if free else first
            if first < 0:
                break
            active[room, first], ceiling = True, logits[room, first]
