"""The suite at a glance."""

import numpy as np
from matplotlib.figure import Figure

from vlc_experiments.files import Row
from vlc_experiments.style import new_figure, short


def grid(rows: list[Row], tasks: list[str]) -> Figure:
    columns = ["score", *tasks]
    shares = 100 * np.array([[row[name] for name in columns] for row in rows])
    figure, (axes,) = new_figure(size=(7.4, 0.7 + 0.3 * len(rows)))
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=100, aspect="auto")
    for (row, column), share in np.ndenumerate(shares):
        weight = "bold" if share == np.nan_to_num(shares[:, column]).max() > 0 else "normal"
        axes.text(
            column,
            row,
            "n/a" if np.isnan(share) else f"{share:.0f}",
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
