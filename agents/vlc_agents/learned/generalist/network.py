"""The generalist's forward pass. `vlc_experiments.training.generalist.model` is its twin in torch.

Every cell's precoder is refined twice on its own. Users then pass messages over conflicts and interference to set
priorities, and the cells that will transmit are refined twice more, each told whom it hurts.

A refinement does not output a precoder. It outputs how much to shun each direction, and the precoder is
(sum of weight x e e' + a diagonal)^-1 h, the form that the optimum has. So nulls are exact without any search.
"""

import math
from collections.abc import Mapping

import numpy as np

from vlc_agents.learned.generalist.cell_features import WATCHED, assess_cells, describe_cells
from vlc_agents.learned.generalist.inputs import GeneralistInputs
from vlc_agents.learned.generalist.layers import ALONE, AP, LINK, TOGETHER, pass_messages, refine_cells, weight_shapes
from vlc_agents.learned.generalist.user_features import describe_users
from vlc_env import Scenario
from vlc_env.arrays import Bools, Floats, Floats32, Ints
from vlc_env.jit import kernel
from vlc_env.physics.zero_forcing import add_outer, solve_and_scale
from vlc_env.simulation.rooms import stage
from vlc_env.spaces.action import POWER_SPLIT, PRECODER, PRIORITY

ALPHA, AMPLITUDE, VICTIMS, CROWD, KEPT = range(5)  # a cell's outputs
LOG_RANGE = 12.0


class Network(GeneralistInputs):
    def __init__(self, weights: Mapping[str, Floats32], scenario: Scenario, count: int) -> None:
        super().__init__(scenario, count)
        vars(self).update({name: np.array(weights[name], np.float32, order="C") for name in weight_shapes()})
        cells, places = self.able.shape, self.format.cell_aps
        # What a refinement hands to the next: each link's, AP's and cell's hidden units, followed by its outputs.
        self.link_state = np.zeros((*cells, WATCHED, LINK + 1), np.float32)
        self.ap_state = np.zeros((*cells, places, AP + 2), np.float32)
        self.cell_state = np.zeros((*cells, 5), np.float32)
        self.actions = np.zeros((*cells, PRECODER + places), np.float32)
        self.matrix, self.logits = np.zeros((places + 1, places)), np.zeros(cells)

    def rank_users(self) -> Floats:
        """The first half of a decision: each user's logit. A higher one is admitted first."""
        for state in (self.link_state, self.ap_state, self.cell_state):
            state.fill(0)
        for step in range(ALONE):
            self._refine(step)
        assess_cells(self)
        describe_users(self)
        pass_messages(self)
        return self.logits

    def act_on(self, logits: Floats) -> Floats32:
        """The second half: the actions, (rooms, action)."""
        admit_by(self, logits)
        for step in range(ALONE, ALONE + TOGETHER):
            self._refine(step)
        _write_actions(self)
        return self.actions.reshape(len(self.actions), -1).copy()

    def _refine(self, step: int) -> None:
        assess_cells(self)
        describe_cells(self, step >= ALONE)
        refine_cells(self, step)
        _shape_precoders(self, step >= ALONE)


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
            size, w, outputs = sizes[at], choices[at], cell_state[at]
            spare, avoid = _positive(outputs[VICTIMS], -1.0), _positive(outputs[CROWD], -1.0)
            for i in range(size):
                for j in range(size):
                    matrix[i, j] = spare * victims[room, cell, i, j] + avoid * crowd[room, cell, i, j]
            for link in range(WATCHED):
                add_outer(
                    matrix, directions[room, cell, link], _positive(link_state[room, cell, link, LINK], -1.0), size
                )
            for i in range(size):
                matrix[i, i] += own[room, cell, i] * _positive(ap_state[room, cell, i, AP] / 3, 0.0)
                w[i] = own[room, cell, i] * (1 + ap_state[room, cell, i, AP + 1])
            solve_and_scale(matrix, w, size, 1 / (1 + _positive(-outputs[AMPLITUDE], -3.0)), math.inf)
            w[len(w) - 1] = 1 / (1 + _positive(-outputs[ALPHA], -1.0))
            kept[at] = 1 / (1 + _positive(-outputs[KEPT], 0.0))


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


@stage
def _write_actions(active: Bools, choices: Floats, actions: Floats32) -> None:
    for room in range(len(active)):
        for user in range(active.shape[1]):
            row, choice = actions[room, user], choices[room, user]
            row[PRIORITY], row[POWER_SPLIT] = 2 * active[room, user] - 1, 2 * choice[-1] - 1
            for place in range(len(choice) - 1):
                row[PRECODER + place] = choice[place]
