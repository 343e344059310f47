"""The generalist's forward pass. `vlc_experiments.training.generalist.model` is its twin in torch.

The twin is deliberate. Written once for NumPy and torch alike, as the other policies' passes are, a decision takes 4
to 5 times as long.

Every cell's precoder is refined twice on its own. Users then pass messages over conflicts and interference to set
priorities, and the cells that will transmit are refined twice more, each told whom it hurts.

A refinement outputs the null weights of a regularised zero-forcing precoder, so nulls are exact with no search.
"""

import math
from collections.abc import Mapping

import numpy as np

from vlc_agents.learned.generalist.cell_features import LOUDEST_EAVESDROPPERS, assess_cells, describe_cells
from vlc_agents.learned.generalist.inputs import GeneralistInputs
from vlc_agents.learned.generalist.layers import (
    AP,
    LINK,
    STEPS_ALONE,
    STEPS_TOGETHER,
    pass_messages,
    refine_cells,
    weight_shapes,
)
from vlc_agents.learned.generalist.user_features import describe_users
from vlc_env import Scenario
from vlc_env.arrays import Bools, Floats, Floats32, Ints
from vlc_env.jit import kernel
from vlc_env.physics.zero_forcing import add_outer, solve_and_scale
from vlc_env.simulation.admission import admit_in_order
from vlc_env.simulation.state import stage
from vlc_env.spaces.columns import POWER_SPLIT, PRECODER, PRIORITY

ALPHA, AMPLITUDE, INTERFERENCE_NULL_WEIGHT, QUIET_NULL_WEIGHT, KEPT_SHARE = range(5)  # a cell's outputs
CELL_OUTPUTS, LOG_RANGE = 5, 12.0


class Network(GeneralistInputs):
    def __init__(self, weights: Mapping[str, Floats32], scenario: Scenario, count: int) -> None:
        super().__init__(scenario, count)
        self.constants |= {name: np.array(weights[name], np.float32, order="C") for name in weight_shapes()}
        cells = self.has_channel.shape
        cell_aps = self.format.cell_aps
        # What a refinement hands to the next: each link's, AP's and cell's hidden units, followed by its outputs.
        self.link_state = np.zeros((*cells, LOUDEST_EAVESDROPPERS, LINK + 1), np.float32)
        self.ap_state = np.zeros((*cells, cell_aps, AP + 2), np.float32)
        self.cell_state = np.zeros((*cells, CELL_OUTPUTS), np.float32)
        self.actions = np.zeros((*cells, PRECODER + cell_aps), np.float32)
        self.constants["matrix"] = np.zeros((cell_aps + 1, cell_aps))
        self.logits = np.zeros(cells)

    def rank_users(self) -> Floats:
        """The first half of a decision: each user's logit. A higher one is admitted first."""
        for state in (self.link_state, self.ap_state, self.cell_state):
            state.fill(0)
        for step in range(STEPS_ALONE):
            self._refine(step)
        assess_cells(self)
        describe_users(self)
        pass_messages(self)
        return self.logits

    def act_on(self, logits: Floats) -> Floats32:
        """The second half: the actions, (rooms, action)."""
        admit_by(self, logits)
        for step in range(STEPS_ALONE, STEPS_ALONE + STEPS_TOGETHER):
            self._refine(step)
        _write_actions(self)
        return self.actions.reshape(len(self.actions), -1).copy()

    def _refine(self, step: int) -> None:
        assess_cells(self)
        describe_cells(self, step >= STEPS_ALONE)
        refine_cells(self, step)
        _shape_precoders(self, step >= STEPS_ALONE)


@kernel
def _positive(output: float, offset: float) -> float:
    return math.exp(min(max(3.0 * output + offset, -LOG_RANGE), LOG_RANGE))


@stage
def _shape_precoders(
    has_channel: Bools,
    active: Bools,
    cell_size: Ints,
    relative_gain: Floats,
    directions: Floats,
    interference_covariance: Floats,
    quiet_covariance: Floats,
    link_state: Floats32,
    ap_state: Floats32,
    cell_state: Floats32,
    matrix: Floats,
    choices: Floats,
    kept: Floats,
    only_active: bool,
) -> None:
    for room in range(len(has_channel)):
        for cell in range(has_channel.shape[1]):
            at = room, cell
            if not has_channel[at] or (only_active and not active[at]):
                continue
            size = cell_size[at]
            w = choices[at]
            outputs = cell_state[at]
            spare = _positive(outputs[INTERFERENCE_NULL_WEIGHT], -1.0)
            avoid = _positive(outputs[QUIET_NULL_WEIGHT], -1.0)
            for i in range(size):
                for j in range(size):
                    matrix[i, j] = (
                        spare * interference_covariance[room, cell, i, j] + avoid * quiet_covariance[room, cell, i, j]
                    )
            for link in range(LOUDEST_EAVESDROPPERS):
                add_outer(
                    matrix, directions[room, cell, link], _positive(link_state[room, cell, link, LINK], -1.0), size
                )
            for i in range(size):
                matrix[i, i] += relative_gain[room, cell, i] * _positive(ap_state[room, cell, i, AP] / 3, 0.0)
                w[i] = relative_gain[room, cell, i] * (1 + ap_state[room, cell, i, AP + 1])
            solve_and_scale(matrix, w, size, 1 / (1 + _positive(-outputs[AMPLITUDE], -3.0)), math.inf)
            w[len(w) - 1] = 1 / (1 + _positive(-outputs[ALPHA], -1.0))
            kept[at] = 1 / (1 + _positive(-outputs[KEPT_SHARE], 0.0))


@stage
def admit_by(has_channel: Bools, conflicts: Bools, active: Bools, nats: Floats, logits: Floats) -> None:
    """Make `active` those whom the environment would admit, given these priorities. `nats` is overwritten."""
    for room in range(len(logits)):
        for user in range(logits.shape[1]):
            nats[room, user] = logits[room, user] if has_channel[room, user] else -math.inf
        admit_in_order(nats[room], -math.inf, conflicts[room], active[room])


@stage
def _write_actions(active: Bools, choices: Floats, actions: Floats32) -> None:
    for room in range(len(active)):
        for user in range(active.shape[1]):
            row = actions[room, user]
            choice = choices[room, user]
            row[PRIORITY] = 2 * active[room, user] - 1
            row[POWER_SPLIT] = 2 * choice[-1] - 1
            for place in range(len(choice) - 1):
                row[PRECODER + place] = choice[place]
