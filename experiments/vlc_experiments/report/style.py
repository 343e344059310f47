"""One look for every chart, and one colour and marker for each agent."""

import zlib
from collections.abc import Iterable
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from vlc_agents.registry import AGENTS

# Okabe and Ito's colour-blind-safe colours, then Paul Tol's. There are many, so markers differ as well.
_COLOURS = (
    *("#0072b2", "#e69f00", "#56b4e9", "#d55e00", "#009e73", "#999999"),
    *("#999933", "#332288", "#000000", "#cc79a7", "#882255", "#44aa99"),
    *("#6699cc", "#997700", "#994455", "#004488", "#ee3377"),
    *("#33bbee", "#ee7733", "#225522", "#aa3377", "#555555", "#cc3311"),
)
_MARKERS = "ov^<>xPsD*hp+12Xdov^sD*"
_USERS_COLOURS, _USERS_MARKERS = ("#aa4499", "#117733", "#cc6677", "#ddcc77", "#664400"), "8H34"
# For things that are not agents.
SHADES = ("#332288", "#cc6677", "#117733", "#ddaa33", "#88ccee", "#aa4499")
MBPS = 1e-6

_SETTINGS: Any = {
    "text.parse_math": False,  # an agent's name may hold dollar signs
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e6e6e6",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "font.size": 9.5,
    "axes.titlesize": 10,
    "legend.frameon": False,
    "lines.markersize": 5,
}


def house_style() -> Any:
    """A context in which to draw and save."""
    return matplotlib.rc_context(_SETTINGS)


def look(agent: str) -> dict[str, Any]:
    """An agent's colour and marker, which depend on its name alone."""
    if agent in AGENTS:
        index = list(AGENTS).index(agent)
        return {"color": _COLOURS[index % len(_COLOURS)], "marker": _MARKERS[index % len(_MARKERS)]}
    code = zlib.crc32(agent.encode())
    return {"color": _USERS_COLOURS[code % len(_USERS_COLOURS)], "marker": _USERS_MARKERS[code % len(_USERS_MARKERS)]}


def new_figure(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (4.6, 3.4), **shared: Any
) -> tuple[Figure, list[Axes]]:
    """A figure of panels of that size, with room for a legend on the right."""
    figure = Figure(figsize=(size[0] * columns + 1.4, size[1] * rows), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False, **shared).flat)


def agent_legend(figure: Figure, agents: Iterable[str]) -> None:
    names = list(agents)
    figure.legend(
        [Line2D([], [], **look(name)) for name in names],
        [f" {short(name)}" for name in names],
        loc="outside right upper",
    )


def short(name: str) -> str:
    if name == "ppo-full":
        return "ppo-full (imitation)"
    return name if len(name) <= 28 else f"…{name[-27:]}"


def log_scale(axes: Axes, which: str) -> None:
    """A log axis with plain numbers, since the usual labels are typeset as mathematics."""
    getattr(axes, f"set_{which}scale")("log")
    axis = getattr(axes, f"{which}axis")
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("")
