"""`FeatureBatch`: from observations of `SecureVLC-v0` to features, and from choices back to its actions."""

import numpy as np
from numpy.typing import ArrayLike

from vlc_env.arrays import Bools, Floats, Floats32, Ints
from vlc_env.config.scenario import Scenario
from vlc_env.errors import InputError
from vlc_env.features.channels import describe_channels
from vlc_env.features.choices import write_claims, write_margins, write_precoders, write_priorities
from vlc_env.features.guarantees import describe_guarantees
from vlc_env.features.layout import CHOICE_LIMIT, FEATURE_LIMIT, NULLED_EAVESDROPPERS, choices_in, feature_names
from vlc_env.simulation.state import Flat, stage
from vlc_env.spaces.action import NOT_FINITE, all_finite, as_action
from vlc_env.spaces.decoded import DecodedBatch


class FeatureBatch(DecodedBatch):
    """The features of `count` rooms. They follow from the observation alone, so they tell an agent nothing more."""

    def __init__(self, scenario: Scenario, count: int) -> None:
        super().__init__(scenario, count)
        self.forms_cells = forms_cells = scenario.cell_formation == "agent"
        new = self.new_array
        users = scenario.n_users
        size = self.gains.shape[-1]
        self.features: Floats32 = new(users, len(feature_names(forms_cells)), dtype=np.float32)
        self.choices: Floats = new(users, len(choices_in(scenario)))
        self.actions: Floats32 = new(users, self.format.action_rows["full"].width, dtype=np.float32)

        self.loudest: Ints = new(users, NULLED_EAVESDROPPERS, dtype=int)
        self.by_strength: Ints = new(users, size, dtype=int)  # each cell's APs, strongest first
        self.admitted: Bools = new(users, dtype=bool)
        self.held: Bools = new(users, size, dtype=bool)
        # As the shaped reward takes them.
        self.lag = new(users)
        self.owed_slots = new(users)

        # Working space.
        self.powers = new(users)
        self.null_weights = new(users)
        self.priority = new(users)
        self.benefit = new(users)
        self.nearby_benefit = new(users)
        self.directions = new(NULLED_EAVESDROPPERS + 1, size)
        self.matrix = new(size, size)
        self.precoder = new(size)
        self.claims = new(users, size)
        self.ap_user = new(scenario.n_aps, dtype=int)
        self.highest_bid = new(scenario.n_aps)

    def describe(self, observations: ArrayLike) -> Floats32:
        """The features, (rooms, users, features), for the observations that `load` takes."""
        self.load(observations)
        self.describe_loaded((features := np.empty_like(self.features)).ravel())
        return features

    def describe_loaded(self, out: Floats32) -> None:
        """Write the features of what was loaded last to the flat `out`."""
        if self.forms_cells:
            self.by_strength[:] = np.argsort(-np.einsum("ruua->rua", self.gains), axis=-1, kind="stable")
        self.features.fill(0)
        describe_guarantees(self)
        describe_channels(self)
        _write_clipped(self, out)

    def actions_for(self, choices: ArrayLike) -> Floats32:
        """The rooms' actions, (rooms, action), for flat `choices` (rooms, users x choices) on the latest features."""
        flat = as_action(choices, (self.count, self.choices[0].size))
        return self.write_actions(flat.ravel()).reshape(self.count, -1).copy()

    def write_actions(self, choices: Floats32) -> Floats32:
        """The same, for flat choices of the right length. It returns `actions`, which the next call overwrites."""
        if not _read_choices(self, choices):
            raise InputError(NOT_FINITE)
        (write_claims if self.forms_cells else write_priorities)(self)
        write_precoders(self)
        if self.scenario.agent_chooses_margins:
            write_margins(self)
        return self.actions


@stage
def _write_clipped(features: Flat, out: Floats32) -> None:
    for index in range(len(out)):
        out[index] = min(max(features[index], np.float32(-FEATURE_LIMIT)), np.float32(FEATURE_LIMIT))


@stage
def _read_choices(choices: Flat, given: Floats32) -> bool:
    """If any is not finite, change nothing and return False."""
    if not all_finite(given):
        return False
    for index in range(len(given)):
        choices[index] = min(max(given[index], -CHOICE_LIMIT), CHOICE_LIMIT)
    return True
