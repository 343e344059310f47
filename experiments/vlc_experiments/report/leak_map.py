"""Draws what a listener at each point of the floor would learn of one slot, with the jamming and without it."""

import itertools
import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from vlc_env import InputError, Scenario, Slot
from vlc_env.arrays import Floats
from vlc_env.errors import whole_number
from vlc_env.physics.secrecy import VARIANCE
from vlc_env.simulation.record import overheard_bps
from vlc_env.simulation.site import build_site
from vlc_experiments.benchmark.watching import episodes_of, one_agent
from vlc_experiments.episode.listeners import signals_by_slot
from vlc_experiments.files import replacing
from vlc_experiments.style import MBPS, new_figure, short, style_for_files

_POINTS = 30_000
_JAMMING_SHOWN = 0.95  # a cell is marked as jamming below this power split
_LOOKS: dict[str, dict[str, Any]] = {
    "served user": {"marker": "o", "linestyle": "", "markersize": 11, "color": "#0072b2", "markeredgecolor": "white"},
    "other user": {"marker": "o", "linestyle": "", "markersize": 11, "color": "#777777", "markeredgecolor": "white"},
    "its cell": {"color": "#0072b2", "linewidth": 1},
    "AP": {"marker": "s", "linestyle": "", "markersize": 2.5, "color": "#999999"},
    "AP that jams": {
        "marker": "*",
        "linestyle": "",
        "markersize": 9,
        "color": "#009e73",
        "markeredgecolor": "black",
        "markeredgewidth": 0.4,
    },
    "body": {"marker": "o", "linestyle": "", "markersize": 5, "color": "#882255"},
    "hidden listener": {"marker": "X", "linestyle": "", "markersize": 9, "color": "black", "markeredgecolor": "white"},
}


class Leaks(NamedTuple):
    """For each point, the most that a listener learns of any one user's message, in bit/s; and the jamming there."""

    with_jamming_bps: Floats
    without_jamming_bps: Floats
    jamming: Floats  # its variance over the noise's


def leaks_at(record: Slot, row: int, points_m: Floats) -> Leaks:
    """Theorem 1's term for an upright listener, in one slot of a record."""
    scenario = record.scenario
    amplitudes, jamming = next(itertools.islice(signals_by_slot(record, points_m, {}), row, None))
    # Nobody can learn more of a message than its own user does.
    with_jamming, without_jamming = (
        np.minimum(overheard_bps(scenario, amplitudes, power), record.receiver_rate_bps[row, :, None]).max(axis=0)
        for power in (jamming, np.zeros_like(jamming))
    )
    return Leaks(with_jamming, without_jamming, VARIANCE * jamming.sum(axis=0))


def write_map(path: Path, scenario: Scenario, agent_name: str, seed: int, slot: int) -> None:
    if (kind := path.suffix.lower().removeprefix(".")) not in ("png", "pdf"):
        raise InputError(f"--out: {path} must end in .png or .pdf")
    scenario.require_floor_plan("map")
    whole_number("--slot", slot, 1, scenario.episode_slots)
    (record,) = episodes_of(one_agent(agent_name), scenario, seed, only_slot=slot)
    length, width, _ = scenario.room_m
    along_x, along_y = (max(round(side * math.sqrt(_POINTS / (length * width))), 2) for side in (length, width))
    points_m = build_site(scenario).floor_grid(along_x, along_y)
    leaks = Leaks._make(part.reshape(along_y, along_x) for part in leaks_at(record, 0, points_m))
    with style_for_files():
        figure, panels = new_figure(1, 2, size=(4.6, 1.7 + 4.3 * min(max(width / length, 0.3), 1.4)), sharey=True)
        colours = {"cmap": "OrRd", "vmin": 0, "vmax": max(leaks.without_jamming_bps.max() * MBPS, 1)}
        for axes, learnt, title in zip(panels, leaks, ("As sent", "The same signals with no jamming"), strict=False):
            image = axes.imshow(learnt * MBPS, origin="lower", extent=(0, length, 0, width), **colours)
            _mark(axes, record, with_jamming=axes is panels[0])
            axes.set(title=title, xlabel="x (m)")
        handles: dict[str, Any] = {name: Line2D([], [], **look) for name, look in _LOOKS.items()}
        if leaks.jamming.max() > 10:
            x = points_m[:along_x, 0]
            y = points_m[::along_x, 1]
            panels[0].contour(x, y, leaks.jamming, [10], colors="#009e73", linewidths=0.7, zorder=1)
            handles["jamming 10 dB above the noise"] = Patch(fill=False, edgecolor="#009e73")
        if not scenario.hidden_eavesdroppers:
            del handles["hidden listener"]
        if not record.bodies_m.size:
            del handles["body"]
        panels[0].set(ylabel="y (m)")
        figure.colorbar(image, ax=panels, shrink=0.8, label="What a listener learns of a user's message (Mbit/s)")
        figure.legend(handles.values(), handles, loc="outside lower center", ncols=4)
        figure.suptitle(f"{short(agent_name)}, seed {seed}, slot {slot}")
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as file:
            figure.savefig(file, format=kind, dpi=120)


def _mark(axes: Axes, record: Slot, with_jamming: bool) -> None:
    """The record has one slot."""
    aps = record.scenario.ap_xyz_m[:, :2]
    (held,) = record.cells
    (alpha,) = record.alpha
    served = record.receiver_rate_bps[0] > 0
    axes.plot(*aps.T, **_LOOKS["AP"])
    for user, (x, y) in enumerate(record.positions_m[0]):
        cell = aps[held[user] & served[user]]
        for ap in cell:
            axes.plot([x, ap[0]], [y, ap[1]], **_LOOKS["its cell"])
        if with_jamming and len(cell) > 1 and alpha[user] < _JAMMING_SHOWN:
            axes.plot(*cell.T, **_LOOKS["AP that jams"])
        axes.plot(x, y, clip_on=False, zorder=4, **_LOOKS["served user" if served[user] else "other user"])
        axes.text(x, y, str(user), color="white", ha="center", va="center_baseline", fontsize=7, zorder=5)
    axes.plot(*record.hidden_positions_m[0].T, zorder=6, **_LOOKS["hidden listener"])
    axes.plot(*record.bodies_m[0].T, zorder=3, **_LOOKS["body"])
    axes.spines[:].set_visible(True)
    axes.grid(False)
