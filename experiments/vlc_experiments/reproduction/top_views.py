"""The room from above: cells, the interference graph, and who transmits."""

from typing import Any

import gymnasium as gym
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from vlc_env import Scenario
from vlc_env.arrays import Bools
from vlc_env.simulation.network import Network
from vlc_experiments.reproduction.experiment import Budget, Claim, Output
from vlc_experiments.style import new_figure

_FIRST_SHOWN_SLOT = 20
_LOOKS: dict[str, dict[str, Any]] = {
    "AP": {"marker": "s", "linestyle": "", "color": "#cccccc", "markersize": 3},
    "cell": {"color": "#56b4e9", "linewidth": 1.2},
    "conflict": {"color": "#d55e00", "linewidth": 1.5},
    "user with a cell": {"marker": "o", "linestyle": "", "color": "#0072b2", "markersize": 11},
    "waiting user": {"marker": "o", "linestyle": "", "color": "#888888", "markersize": 11},
}


def _draw(axes: Axes, scenario: Scenario, network: Network, active: Bools, title: str) -> None:
    aps = scenario.ap_xyz_m[:, :2]
    users = network.positions_m
    axes.plot(*aps.T, **_LOOKS["AP"])
    for user, ap in np.argwhere(network.cells & active[:, None]):
        axes.plot(*np.transpose([users[user], aps[ap]]), **_LOOKS["cell"])
    for pair in np.argwhere(np.triu(network.conflicts) & active.all()):
        axes.plot(*users[pair].T, **_LOOKS["conflict"])
    for user, position in enumerate(users):
        axes.plot(*position, clip_on=False, **_LOOKS["user with a cell" if active[user] else "waiting user"])
        axes.text(position[0], position[1], str(user), color="white", ha="center", va="center_baseline", fontsize=8)
    axes.set(
        xlim=(0, scenario.room_m[0]),
        ylim=(0, scenario.room_m[1]),
        aspect=1,
        title=title,
        xlabel="x (m)",
        ylabel="y (m)",
    )
    axes.spines[:].set_visible(True)
    axes.grid(False)


def cells(budget: Budget) -> Output:
    results = budget.play(["lyapunov"], ("scheduled",), share=0.2)
    scenario = results.study.scenario
    schedules = results.column(0, "lyapunov", "scheduled") > 0
    env: Any = gym.make("SecureVLC-v0").unwrapped
    figure, panels = new_figure(2, 3, size=(3.1, 3.1))
    data: list[dict[str, Any]] = []
    shared_aps = 0
    for seed, schedule in enumerate(schedules):
        env.reset(seed=seed)
        network = env.network
        shared_aps += int((schedule.astype(int) @ network.cells > 1).sum())
        if seed >= 2:
            continue
        _draw(panels[3 * seed], scenario, network, np.ones(scenario.n_users, bool), f"Seed {seed}: cells and conflicts")
        changed = (schedule[_FIRST_SHOWN_SLOT:] != schedule[_FIRST_SHOWN_SLOT]).sum(axis=1)
        shown = _FIRST_SHOWN_SLOT, _FIRST_SHOWN_SLOT + int(changed.argmax())  # and the slot least like it
        for axes, slot in zip(panels[3 * seed + 1 :], shown, strict=False):
            _draw(axes, scenario, network, schedule[slot], f"Seed {seed}: slot {slot}")
        for user, (x, y) in enumerate(network.positions_m):
            lists = {"aps": network.cells[user], "conflicts": network.conflicts[user]}
            row = {"seed": seed, "user": user, "x_m": x, "y_m": y}
            row |= {key: " ".join(map(str, np.flatnonzero(mask))) for key, mask in lists.items()}
            data.extend(row | {"slot": slot, "scheduled": int(schedule[slot, user])} for slot in shown)
    figure.legend([Line2D([], [], **style) for style in _LOOKS.values()], list(_LOOKS), loc="outside right upper")
    measured = f"an AP served two users {shared_aps} times in {schedules[..., 0].size:,} slots"
    return Output(figure, data, [Claim("Users who may interfere get different slots", measured, shared_aps == 0)])
