"""Experiments on single cells: the power split, and the swarm."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from vlc_agents.model_based.swarm import ITERATIONS, PARTICLES, STALL_LIMIT, run_swarm
from vlc_env import best_precoder
from vlc_env.arrays import Floats
from vlc_env.physics.secrecy import factor_to_bps, jamming_leaks, secrecy_factor
from vlc_experiments.benchmark.results import Results
from vlc_experiments.benchmark.statistics import ratio_interval
from vlc_experiments.reproduction.experiment import Budget, Claim, Output, falls, listed
from vlc_experiments.style import MBPS, SHADES, new_figure

# The points of Figure 2 of Qian et al., from the paper's source.
PAPER_POINTS = Path(__file__).parent / "paper_figure2.csv"
_CURVES = {"all_ones_bps": "all-ones", "mrt_bps": "MRT", "no_noise_bps": "no noise"}
_SMALL_ALPHA = 0.1
_SWARM_SIZES = (10, 20, PARTICLES, 80)


def _scheduled_cells(results: Results) -> Iterator[tuple[Floats, Floats]]:
    """`h` and `eavesdroppers`, in units of the noise, of every cell that was scheduled and has a channel."""
    scenario = results.study.scenario
    for seed in results.study.seeds:
        episode = results.scores[0, results.study.agents[0], seed]
        for slot, user in np.argwhere((episode["cells"] & (episode["gains"] > 0)).any(axis=-1)):
            heard = np.ascontiguousarray(episode["gains"][slot][:, episode["cells"][slot, user]]) / scenario.noise_gain
            yield heard[user], np.delete(heard, user, axis=0)


class Shape(NamedTuple):
    """Of the rate against the power split. All but the crossing are of the all-ones precoder."""

    peak_mbps: float
    best_alpha: float
    crossing_alpha: float  # above it, MRT is the better precoder
    gain_from_noise: float  # the peak over the rate at α = 1
    last_drop_mbps: float  # from α = 0.99 to 1


def shape_of(alphas: Floats, curves: dict[str, Floats]) -> Shape:
    ones = curves["all_ones_bps"] * MBPS
    mrt = curves["mrt_bps"] * MBPS
    *_, nearly_no_noise, no_noise = ones
    crossing = alphas[ones > mrt].max(initial=0.0)
    return Shape(ones.max(), alphas[ones.argmax()], crossing, ones.max() / no_noise, nearly_no_noise - no_noise)


def rate_curves(budget: Budget, alphas: Floats, **overrides: Any) -> dict[str, Floats]:
    """The mean secrecy rate per user under MR's schedule, at each power split."""
    results = budget.play(["mr"], ("cells", "gains"), share=2, episode_slots=10, **overrides)
    scenario = results.study.scenario
    rates = np.zeros((2, len(alphas)))
    for h, others in _scheduled_cells(results):
        leaks = jamming_leaks(h, others)
        for curve, w in enumerate((np.ones_like(h), h / np.linalg.norm(h))):
            rates[curve] += [
                factor_to_bps(secrecy_factor(h, others, leaks, a, w), scenario.bandwidth_hz) for a in alphas
            ]
    ones, mrt = rates / (results.study.episodes * scenario.episode_slots * scenario.n_users)
    return dict(zip(_CURVES, (ones, mrt, np.full(len(alphas), mrt[-1])), strict=True))


def power_split(budget: Budget) -> Output:
    paper = np.genfromtxt(PAPER_POINTS, delimiter=",", names=True)
    alphas = paper["alpha"]
    ours = rate_curves(budget, alphas)

    figure, (axes,) = new_figure(size=(5.6, 3.8))
    for (key, name), colour in zip(_CURVES.items(), SHADES, strict=False):
        axes.plot(alphas, ours[key] * MBPS, color=colour, label=f"{name}, ours")
        axes.plot(alphas, paper[key] * MBPS, ".", markersize=3, color=colour, label=f"{name}, paper")
    axes.set(xlabel="Power split α (share of the peak amplitude)", ylabel="Mean secrecy rate per user (Mbit/s)")
    figure.legend(loc="outside right upper")

    our = shape_of(alphas, ours)
    their = shape_of(alphas, {key: paper[key] for key in _CURVES})
    ones_wins = ours["all_ones_bps"] > ours["mrt_bps"]
    claims = [
        Claim(
            "Artificial noise raises the secrecy rate",
            f"best α is {our.best_alpha:.2f} (paper: {their.best_alpha:.2f})",
            0 < our.best_alpha < 1 and max(map(max, ours.values())) > max(curve[-1] for curve in ours.values()),
        ),
        Claim(
            "All-ones wins at small α, MRT at large α",
            f"they cross at {our.crossing_alpha:.2f} (paper: {their.crossing_alpha:.2f})",
            ones_wins[alphas.searchsorted(_SMALL_ALPHA)] and our.crossing_alpha < 1,
        ),
        Claim(
            "The peak rate is the paper's, within 20%",
            f"{our.peak_mbps:.1f} Mbit/s (paper: {their.peak_mbps:.1f})",
            abs(our.peak_mbps / their.peak_mbps - 1) < 0.2,
        ),
        Claim(
            "Noise gains as much as in the paper, within 20%",
            f"peak over α = 1 is {our.gain_from_noise:.2f} (paper: {their.gain_from_noise:.2f})",
            abs(our.gain_from_noise / their.gain_from_noise - 1) < 0.2,
        ),
    ]
    data = [
        {"alpha": alpha}
        | {key: ours[key][row] for key in _CURVES}
        | {f"paper_{key}": paper[key][row] for key in _CURVES}
        for row, alpha in enumerate(alphas)
    ]
    return Output(figure, data, claims)


def swarm(budget: Budget) -> Output:
    results = budget.play(["mr"], ("cells", "gains"), share=2, episode_slots=1)
    scenario = results.study.scenario
    cells = list(_scheduled_cells(results))
    runs = {f"modified, {size}": (size, STALL_LIMIT) for size in _SWARM_SIZES} | {
        f"plain, {PARTICLES}": (PARTICLES, ITERATIONS + 1)
    }
    rates = {name: np.empty((len(cells), ITERATIONS + 1)) for name in runs}
    for name, (size, stall_limit) in runs.items():
        for seed, (cell, history) in enumerate(zip(cells, rates[name], strict=True)):
            run_swarm(*cell, seed, size, stall_limit, history)
            history[:] = [factor_to_bps(factor, scenario.bandwidth_hz) for factor in history]
    optimum = np.mean([best_precoder(h * scenario.noise_gain, others * scenario.noise_gain)[2] for h, others in cells])
    means = {name: values.mean(axis=0) for name, values in rates.items()}

    figure, (axes,) = new_figure(size=(5.6, 3.6))
    for (name, mean), colour in zip(means.items(), SHADES, strict=False):
        axes.plot(mean * MBPS, "--" if "plain" in name else "-", color=colour, label=f"{name} particles")
    axes.axhline(optimum * MBPS, color="black", linestyle=":", label="best_precoder")
    axes.set(
        xlabel="Iteration (count)",
        ylabel="Best secrecy rate, mean over cells (Mbit/s)",
        ylim=(0.85 * optimum * MBPS, None),
    )
    axes.set_ylim(top=1.01 * optimum * MBPS)
    figure.legend(loc="outside right upper")

    modified = rates[f"modified, {PARTICLES}"]
    plain = rates[f"plain, {PARTICLES}"]
    late = modified[:, -1].mean() / modified[:, 80].mean() - 1
    early = [means[f"modified, {size}"][20] / optimum for size in _SWARM_SIZES]
    gain, low, high = ratio_interval(modified[:, -1], plain[:, -1])
    claims = [
        Claim(
            "The swarm converges in 100 iterations",
            f"the last 20 add {late:.2%}; it ends at {modified[:, -1].mean() / optimum:.1%} of the solver",
            late < 0.005,
        ),
        Claim(
            "A larger swarm converges sooner",
            f"share of the solver after 20 iterations, 10 to 80 particles: {listed(early, '.1%')}",
            falls(early[::-1]),
        ),
        Claim("The perturbation beats the plain swarm", f"ratio {gain:.4f} [{low:.4f}, {high:.4f}]", low > 1),
    ]
    data = [
        {"swarm": name, "iteration": n, "rate_bps": rate, "solver_bps": optimum}
        for name, mean in means.items()
        for n, rate in enumerate(mean)
    ]
    return Output(figure, data, claims)
