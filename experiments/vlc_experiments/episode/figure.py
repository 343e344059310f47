"""Draws an episode: over time, and as its users' delay tails."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from vlc_env import Scenario, Slot
from vlc_env.arrays import Bools, Floats
from vlc_env.physics.delay import promised_tail
from vlc_env.simulation.guarantees import guarantees_met
from vlc_experiments.style import MBPS, chart, figure_of, house_style, literal, log_scale, new_figure, short

_MOST_IN_A_LEGEND = 10
_KEPT_COLOUR, _BROKEN_COLOURS = "#8a8a8a", ("#d55e00", "#882255", "#0072b2", "#e69f00", "#009e73")


def over_time(episode: Slot, delay_kept: Bools, title: str) -> Figure:
    """The rates as an image, since each user's jumps from slot to slot; the queues and the ESRs as lines."""
    slots, users = episode.scheduled.shape
    on_delay = episode.backlog_bits is not None
    in_legend = users <= _MOST_IN_A_LEGEND
    colours = colormaps["tab10"](range(users)) if in_legend else colormaps["viridis"](np.linspace(0, 1, users))
    late = None if episode.delay_violation is None else episode.delay_violation[-1]
    met = guarantees_met(episode.scenario, episode.esr_bps[-1], late, delay_kept)
    queues = episode.queue if episode.backlog_bits is None else episode.backlog_bits / 1e3
    with house_style():
        figure, (rates, queue, esr) = new_figure(3, 1, size=(5.6, 1.9), sharex=True)
        extent = -0.5, slots - 0.5, users - 0.5, -0.5
        image = rates.imshow(
            episode.secrecy_rate_bps.T * MBPS, "Blues", aspect="auto", interpolation="nearest", extent=extent, vmin=0
        )
        figure.colorbar(image, ax=rates, label="Secrecy rate (Mbit/s)", pad=0.02)
        if episode.leaked is not None and episode.leaked.any():
            rates.plot(*np.nonzero(episode.leaked), "x", color="#d55e00", markersize=3, label="leaked")
            rates.legend(loc="lower right", bbox_to_anchor=(1, 0.97))
        for user, colour in enumerate(colours):
            name = f"user {user}" if met[user] else f"user {user}, guarantee missed"
            queue.plot(queues[:, user], "-" if met[user] else "--", color=colour, linewidth=0.9)
            esr.plot(
                episode.esr_bps[:, user] * MBPS, "-" if met[user] else "--", color=colour, linewidth=0.9, label=name
            )
        rates.set(title=short(title, 60), ylabel="User")
        rates.grid(False)
        rates.yaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
        queue.set(ylabel="Backlog (kbit)" if on_delay else "Virtual queue (no unit)")
        esr.set(xlabel="Time (slots)", ylabel="ESR so far (Mbit/s)")
        if in_legend:
            figure.legend(
                *esr.get_legend_handles_labels(), loc="outside lower center", ncols=5 if met.all() else 4, fontsize=8
            )
        else:
            key = ScalarMappable(Normalize(0, users - 1), "viridis")
            figure.colorbar(
                key, ax=[queue, esr], label="User (dashed: guarantee missed)", pad=0.02, ticks=MaxNLocator(integer=True)
            )
    return figure


def delay_tails(scenario: Scenario, tail: Floats, kept: Bools, ax: Axes | None) -> Figure:
    """Users who broke their promise have a colour each, and the others are grey."""
    slots = len(tail) + 1
    bounds = np.arange(1, slots)
    promised = promised_tail(slots, scenario.user_qos_exponents, scenario.user_bandwidths_bps)
    broken = np.flatnonzero(~kept).tolist()
    has_own_colours = len(broken) <= len(_BROKEN_COLOURS)
    with chart(ax) as axes:
        axes.plot([], [], "-", color=_KEPT_COLOUR, label="measured")
        axes.plot([], [], ":", color=_KEPT_COLOUR, label=literal("promised, exp(-θ Be d)"))
        for user in range(scenario.n_users):
            style: dict[str, Any] = {"color": _KEPT_COLOUR, "linewidth": 0.7}
            label = None
            if user in broken:
                rank = broken.index(user)
                style = {"color": _BROKEN_COLOURS[rank if has_own_colours else 0], "linewidth": 1.4, "zorder": 3}
                if has_own_colours:
                    label = f"user {user}: broken"
                elif rank == 0:
                    label = f"broken, for {len(broken)} users"
            axes.plot(bounds, np.where(tail[:, user] > 0, tail[:, user], np.nan), label=label, **style)
            axes.plot(bounds, promised[:, user], ":", **style)
        longest_wait = np.count_nonzero(tail.any(axis=1))
        axes.set_ylim(0.5 / slots, 1.2)  # from half a slot's bits
        axes.set_xlim(0, min(1.15 * longest_wait + 2, slots))
        log_scale(axes, "y")
        axes.set(xlabel="Delay bound d (slots)", ylabel="Share of bits later than d")
    return figure_of(axes)
