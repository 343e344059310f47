"""One look for every chart, and one colour and marker for each agent."""

import functools
import io
import itertools
import math
import textwrap
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from vlc_agents.registry import AGENTS
from vlc_env import InputError
from vlc_experiments.latex import latex_text

_BLACK = "#000000"  # only `planner` takes it, since lines of reference are dark too
# Okabe and Ito's colour-blind-safe colours, and Paul Tol's. The agents that are compared most have those that differ
# most. The others take theirs in turn, and their markers differ as well.
_OWN_COLOURS = {
    **{"lyapunov": "#0072b2", "mr": "#e69f00", "pf": "#009e73", "mr-an": "#d55e00", "pf-an": "#cc79a7"},
    **{"planner": _BLACK, "lyapunov-tuned": "#66ddee", "esr": "#882255", "ppo-delay": "#999933"},
}
_OTHER_COLOURS = ("#aa4499", "#117733", "#cc6677", "#5d3a9b", "#664400", "#44aa99", "#ee3377", "#332288", "#cc3311")
_MARKERS = "ov^<>xPsD*hp+12Xdov^sD*h"
_USERS_MARKERS = "*Xhp8H<>dPD^vso"
_DASHES = ("-", "--", "-.", ":", (0, (6, 1.5, 1, 1.5, 1, 1.5)), (0, (8, 2)))
_CLEARLY_APART = 0.35  # of two colours, as a distance in the unit cube of red, green and blue
# For things that are not agents.
SHADES = ("#332288", "#cc6677", "#117733", "#ddaa33", "#88ccee", "#aa4499")
MBPS = 1e-6
_COLUMN_WIDTH_IN = 3.5  # of an IEEE page
_PLOT_HEIGHT_IN, _LEGEND_ROW_IN, _LETTER_IN, _HANDLE_IN = 2.55, 0.165, 0.058, 0.42
_LETTERS_IN_A_LEGEND = 46

_SETTINGS: Any = {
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
    """A context in which to draw a figure for the user. Matplotlib's own settings are back afterwards."""
    return matplotlib.rc_context(_SETTINGS | _PRINT_SETTINGS if for_print else _SETTINGS)


def style_for_files() -> Any:
    """The same for the figures that we save ourselves, which must not depend on a LaTeX installation."""
    return matplotlib.rc_context(_SETTINGS | {"text.usetex": False})


def literal(text: str) -> str:
    """Text that Matplotlib prints as it is, whether it sets text itself or through LaTeX."""
    if matplotlib.rcParams["text.usetex"]:
        return "\n".join(map(latex_text, text.split("\n")))
    return text.replace("$", r"\$") if matplotlib.rcParams["text.parse_math"] else text


class _Figure(Figure):
    """A notebook shows a plain `Figure` only once pyplot has been used."""

    def _repr_png_(self) -> bytes:
        self.savefig(png := io.BytesIO(), format="png")
        return png.getvalue()


def _blank_figure(size_in: tuple[float, float], **options: Any) -> Figure:
    figure = _Figure(size_in, layout="constrained", **options)
    _embed_fonts(figure)
    return figure


def _embed_fonts(figure: Any) -> None:
    """Make this figure's own `savefig` write no Type 3 font, whatever Matplotlib's settings are by then."""
    if "savefig" not in vars(figure):
        figure.savefig = functools.partial(_save, figure)


def _save(figure: Figure, fname: Any, **options: Any) -> None:
    # `PdfPages` writes its fonts when it is closed, by the settings of that moment, and they must agree with these.
    with matplotlib.rc_context({} if isinstance(fname, PdfPages) else _EMBEDDED_FONTS):
        type(figure).savefig(figure, fname, **options)


def new_figure(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (4.6, 3.4), **shared: Any
) -> tuple[Figure, list[Axes]]:
    """A figure of panels of that size, with room for a legend on the right."""
    figure = _blank_figure((size[0] * columns + 1.4, size[1] * rows))
    return figure, list(figure.subplots(rows, columns, squeeze=False, **shared).flat)


@contextmanager
def chart(axes: Axes | None = None) -> Iterator[Axes]:
    """A new figure as wide as a column, with its legend above; or the user's axes, with the legend inside."""
    if axes is not None:
        if not isinstance(axes, Axes):
            raise InputError(f"ax: must be one Matplotlib Axes, not {type(axes).__name__}")
        _embed_fonts(figure_of(axes))
        with house_style():
            yield axes
            axes.legend(fontsize="small", handlelength=2.6)
        return
    with house_style(for_print=True):
        figure = _blank_figure((_COLUMN_WIDTH_IN, _PLOT_HEIGHT_IN), dpi=150)
        axes = figure.subplots()
        yield axes
        axes.tick_params(labelsize=8)  # ticks that are made later would take the settings of that moment
        _add_legend_above(figure, axes)


def _add_legend_above(figure: Figure, axes: Axes) -> None:
    _, labels = axes.get_legend_handles_labels()
    lines = [line for label in labels for line in label.split("\n")]
    if not lines:
        return
    widest_in = _HANDLE_IN + _LETTER_IN * max(map(len, lines))
    columns = max(int((_COLUMN_WIDTH_IN - 0.1) / widest_in), 1)
    figure.set_figheight(_PLOT_HEIGHT_IN + _LEGEND_ROW_IN * math.ceil(len(lines) / columns))
    spacing = {"handlelength": 2.6, "columnspacing": 1, "handletextpad": 0.5, "labelspacing": 0.35}
    figure.legend(loc="outside upper center", ncols=columns, **spacing)


def figure_of(axes: Axes) -> Any:
    return axes.get_figure(root=True)


def draw_band(axes: Axes, x: Any, low: Any, high: Any, colour: str, **options: Any) -> None:
    """EPS has no transparency. So a band is pale and lies beneath all else, and its edges show through other bands."""

    def paled(share: float) -> tuple[float, ...]:
        return tuple(1 - share * (1 - part) for part in to_rgb(colour))

    axes.fill_between(x, low, high, facecolor=paled(0.14), linewidth=0, zorder=0.3, **options)
    axes.fill_between(x, low, high, facecolor="none", edgecolor=paled(0.3), linewidth=0.4, zorder=0.4, **options)


def look(agent: str) -> dict[str, Any]:
    """An agent's colour and marker, which depend on its name alone."""
    if agent in AGENTS:
        index = list(AGENTS).index(agent)
        marker = _MARKERS[index % len(_MARKERS)]
    else:
        index = zlib.crc32(agent.encode(errors="replace"))
        marker = _USERS_MARKERS[index % len(_USERS_MARKERS)]
    return {"color": _OWN_COLOURS.get(agent, _OTHER_COLOURS[index % len(_OTHER_COLOURS)]), "marker": marker}


def _distance_to(colours: list[str], colour: str) -> float:
    return min((float(np.linalg.norm(np.subtract(to_rgb(colour), to_rgb(each)))) for each in colours), default=np.inf)


def looks(names: Iterable[str]) -> dict[str, dict[str, Any]]:
    """`look` for lines that share a chart, changed where two would be alike. Dashes also tell them apart in grey."""
    styles: dict[str, Any] = {
        name: look(name) | {"linestyle": dashes} for name, dashes in zip(names, itertools.cycle(_DASHES))
    }
    colours: list[str] = []
    markers: set[str] = set()
    for name in sorted(styles, key=lambda name: (name not in _OWN_COLOURS, name not in AGENTS)):
        style = styles[name]
        if name not in _OWN_COLOURS and _distance_to(colours, style["color"]) < _CLEARLY_APART:
            choices = [each for each in (*_OTHER_COLOURS, *_OWN_COLOURS.values(), *SHADES) if each != _BLACK]
            style["color"] = max(choices, key=functools.partial(_distance_to, colours))
        if style["marker"] in markers:
            style["marker"] = next((each for each in _USERS_MARKERS if each not in markers), style["marker"])
        colours.append(style["color"])
        markers.add(style["marker"])
    return styles


def agent_legend(figure: Figure, agents: Iterable[str], **overrides: Any) -> None:
    styles = looks(agents)
    figure.legend(
        [Line2D([], [], **each | overrides) for each in styles.values()],
        list(map(legend_text, styles)),
        loc="outside right upper",
    )


def legend_text(name: str) -> str:
    """A long name is folded, and never cut. Matplotlib would leave out a label that starts with an underscore."""
    lines = textwrap.wrap(name, _LETTERS_IN_A_LEGEND, break_on_hyphens=False)
    text = literal("\n".join(lines))
    return f" {text}" if text.startswith("_") else text


def short(name: str, longest: int = 36) -> str:
    """For a title or a tick, where a name has one line."""
    return literal(name if len(name) <= longest else f"…{name[1 - longest :]}")


def log_scale(axes: Axes, which: str) -> None:
    """A log axis with plain numbers."""
    getattr(axes, f"set_{which}scale")("log")
    axis = getattr(axes, f"{which}axis")
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("")
