"""Whether the virtual queues stay stable as the load grows."""

import warnings

import numpy as np
from statsmodels.tsa.stattools import adfuller

from vlc_env.arrays import Floats
from vlc_experiments.benchmark.scores import backlog_slots
from vlc_experiments.reproduction.experiment import Budget, Claim, Output
from vlc_experiments.style import SHADES, log_scale, new_figure

_USERS = {16: "1/16", 21: "1/12"}  # and their density, in users per square metre
_BANDWIDTHS_BPS = [1e6, 5e6, 1e7, 2e7, 4e7]
_STABLE_IN_THE_PAPER = ((21, 1e6), (16, 1e6), (16, 5e6))
_SLOTS = 4_000


def _p_value(series: Floats) -> float:
    """The augmented Dickey-Fuller test on the second half, after the queues have filled. Small means stable."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # about the type of the result
        return float(adfuller(series[len(series) // 2 :])[1])


def stability(budget: Budget) -> Output:
    sweep: dict[str, list] = {"n_users": list(_USERS), "effective_bandwidth_bps": _BANDWIDTHS_BPS}
    results = budget.play(["lyapunov"], ("queue",), 0.1, "dense", sweep, episode_slots=_SLOTS)
    figure, panels = new_figure(1, 2, size=(4.0, 3.5), sharey=True)
    data = []
    table = []
    stable = {}
    for index, point in enumerate(results.study.points):
        users, need = point.swept.values()
        backlog = backlog_slots(results.column(index, "lyapunov", "queue"), point.scenario).mean(axis=-1)
        p_values = np.array([_p_value(series) for series in backlog])
        median = np.median(backlog, axis=0)
        stable[users, need] = int((p_values < 0.05).sum())
        axes = panels[list(_USERS).index(users)]
        label = f"Be = {need / 1e6:g} Mbit/s" if users == min(_USERS) else None
        axes.plot(np.arange(1, _SLOTS + 1), median, color=SHADES[_BANDWIDTHS_BPS.index(need)], linewidth=1, label=label)
        axes.set(title=f"{users} users ({_USERS[users]} per m²)", xlabel="Time (slots)")
        data += [
            point.swept | {"slot": slot + 1, "median_backlog_slots": median[slot]} for slot in range(9, _SLOTS, 10)
        ]
        table.append(
            {
                "Users per m²": _USERS[users],
                "Be, Mbit/s": f"{need / 1e6:g}",
                "Median ADF p-value": f"{np.median(p_values):.3f}",
                "Stable layouts (p < 0.05)": f"{stable[users, need]} of {len(backlog)}",
                "Median final backlog, slots": f"{median[-1]:.0f}",
            }
        )
    log_scale(panels[0], "y")
    panels[0].set(ylabel="Backlog, median over layouts (slots of need)", ylim=(1, None))
    figure.legend(loc="outside right upper")
    layouts = results.study.episodes
    claims = [
        Claim(
            f"Queues are stable at {_USERS[users]} users per m² and {need / 1e6:g} Mbit/s",
            f"in {stable[users, need]} of {layouts} layouts",
            stable[users, need] > layouts / 2,
        )
        for users, need in _STABLE_IN_THE_PAPER
    ]
    heaviest = stable[max(_USERS), _BANDWIDTHS_BPS[-1]]
    measured = (
        f"{heaviest} of {layouts} layouts are stable at 1/12 users per m² and {_BANDWIDTHS_BPS[-1] / 1e6:g} Mbit/s"
    )
    return Output(
        figure,
        data,
        [*claims, Claim("Queues go unstable under a heavier load", measured, heaviest < layouts / 2)],
        table,
    )
