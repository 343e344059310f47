"""The suite at a glance."""

import numpy as np
from matplotlib.figure import Figure

from vlc_env import load_scenario
from vlc_experiments.bound.validity import why_no_bound
from vlc_experiments.files import Row
from vlc_experiments.style import MBPS, SHADES, new_figure, short


def grid(rows: list[Row], tasks: list[str]) -> Figure:
    columns = ["score", *tasks]
    shares = 100 * np.array([[row[name] for name in columns] for row in rows])
    figure, (axes,) = new_figure(size=(6.4, 0.7 + 0.3 * len(rows)))
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=100, aspect="auto")
    for (row, column), share in np.ndenumerate(shares):
        weight = "bold" if share == shares[:, column].max() > 0 else "normal"
        axes.text(
            column,
            row,
            f"{share:.0f}",
            ha="center",
            va="center",
            color="white" if share > 60 else "black",
            weight=weight,
        )
    axes.axvline(0.5, color="white", linewidth=4)
    axes.set_xticks(range(len(columns)), columns)
    axes.set_yticks(range(len(rows)), [short(row["agent"]) for row in rows])
    axes.tick_params(length=0, labeltop=True, labelbottom=False)
    axes.spines[:].set_visible(False)
    axes.grid(False)
    return figure


def headroom(rows: list[Row], ceilings_bps: dict[str, float]) -> Figure:
    figure, (axes,) = new_figure(size=(6.4, 3.2))
    tasks = list(ceilings_bps)
    ceilings = np.array(list(ceilings_bps.values())) * MBPS
    best = [max(rows, key=lambda row: row[task]) for task in tasks]
    shares = np.array([row[task] for row, task in zip(best, tasks, strict=True)])
    eased = np.array([bool(why_no_bound(load_scenario(task))) for task in tasks])
    axes.barh(tasks, shares * ceilings, color=SHADES[0], label="best agent", zorder=3)
    axes.barh(tasks, ceilings * ~eased, color="#bbbbbb", label="ceiling, with foresight")
    label = "ceiling of an easier task: may be out of reach"
    axes.barh(tasks, ceilings * eased, color="white", edgecolor="#999999", hatch="////", linewidth=0.6, label=label)
    for place, (row, share, ceiling) in enumerate(zip(best, shares, ceilings, strict=True)):
        words = f" {short(row['agent'])}: {share:.0%}" if share else " nobody scores"
        axes.text(max(share, 1) * ceiling, place, words, va="center")
    axes.invert_yaxis()
    axes.set(xlabel="Guaranteed ESR per user (Mbit/s)", xlim=(0, 1.45 * (ceilings * shares.clip(1)).max()))
    axes.grid(False, axis="y")
    figure.legend(loc="outside upper center", ncols=3)
    return figure
