"""What the generalist knows of a slot, in numbers whose meaning does not depend on the room's size.

Stored policies depend on every feature here. Training uses these same kernels.
"""

from typing import Any

import numpy as np

from vlc_agents.learned.generalist.cell_features import (
    AP_FEATURES,
    CELL_FEATURES,
    LINK_FEATURES,
    WATCHED,
    prepare_cells,
)
from vlc_agents.learned.generalist.user_features import USER_FEATURES, weigh_users
from vlc_env import Observation, Scenario
from vlc_env.arrays import Floats
from vlc_env.physics.queues import GUARANTEE_TOLERANCE, services
from vlc_env.simulation.rooms import stage
from vlc_env.spaces.observation import observation_format


class GeneralistInputs:
    """Named arrays for `count` rooms of a scenario, which `stage` hands to the kernels. The first axis is the room."""

    def __init__(self, scenario: Scenario, count: int) -> None:
        self.scenario, self.format = scenario, observation_format(scenario)
        self.bound: dict[Any, Any] = {}
        users, places, theta = scenario.n_users, self.format.cell_aps, scenario.user_qos_exponents

        def new(*shape: int, dtype: Any = float) -> Any:
            return np.zeros((count, users, *shape), dtype)

        self.bps_per_nat = scenario.bandwidth_hz / np.log(4)
        self.steepness = theta * self.bps_per_nat  # a log secrecy factor x gives a service of 1 - exp(-steepness x)
        self.need = services(theta, scenario.user_bandwidths_bps)
        self.target = services(theta, GUARANTEE_TOLERANCE * 1.0001 * scenario.user_bandwidths_bps)
        self.arrival_nats = scenario.user_bandwidths_bps / self.bps_per_nat
        self.on_delay = scenario.guarantee == "delay"
        hidden = np.log1p(scenario.hidden_eavesdroppers) / 2
        self.setting = np.array([hidden, scenario.leftover_interference, scenario.bounces != 1], float)

        # Observed.
        self.slot, self.sizes, self.unblocked = np.zeros(count, int), new(dtype=int), new(dtype=bool)
        self.gains, self.conflicts = new(users, places), new(users, dtype=bool)  # (cell, listener, cell AP)
        self.progress, self.esr_nats, self.backlog_nats, self.age, self.spent = (new() for _ in range(5))
        # Derived once a slot.
        self.leaks, self.able, self.own = new(users), new(dtype=bool), new(places)
        self.watched, self.directions = new(WATCHED, dtype=int), new(WATCHED, places)
        self.crowd, self.basis = new(places, places), np.empty((places, places))
        self.unserved, self.weight = new(), new()
        # Derived from the present choices: w and alpha.
        self.choices, self.active = new(places + 1), new(dtype=bool)
        self.power, self.levels, self.victims = new(users), new(users), new(places, places)
        self.noise, self.nats, self.slope, self.price, self.kept = (new() for _ in range(5))
        self.link_features = new(WATCHED, LINK_FEATURES, dtype=np.float32)
        self.ap_features = new(places, AP_FEATURES, dtype=np.float32)
        self.cell_features = new(CELL_FEATURES, dtype=np.float32)
        self.user_features, self.coupling = new(USER_FEATURES, dtype=np.float32), new(users, dtype=np.float32)
        # Remembered through an episode.
        self.mean_offer, self.mean_usable = new(), new()

    def see(self, view: Observation) -> None:
        """Take in a decoded observation, or a batch of them."""
        assert view.channel is not None and view.eavesdroppers is not None
        _scale_gains(self, view.channel.ravel(), view.eavesdroppers.ravel())
        self.slot[:], self.sizes[:], self.unblocked[:] = view.slot, view.cell_size, view.unblocked
        self.conflicts[:], self.progress[:] = view.conflicts, view.progress
        self.esr_nats[:] = view.esr_bps / self.bps_per_nat
        if view.backlog_bits is not None:
            self.backlog_nats[:] = view.backlog_bits / (self.scenario.slot_duration_s * self.bps_per_nat)
            self.age[:], self.spent[:] = view.oldest_age_slots, view.allowance_spent
        weigh_users(self)
        prepare_cells(self)

    def look_up(self, name: str, flat: bool) -> Any:
        return getattr(self if hasattr(self, name) else self.scenario, name)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"bound": {}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({name: each.copy() if isinstance(each, np.ndarray) else each for name, each in state.items()})


@stage
def _scale_gains(noise_gain: float, gains: Floats, channel: Floats, eavesdroppers: Floats) -> None:
    """From the flat `channel` and `eavesdroppers`, with a cell's own user among its listeners."""
    users, places = gains.shape[2:]
    for room in range(len(gains)):
        for cell in range(users):
            row = room * users + cell
            for k in range(users):
                heard = channel[row * places :] if k == cell else eavesdroppers[(row * users + k) * places :]
                for place in range(places):
                    gains[room, cell, k, place] = heard[place] * (1 / noise_gain)
