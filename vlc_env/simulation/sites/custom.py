"""`channel`: gains from a user's own function."""

import hashlib
import threading
from collections.abc import Mapping

import numpy as np

from vlc_env.config.scenario import Scenario
from vlc_env.errors import InputError, finite_array, require_within
from vlc_env.plugins import name_of, resolve
from vlc_env.simulation.sites.base import Gains, Receivers, Site
from vlc_env.simulation.sites.built_in import built_in_site

_ONE_CALL_AT_A_TIME = threading.RLock()  # a batch may have threads, and the function need not allow for them
_largest_cells: dict[tuple[Site, bytes], int] = {}


class CustomSite(Site):
    """The threshold and the observation's scale are those of the built-in optics. Cells follow all of its light."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        assert scenario.channel is not None
        self._function = resolve("channel", scenario.channel, {})
        self._name = name_of(scenario.channel)
        built_in = built_in_site(scenario)
        self.gain_threshold = built_in.gain_threshold
        self.peak_gain = built_in.peak_gain
        points_m, normal, _ = self.probes()[-1]
        few = points_m[:: max(len(points_m) // 8, 1)]
        if not np.array_equal(self.facing_one_way(few, normal), self.facing_one_way(few, normal)):
            raise InputError(
                f"channel: {self._name} gives other gains each time for the same points, so no seed could fix an "
                "episode; make any random part depend on the position alone"
            )
        if scenario.max_cell_aps:
            self.max_cell_aps = scenario.max_cell_aps
            return
        # The search is slow. A function may read anything, so its answer is reused by the gains, and not by the name.
        key = built_in, hashlib.sha256(np.array(self.facing_one_way(points_m, normal)).tobytes()).digest()
        self.max_cell_aps = _largest_cells[key] = _largest_cells.get(key) or self.largest_cell()
        if len(_largest_cells) > 4:
            _largest_cells.pop(next(iter(_largest_cells)), None)
        if not self.max_cell_aps and scenario.gain_threshold is None:
            raise InputError(
                f"channel: no gain of {self._name} exceeds the default gain_threshold of {self.gain_threshold:.3g}, so "
                "nobody would have a cell; give gains in the units of channel_gains, or set a lower gain_threshold"
            )
        self.max_cell_aps = max(self.max_cell_aps, 1)

    def write_gains(self, receivers: Receivers, out: Gains) -> None:
        with _ONE_CALL_AT_A_TIME:
            result = self._function(self.scenario, receivers.positions_m.copy(), receivers.normals.copy())
            if (
                isinstance(result, Mapping)
                or not hasattr(result, "__len__")
                or getattr(result, "ndim", 3) != 3
                or len(result) != 2
            ):
                raise InputError(f"channel: {self._name} must return (los, nlos), each of shape (points, APs)")
            for part, values, target in zip(("los", "nlos"), result, out, strict=False):
                target[:] = finite_array(name := f"channel: the {part} gains of {self._name}", values, target.shape)
                require_within(name, target, 0, 1e30 * self.scenario.noise_gain)
