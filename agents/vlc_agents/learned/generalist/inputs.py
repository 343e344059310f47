"""What the generalist knows of a slot, in numbers whose meaning does not depend on the room's size.

Stored policies depend on every feature here. Training uses these same kernels. Rates are in nats: the log of the
secrecy factor, which is the receiver's factor of Theorem 1 over the worst eavesdropper's.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vlc_agents.learned.generalist.cell_features import (
    AP_FEATURES,
    CELL_FEATURES,
    LINK_FEATURES,
    LOUDEST_EAVESDROPPERS,
    prepare_cells,
)
from vlc_agents.learned.generalist.user_features import USER_FEATURES, weigh_users
from vlc_agents.model_based.planner.promises import PromiseAccount
from vlc_env import Scenario
from vlc_env.physics.queues import GUARANTEE_TOLERANCE, services
from vlc_env.spaces.decoded import DecodedBatch


class GeneralistInputs(DecodedBatch):
    """The generalist's features for `count` rooms, and what they are made from. Arrays start with (room, user)."""

    def __init__(self, scenario: Scenario, count: int) -> None:
        super().__init__(scenario, count)
        self._account: PromiseAccount | None = None
        users = scenario.n_users
        size = self.format.cell_aps
        theta = scenario.user_qos_exponents

        def new(*shape: int, dtype: Any = float) -> Any:
            return self.new_array(users, *shape, dtype=dtype)

        self.bps_per_nat = scenario.bandwidth_hz / np.log(4)
        self.constants |= {
            "steepness": theta * self.bps_per_nat,  # x nats give a service of 1 - exp(-steepness x)
            "target": services(theta, GUARANTEE_TOLERANCE * 1.0001 * scenario.user_bandwidths_bps),
            "arrival_nats": scenario.user_bandwidths_bps / self.bps_per_nat,
            "hidden_level": np.log1p(scenario.hidden_eavesdroppers) / 2,
            "later_bounces": scenario.bounces != 1,
        }
        # Derived once a slot.
        self.has_channel = new(dtype=bool)
        self.relative_gain = new(size)
        self.leaks = new(users)  # the cell's `jamming_leak` at each user
        self.loudest = new(LOUDEST_EAVESDROPPERS, dtype=int)
        self.directions = new(LOUDEST_EAVESDROPPERS, size)
        self.quiet_covariance = new(size, size)  # the mean e eᵀ of all but the loudest eavesdroppers
        self.unserved = new()  # the running mean of exp(-theta R)
        self.weight = new()  # a rough worth of the user's first nat
        # Derived from the present `choices`, which are w and then alpha, and the cells that are `active`.
        self.choices = new(size + 1)
        self.active = new(dtype=bool)
        # At each user: the cell's power, and `eavesdropper_factor`.
        self.power = new(users)
        self.levels = new(users)
        self.interference_covariance = new(size, size)  # the mean e eᵀ of the users that the cell hurts, by `price`
        self.noise = new()
        self.nats = new()
        # The worth of one more nat, and the cost of one more unit of noise.
        self.slope = new()
        self.price = new()
        self.kept = new()  # the share of its rate that the cell expects hidden eavesdroppers to leave
        self.link_features = new(LOUDEST_EAVESDROPPERS, LINK_FEATURES, dtype=np.float32)
        self.ap_features = new(size, AP_FEATURES, dtype=np.float32)
        self.cell_features = new(CELL_FEATURES, dtype=np.float32)
        self.user_features = new(USER_FEATURES, dtype=np.float32)
        self.coupling = new(users, dtype=np.float32)
        # Running means through an episode: of the service on offer, and of the share of a full queue it would empty.
        self.mean_offer = new()
        self.mean_usable = new()
        # Under the statistical guarantee, as `PromiseAccount` has them.
        self.backlog_slots = new()
        self.grace_slots = new()
        self.basis = self.new_array(size, size)  # working space

    def load(self, observations: ArrayLike) -> None:
        super().load(observations)
        if self.constants["on_promise"]:
            self._follow_promises()
        weigh_users(self)
        prepare_cells(self)

    def _follow_promises(self) -> None:
        """All rooms are in the same slot, and are loaded once in each."""
        slot = int(self.slot[0])
        if slot == 0 or self._account is None:
            self._account = PromiseAccount(self.scenario, (self.count,))
        self._account.update(slot, self.esr_bps, self.virtual_queue)
        self.backlog_slots[:] = self._account.backlog
        self.grace_slots[:] = self._account.least_grace()
