"""One look for every chart, and one colour and marker for each agent."""

import functools
import itertools
import zlib
from collections.abc import Iterable
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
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
_USERS_COLOURS, _USERS_MARKERS = ("#aa4499", "#117733", "#cc6677", "#5d3a9b", "#664400"), "*Xhp8H<>dPD^vso"
_DASHES = ("-", "--", "-.", ":", (0, (6, 1.5, 1, 1.5, 1, 1.5)), (0, (8, 2)))
# For things that are not agents.
SHADES = ("#332288", "#cc6677", "#117733", "#ddaa33", "#88ccee", "#aa4499")
MBPS = 1e-6
COLUMN_WIDTH_IN = 3.5  # of an IEEE page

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


_PRINT_SETTINGS: Any = {"font.size": 8, "axes.titlesize": 8, "lines.markersize": 4, "lines.linewidth": 1.1}
_EMBEDDED_FONTS: Any = {"pdf.fonttype": 42, "ps.fonttype": 42}  # TrueType, since IEEE's checker rejects Type 3


def house_style(for_print: bool = False) -> Any:
    """A context in which to draw. Matplotlib's own settings are back afterwards."""
    return matplotlib.rc_context(_SETTINGS | _PRINT_SETTINGS if for_print else _SETTINGS)


def embed_fonts(figure: Any) -> None:
    """Make this figure's own `savefig` write no Type 3 font, whatever Matplotlib's settings are by then."""
    if "savefig" not in vars(figure):
        figure.savefig = functools.partial(_save, figure)


def _save(figure: Figure, fname: Any, **options: Any) -> None:
    # `PdfPages` writes its fonts when it is closed, by the settings of that moment, and they must agree with these.
    with matplotlib.rc_context({} if isinstance(fname, PdfPages) else _EMBEDDED_FONTS):
        type(figure).savefig(figure, fname, **options)


def look(agent: str) -> dict[str, Any]:
    """An agent's colour and marker, which depend on its name alone."""
    if agent in AGENTS:
        index = list(AGENTS).index(agent)
        return {"color": _COLOURS[index % len(_COLOURS)], "marker": _MARKERS[index % len(_MARKERS)]}
    code = zlib.crc32(agent.encode(errors="replace"))
    return {"color": _USERS_COLOURS[code % len(_USERS_COLOURS)], "marker": _USERS_MARKERS[code % len(_USERS_MARKERS)]}


def looks(names: Iterable[str]) -> dict[str, dict[str, Any]]:
    """`look` for lines that share a chart. Dashes, and markers that differ, also tell them apart in grey."""
    styles: dict[str, Any] = {
        name: look(name) | {"linestyle": dashes} for name, dashes in zip(names, itertools.cycle(_DASHES))
    }
    for part, choices in (("marker", _USERS_MARKERS), ("color", _USERS_COLOURS + _COLOURS)):
        used: set[str] = set()
        for name in sorted(styles, key=lambda name: name not in AGENTS):  # a built-in agent keeps its own
            if styles[name][part] in used:
                styles[name][part] = next((each for each in choices if each not in used), styles[name][part])
            used.add(styles[name][part])
    return styles


def new_figure(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (4.6, 3.4), **shared: Any
) -> tuple[Figure, list[Axes]]:
    """A figure of panels of that size, with room for a legend on the right."""
    figure = Figure(figsize=(size[0] * columns + 1.4, size[1] * rows), layout="constrained")
    embed_fonts(figure)
    return figure, list(figure.subplots(rows, columns, squeeze=False, **shared).flat)


def agent_legend(figure: Figure, agents: Iterable[str], **overrides: Any) -> None:
    styles = looks(agents)
    figure.legend(
        [Line2D([], [], **each | overrides) for each in styles.values()],
        list(map(legend_text, styles)),
        loc="outside right upper",
    )


def legend_text(name: str) -> str:
    """Matplotlib leaves a label that starts with an underscore out of a legend."""
    return f" {short(name)}" if name.startswith("_") else short(name)


def short(name: str, longest: int = 36) -> str:
    if name == "ppo-full":
        return "ppo-full (imitation)"
    return name if len(name) <= longest else f"…{name[1 - longest :]}"


def log_scale(axes: Axes, which: str) -> None:
    """A log axis with plain numbers, since the usual labels are typeset as mathematics."""
    getattr(axes, f"set_{which}scale")("log")
    axis = getattr(axes, f"{which}axis")
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("")
