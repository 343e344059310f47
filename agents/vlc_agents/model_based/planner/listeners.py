"""Where unseen listeners may stand, as a weighted sample for each cell.

An observation does not say which APs a cell has. An unblocked user's gains are a fingerprint of where it stands,
so the cell is taken from the spot on the floor whose gains match best.
"""

import functools
from typing import Any

import numpy as np

from vlc_env import Observation, Scenario
from vlc_env.arrays import Floats, Floats32
from vlc_env.simulation.site import build_site
from vlc_env.simulation.sites.base import Site

SAMPLES = 160


@functools.lru_cache(maxsize=32)
def _fingerprints(site: Site, size: int) -> tuple[Any, Floats32, Floats]:
    """At each spot, the `size` strongest APs in ascending index, their gains, and a doubt that settles near ties.

    A spot is doubted if it hears one more AP well. On a grid many spots look alike, and the central ones are typical.
    """
    gains = site.listener_gains
    spots_m = site.listener_spots_m
    ranked = np.argpartition(-gains, min(size, gains.shape[1] - 1), axis=1)
    aps = np.sort(ranked[:, :size], axis=1)
    unused = np.take_along_axis(gains, ranked[:, size : size + 1], axis=1)
    off_centre = np.square(spots_m / spots_m.mean(axis=0) - 1).sum(axis=1)
    doubt = 0.1 * np.square(unused).sum(axis=1) + off_centre * (0.01 * site.peak_gain) ** 2
    return aps, np.take_along_axis(gains, aps, axis=1).T.copy(), doubt


@functools.lru_cache(maxsize=8_192)
def sample_listeners(site: Site, aps: tuple[int, ...], noise_gain: float) -> tuple[Floats, Floats]:
    """Spots' gains over the noise, and the share of the floor that each stands for. Loud spots are favoured."""
    gains = site.listener_gains[:, aps] / noise_gain
    loudness = np.log1p(np.square(gains).sum(axis=1, dtype=np.float64)) ** 2 + 1e-9
    order = np.lexsort([gains.argmax(axis=1), (gains > gains.max() / 20) @ (2.0 ** np.arange(len(aps)))])
    running = loudness[order].cumsum()
    picked = order[np.searchsorted(running, (np.arange(SAMPLES) + 0.5) / SAMPLES * running[-1])]
    shares = running[-1] / (SAMPLES * len(gains) * loudness[picked])
    return gains[picked], shares / max(shares.sum(), 1.0)


class UnseenListeners:
    """One episode's samples: `gains` (users, samples, cell APs) and `shares` (users, samples)."""

    def __init__(self, scenario: Scenario) -> None:
        self._site = build_site(scenario)
        self._noise_gain = scenario.noise_gain
        count = SAMPLES if scenario.hidden_eavesdroppers else 0
        self.gains = np.zeros((scenario.n_users, count, self._site.max_cell_aps))
        self.shares = np.zeros((scenario.n_users, count))
        self._located = np.full((scenario.n_users, self._site.max_cell_aps), -1.0)

    def update(self, view: Observation) -> None:
        if not self.shares.size:
            return
        assert view.channel is not None
        # A blocked user's gains say little, so it is placed only if it has never been seen unblocked.
        news = (view.channel != self._located).any(axis=1) & (view.unblocked | (self._located[:, 0] < 0))
        for user in np.flatnonzero(news & (view.cell_size > 0)):
            size = min(int(view.cell_size[user]), self._site.scenario.n_aps)
            self._located[user] = view.channel[user]
            aps, gains, doubt = _fingerprints(self._site, size)
            spot = (np.square(gains - view.channel[user, :size, None].astype(np.float32)).sum(axis=0) + doubt).argmin()
            self.gains[user] = 0.0
            self.gains[user, :, :size], self.shares[user] = sample_listeners(
                self._site, tuple(aps[spot]), self._noise_gain
            )
