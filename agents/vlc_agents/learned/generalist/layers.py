"""The generalist's neural layers: their shapes, and the kernels that apply them."""

import numpy as np

from vlc_agents.learned.generalist.cell_features import AP_FEATURES, CELL_FEATURES, LINK_FEATURES, LOUDEST_EAVESDROPPERS
from vlc_agents.learned.generalist.user_features import USER_FEATURES
from vlc_env.arrays import Bools, Floats, Floats32, Ints
from vlc_env.jit import allocating_kernel, inline_kernel
from vlc_env.simulation.state import stage

LINK, AP, CELL, USER = 16, 32, 48, 48  # widths
STEPS_ALONE, STEPS_TOGETHER, HOPS = 2, 2, 3  # refinements before and after scheduling, and rounds of messages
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
    groups = ((STEPS_ALONE + STEPS_TOGETHER,), CELL_LAYERS), ((), USER_LAYERS), ((HOPS,), HOP_LAYERS)
    return {name: (*lead, inputs + 1, outputs) for lead, layers in groups for name, (inputs, outputs) in layers.items()}


@allocating_kernel
def _dense(layer: Floats32, inputs: Floats32) -> Floats32:
    out = np.dot(inputs, layer[:-1])
    bias = layer[-1]
    for row in range(len(out)):
        _add(out[row], bias)
    return out


@inline_kernel
def _add(target: Floats32, values: Floats32) -> None:
    """`values` may be the longer."""
    for j in range(len(target)):
        target[j] += values[j]


@allocating_kernel
def _relu(values: Floats32) -> None:
    flat = values.reshape(-1)
    for j in range(len(flat)):
        flat[j] = max(flat[j], np.float32(0))


@allocating_kernel
def _activate(layer: Floats32, inputs: Floats32) -> Floats32:
    out = _dense(layer, inputs)
    _relu(out)
    return out


@allocating_kernel
def _members(counts: Ints, cell_aps: int) -> Ints:
    """For each cell's first `counts` links or APs: the cell, and the row among all cells' `cell_aps` each."""
    members = np.empty((counts.sum(), 2), np.int64)
    row = 0
    for cell in range(len(counts)):
        for position in range(counts[cell]):
            members[row, 0] = cell
            members[row, 1] = cell * cell_aps + position
            row = row + 1
    return members


@allocating_kernel
def _embed(layer: Floats32, features: Floats32, state: Floats32, members: Ints) -> Floats32:
    """The members' hidden units, from their features and those of the last refinement."""
    inputs = np.zeros((len(members), features.shape[1]), np.float32)
    for row in range(len(members)):
        _add(inputs[row], features[members[row, 1]])
    hidden = _dense(layer, inputs)
    for row in range(len(members)):
        _add(hidden[row], state[members[row, 1]])
    _relu(hidden)
    return hidden


@allocating_kernel
def _update_members(
    on: Floats32, out: Floats32, hidden: Floats32, message: Floats32, first: int, state: Floats32, members: Ints
) -> None:
    """Each link or AP updates its hidden units and outputs from its cell's message, which starts at column `first`."""
    last = _dense(on, hidden)
    for row in range(len(members)):
        _add(last[row], message[members[row, 0], first:])
    _relu(last)
    outputs = _dense(out, last)
    for row in range(len(members)):
        own = state[members[row, 1]]
        for j in range(last.shape[1]):
            own[j] = last[row, j]
        _add(own[last.shape[1] :], outputs[row])


@stage
@allocating_kernel
def refine_cells(
    has_channel: Bools,
    active: Bools,
    cell_size: Ints,
    loudest: Ints,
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
    step: int,
) -> None:
    """One round of message passing: links and APs send to their cell, and update their outputs from its reply."""
    users, cell_aps = ap_state.shape[1:3]
    for room in range(len(has_channel)):
        link_counts = np.zeros(users, np.int64)
        ap_counts = np.zeros(users, np.int64)
        pooled = np.zeros((users, CELL_FEATURES + LINK + AP), np.float32)
        for cell in range(users):
            if has_channel[room, cell] and (step < STEPS_ALONE or active[room, cell]):
                ap_counts[cell] = cell_size[room, cell]
                for link in range(LOUDEST_EAVESDROPPERS):
                    link_counts[cell] += loudest[room, cell, link] >= 0
                _add(pooled[cell, :CELL_FEATURES], cell_features[room, cell])
        links = _members(link_counts, LOUDEST_EAVESDROPPERS)
        aps = _members(ap_counts, cell_aps)
        of_links = link_state[room].reshape(-1, LINK + 1)
        of_aps = ap_state[room].reshape(-1, AP + 2)
        link_units = _embed(link_in[step], link_features[room].reshape(-1, LINK_FEATURES), of_links, links)
        ap_units = _embed(ap_in[step], ap_features[room].reshape(-1, AP_FEATURES), of_aps, aps)
        for row in range(len(links)):
            largest = pooled[links[row, 0], CELL_FEATURES:]
            for j in range(LINK):
                largest[j] = max(largest[j], link_units[row, j])
        for row in range(len(aps)):
            total = pooled[aps[row, 0], CELL_FEATURES + LINK :]
            for j in range(AP):
                total[j] += ap_units[row, j] / np.float32(4)
        hidden = _activate(cell_in[step], pooled)
        message = _dense(cell_on[step], hidden)
        cell_units = np.zeros((users, AP), np.float32)
        _update_members(link_on[step], link_out[step], link_units, message, 0, of_links, links)
        _update_members(ap_on[step], ap_out[step], ap_units, message, LINK, of_aps, aps)
        for cell in range(users):
            _add(cell_units[cell], message[cell, LINK + AP :])
        _relu(cell_units)
        outputs = _dense(cell_out[step], cell_units)
        for cell in range(users):
            if ap_counts[cell]:
                _add(cell_state[room, cell], outputs[cell])


@stage
@allocating_kernel
def pass_messages(
    user_features: Floats32,
    conflicts: Bools,
    coupling: Floats32,
    user_in: Floats32,
    send: Floats32,
    update: Floats32,
    user_out: Floats32,
    logits: Floats,
) -> None:
    """In each hop a user reads its own units, its rivals' summed and loudest messages, and all by interference."""
    users = logits.shape[1]
    half = USER // 2
    for room in range(len(logits)):
        hidden = _activate(user_in, user_features[room])
        for hop in range(HOPS):
            messages = _activate(send[hop], hidden)
            inputs = np.zeros((users, USER + 3 * half), np.float32)
            coupled = np.dot(coupling[room], messages)
            for user in range(users):
                row = inputs[user]
                _add(row[:USER], hidden[user])
                _add(row[USER + 2 * half :], coupled[user])
                for other in range(users):
                    for j in range(half * conflicts[room, user, other]):
                        row[USER + j] += messages[other, j] / np.float32(2)
                        row[USER + half + j] = max(row[USER + half + j], messages[other, j])
            change = _activate(update[hop], inputs)
            _add(hidden.reshape(-1), change.reshape(-1))
        outputs = _dense(user_out, hidden)
        for user in range(users):
            logits[room, user] = outputs[user, 0]
