"""Draws what a listener at each point of the floor would learn of one slot, with the jamming and without it."""

import copy
import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from vlc_agents.registry import factory_of
from vlc_env import InputError, Scenario
from vlc_env.arrays import Floats
from vlc_env.errors import whole_number
from vlc_env.physics.bodies import remove_shadowed
from vlc_env.physics.secrecy import eavesdropper_factors, jamming_leaks
from vlc_env.simulation.network import Network, held_aps, network_of, room_in_slot
from vlc_env.simulation.precoding import supply_precoders
from vlc_env.simulation.rooms import Rooms
from vlc_env.simulation.slot import open_slot
from vlc_experiments.benchmark.episode import play_slots, set_up
from vlc_experiments.files import replacing
from vlc_experiments.report.style import MBPS, house_style, new_figure, short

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


def leaks_at(rooms: Rooms, points_m: Floats) -> Leaks:
    """Theorem 1's term for an upright listener, in the slot that the one room has just played."""
    scenario, channels = rooms.scenario, room_in_slot(rooms, 0, int(rooms.slot[0]) - 1)
    los, nlos, _ = rooms.site.facing_one_way(points_m)
    if rooms.has_bodies:
        bodies_m = channels.bodies_m[0, channels.slot[0] % channels.bodies_m.shape[1]]
        remove_shadowed(points_m, scenario.receiver_height_m, scenario.ap_xyz_m, bodies_m, los)
    gains, leaks = (los + nlos) / scenario.noise_gain, Leaks(*np.zeros((3, len(points_m))))
    for cell in np.flatnonzero(rooms.scheduled[0]):
        aps, alpha = channels.serving[0, cell, : channels.cell_size[0, cell]], rooms.alpha[0, cell]
        places = np.flatnonzero(rooms.ap_user[0, aps] == cell) if rooms.agent_cells else np.arange(len(aps))
        heard = np.ascontiguousarray(gains[:, aps[places]])
        own = channels.reported_gains[0, cell, cell, int(rooms.reported_unblocked[0, cell]), places]
        amplitude = alpha * heard @ rooms.precoders[0, cell, places]
        jamming = (1 - alpha) ** 2 * jamming_leaks(own, heard)
        for learnt, power in zip(leaks, (jamming, 0 * jamming), strict=False):
            # Nobody can learn more of a message than its own user does.
            factor = eavesdropper_factors(amplitude, power).clip(max=rooms.received[0, cell])
            np.maximum(learnt, scenario.bandwidth_hz / 2 * np.log2(factor), out=learnt)
        leaks.jamming[:] += jamming / 3
    return leaks


def write_map(path: Path, scenario: Scenario, agent_name: str, seed: int, slot: int) -> None:
    if path.suffix.lower() != ".png":
        raise InputError(f"--out: {path} must end in .png")
    scenario.require_floor_plan("map")
    whole_number("--slot", slot, 1, scenario.episode_slots)
    recorder, env, agent = set_up(factory_of(agent_name), scenario, agent_name)
    for _ in play_slots(recorder, env, agent, seed, slot):
        pass
    rooms = recorder.get_wrapper_attr("core")("map").rooms
    if recorder.get_wrapper_attr("schedule_only"):
        rooms = _with_played_precoders(rooms)
    (length, width, _), network = scenario.room_m, network_of(rooms, 0, slot - 1)
    along_x, along_y = (max(round(side * math.sqrt(_POINTS / (length * width))), 2) for side in (length, width))
    points_m = rooms.site.floor_grid(along_x, along_y)
    leaks = Leaks._make(part.reshape(along_y, along_x) for part in leaks_at(rooms, points_m))
    with house_style():
        figure, panels = new_figure(1, 2, size=(4.6, 1.7 + 4.3 * min(max(width / length, 0.3), 1.4)), sharey=True)
        colours = {"cmap": "OrRd", "vmin": 0, "vmax": max(leaks.without_jamming_bps.max() * MBPS, 1)}
        for axes, learnt, title in zip(panels, leaks, ("As sent", "The same signals with no jamming"), strict=False):
            image = axes.imshow(learnt * MBPS, origin="lower", extent=(0, length, 0, width), **colours)
            _mark(axes, scenario, rooms, network, with_jamming=axes is panels[0])
            axes.set(title=title, xlabel="x (m)")
        handles: dict[str, Any] = {name: Line2D([], [], **look) for name, look in _LOOKS.items()}
        if leaks.jamming.max() > 10:
            x, y = points_m[:along_x, 0], points_m[::along_x, 1]
            panels[0].contour(x, y, leaks.jamming, [10], colors="#009e73", linewidths=0.7, zorder=1)
            handles["jamming 10 dB above the noise"] = Patch(fill=False, edgecolor="#009e73")
        if not scenario.hidden_eavesdroppers:
            del handles["hidden listener"]
        if not rooms.has_bodies:
            del handles["body"]
        panels[0].set(ylabel="y (m)")
        figure.colorbar(image, ax=panels, shrink=0.8, label="What a listener learns of a user's message (Mbit/s)")
        figure.legend(handles.values(), handles, loc="outside lower center", ncols=4)
        figure.suptitle(f"{short(agent_name)}, seed {seed}, slot {slot}")
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as file:
            figure.savefig(file, format="png", dpi=120)


def _with_played_precoders(rooms: Rooms) -> Rooms:
    """The scheduling environments have already chosen the next slot's precoders, so choose the last slot's again."""
    earlier = copy.deepcopy(rooms)
    earlier.slot -= 1
    open_slot(earlier)
    supply_precoders(earlier)
    rooms.alpha[:], rooms.precoders[:] = earlier.alpha, earlier.precoders
    return rooms


def _mark(axes: Axes, scenario: Scenario, rooms: Rooms, network: Network, with_jamming: bool) -> None:
    aps, served = scenario.ap_xyz_m[:, :2], rooms.scheduled[0] & (rooms.agent_cells | (rooms.received[0] > 1))
    held = held_aps(network, served, rooms.ap_user[0] if rooms.agent_cells else None)
    axes.plot(*aps.T, **_LOOKS["AP"])
    for user, (x, y) in enumerate(network.positions_m):
        cell = aps[held[user]]
        for ap in cell:
            axes.plot([x, ap[0]], [y, ap[1]], **_LOOKS["its cell"])
        if with_jamming and len(cell) > 1 and rooms.alpha[0, user] < _JAMMING_SHOWN:
            axes.plot(*cell.T, **_LOOKS["AP that jams"])
        axes.plot(x, y, clip_on=False, zorder=4, **_LOOKS["served user" if served[user] else "other user"])
        axes.text(x, y, str(user), color="white", ha="center", va="center_baseline", fontsize=7, zorder=5)
    axes.plot(*network.hidden_positions_m.T, zorder=6, **_LOOKS["hidden listener"])
    axes.plot(*network.body_positions_m.T, zorder=3, **_LOOKS["body"])
    axes.spines[:].set_visible(True)
    axes.grid(False)
