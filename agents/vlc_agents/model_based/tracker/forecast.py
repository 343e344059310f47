"""Samples of the present channel, given a late report.

Users walk on in a straight line. A device's sway, random blockage and hidden eavesdroppers cannot be predicted, so
they are drawn from their distributions. Bystanders are in no report, and are left out.
"""

from statistics import NormalDist

import numpy as np

from vlc_env import Observation, Scenario
from vlc_env.arrays import Floats, Floats32
from vlc_env.dynamics.tilt import POLAR_ANGLE_DEG, STEEPEST_DEG, sway_correlation, unit_normals
from vlc_env.physics.bodies import holder_positions_m, remove_shadowed
from vlc_env.simulation.site import build_site
from vlc_env.simulation.sites.base import Receivers

SAMPLES = 32
_ANGLES = 16  # distinct polar angles for each user, at equally likely quantiles


class Forecast:
    """One episode's forecasts. It remembers the last report, to tell how fast each user walks."""

    def __init__(self, scenario: Scenario, rng: np.random.Generator) -> None:
        self._scenario = scenario
        self._site = build_site(scenario)
        self._rng = rng
        self._aps_m = scenario.ap_xyz_m
        self._users = np.arange(scenario.n_users)
        angles = _ANGLES if scenario.tilt == "walking" else 1
        self._quantiles = np.array([NormalDist().inv_cdf((index + 0.5) / angles) for index in range(angles)])
        self._order = np.tile(np.arange(SAMPLES) % angles, (scenario.n_users, 1))
        self._last_positions_m: Floats | None = None
        self._step_m = np.zeros((scenario.n_users, 2))  # in one slot
        self._azimuth = np.full(scenario.n_users, np.nan)  # from each device to its holder, once that is known

    def sample(self, view: Observation) -> Floats:
        """Each cell's gains over the noise, (cells, listeners, cell APs, samples).

        The listeners are the users and then, if there are hidden eavesdroppers, the one who hears the cell best.
        """
        assert view.positions_m is not None and view.candidates is not None
        scenario = self._scenario
        age = min(int(view.slot), self._scenario.report_delay_slots)
        self._follow(view)
        positions_m = (view.positions_m + age * self._step_m).clip(0, scenario.room_m[:2])
        normals = self._normals(view, age)
        points_m = np.tile(positions_m, (len(normals), 1))
        los, nlos, _ = self._site.gains_at(Receivers(points_m, normals.reshape(-1, 3), moving=True))
        if scenario.bodies:
            holders_m = holder_positions_m(positions_m, self._azimuth)[np.isfinite(self._azimuth)]
            remove_shadowed(points_m, scenario.receiver_height_m, self._aps_m, holders_m, los)
        rows = self._rng.permuted(self._order, axis=1) * len(self._users) + self._users[:, None]  # (users, samples)
        unblocked = self._rng.random(rows.shape) < self._unblocked_chance(view, age)[:, None]
        aps = view.candidates.ravel()
        gains = nlos[:, aps][rows] + np.where(unblocked[..., None], los[:, aps][rows], 0)
        gains = gains.reshape(*rows.shape, *view.candidates.shape)
        if scenario.hidden_eavesdroppers:
            gains = np.concatenate([gains, self._loudest_hidden(view)[None]])
        gains *= (view.candidates >= 0) / scenario.noise_gain
        return np.ascontiguousarray(gains.transpose(2, 0, 3, 1))

    def _follow(self, view: Observation) -> None:
        assert view.positions_m is not None and view.normals is not None
        scenario = self._scenario
        leaning = view.normals[:, :2].any(axis=1, keepdims=True)
        if self._last_positions_m is not None and view.slot > scenario.report_delay_slots:
            self._step_m = view.positions_m - self._last_positions_m
        elif scenario.movement == "waypoint":  # the first report repeats, but a device leans against the way ahead
            lean = np.hypot(*view.normals[:, :2].T)[:, None] + 1e-30
            self._step_m = -view.normals[:, :2] / lean * scenario.speed_m_s * scenario.slot_duration_s
        backwards = np.where(leaning, view.normals[:, :2], -self._step_m)
        self._azimuth = np.where(backwards.any(axis=1), np.arctan2(backwards[:, 1], backwards[:, 0]), self._azimuth)
        self._last_positions_m = view.positions_m

    def _normals(self, view: Observation, age: int) -> Floats:
        """(angles, users, 3)."""
        assert view.normals is not None
        polar_deg = np.degrees(np.arctan2(np.hypot(*view.normals[:, :2].T), view.normals[:, 2]))[None]
        if self._scenario.tilt == "walking":
            mean, deviation = POLAR_ANGLE_DEG["walking"]
            memory = sway_correlation(age * self._scenario.slot_duration_s)
            spread = deviation * np.sqrt(1 - memory**2) * self._quantiles[:, None]
            polar_deg = mean + memory * (polar_deg - mean) + spread
        return unit_normals(
            *np.broadcast_arrays(np.radians(polar_deg.clip(0, STEEPEST_DEG)), np.nan_to_num(self._azimuth))
        )

    def _unblocked_chance(self, view: Observation, age: int) -> Floats:
        """Nothing is known of a user's own blockage model, so there the report stands."""
        scenario = self._scenario
        share = self._scenario.unblocked_probability
        memory = 1.0
        if scenario.blockage == "independent":
            memory = float(age == 0)
        elif scenario.blockage == "markov" and share > 0:
            memory = (1 - scenario.slot_duration_s / (scenario.blockage_duration_s * share)) ** age
        return share + memory * (view.unblocked - share)

    def _loudest_hidden(self, view: Observation) -> Floats32:
        """(samples, cells, cell APs)."""
        spots = self._rng.integers(len(self._site.listener_gains), size=(SAMPLES, self._scenario.hidden_eavesdroppers))
        gains = self._site.listener_gains[spots[..., None, None], view.candidates] * (view.candidates >= 0)  # type: ignore[operator]
        loudest = np.square(gains).sum(axis=-1, keepdims=True).argmax(axis=1, keepdims=True)
        return np.take_along_axis(gains, loudest, axis=1)[:, 0]
