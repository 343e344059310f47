"""`optical_gains`: gains that were measured or ray-traced at a number of spots."""

import numpy as np

from vlc_env.config import limits
from vlc_env.config.scenario import Scenario
from vlc_env.simulation.sites.base import Gains, Receivers, Site

_THRESHOLD_SHARE = 0.1  # of the median, over spots, of the strongest AP's gain


class MatrixSite(Site):
    """What a blocked user keeps counts as its `nlos` gain, and the rest as its `los` gain."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        gains = scenario.optical_gains.array * scenario.electrical_gain
        blocked = scenario.blocked_optical_gains
        self._nlos = (
            np.zeros_like(gains) if blocked is None else np.minimum(blocked.array * scenario.electrical_gain, gains)
        )
        self._los = gains - self._nlos
        self.peak_gain = float(gains.max())
        default = _THRESHOLD_SHARE * float(np.median(gains.max(axis=1)))
        self.gain_threshold = default if scenario.gain_threshold is None else scenario.gain_threshold
        largest = int(np.count_nonzero(self._los + self._nlos > self.gain_threshold, axis=1).max())
        self.max_cell_aps = scenario.max_cell_aps or min(max(largest, 1), limits.CELL_APS)

    def write_gains(self, receivers: Receivers, out: Gains) -> None:
        out.los[:] = self._los[receivers.spots]
        out.nlos[:] = self._nlos[receivers.spots]
