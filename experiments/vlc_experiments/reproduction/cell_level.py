"""Experiments on single cells: the power split, and the swarm."""

from collections.abc import Iterator
from pathlib import Path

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
_PAPER_POINTS = Path(__file__).parent / "paper_figure2.csv"
_CURVES = {"all_ones_bps": "all-ones", "mrt_bps": "MRT", "no_noise_bps": "no noise"}
_SWARM_SIZES = (10, 20, PARTICLES, 80)


def _scheduled_cells(results: Results) -> Iterator[tuple[Floats, Floats]]:
    """`h` and `eavesdroppers`, in units of the noise, of every cell that was scheduled and has a channel."""
    scenario = results.study.scenario
    for seed in results.study.seeds:
        episode = results.scores[0, results.study.agents[0], seed]
        for slot, user in np.argwhere((episode["cells"] & (episode["gains"] > 0)).any(axis=-1)):
            heard = np.ascontiguousarray(episode["gains"][slot][:, episode["cells"][slot, user]]) / scenario.noise_gain
            yield heard[user], np.delete(heard, user, axis=0)


def power_split(budget: Budget) -> Output:
    results = budget.play(["mr"], ("cells", "gains"), share=2, episode_slots=10)
    scenario = results.study.scenario
    paper = np.genfromtxt(_PAPER_POINTS, delimiter=",", names=True)
    alphas = paper["alpha"]
    rates = np.zeros((2, len(paper)))
    for h, others in _scheduled_cells(results):
        leaks = jamming_leaks(h, others)
        for curve, w in enumerate((np.ones_like(h), h / np.linalg.norm(h))):
            rates[curve] += [
                factor_to_bps(secrecy_factor(h, others, leaks, a, w), scenario.bandwidth_hz) for a in alphas
            ]
    rates /= results.study.episodes * scenario.episode_slots * scenario.n_users
    ours = dict(zip(_CURVES, (*rates, np.full(len(alphas), rates[1, -1])), strict=True))

    figure, (axes,) = new_figure(size=(5.6, 3.8))
    for (key, name), colour in zip(_CURVES.items(), SHADES, strict=False):
        axes.plot(alphas, ours[key] * MBPS, color=colour, label=f"{name}, ours")
        axes.plot(alphas, paper[key] * MBPS, ".", markersize=3, color=colour, label=f"{name}, paper")
    axes.set(xlabel="Power split α (share of the peak amplitude)", ylabel="Mean secrecy rate per user (Mbit/s)")
    figure.legend(loc="outside right upper")

    def facts(curves: dict[str, Floats]) -> tuple[float, float, float, float]:
        ones = curves["all_ones_bps"]
        mrt = curves["mrt_bps"]
        return (alphas[ones.argmax()], alphas[ones > mrt].max(initial=0.0), ones.max() * MBPS, ones.max() / ones[-1])

    best, cross, peak, gain = facts(ours)
    their_best, their_cross, their_peak, their_gain = facts({key: paper[key] for key in _CURVES})
    claims = [
        Claim(
            "Artificial noise raises the secrecy rate",
            f"best α is {best:.2f} (paper: {their_best:.2f})",
            0 < best < 1 and rates.max() > rates[:, -1].max(),
        ),
        Claim(
            "All-ones wins at small α, MRT at large α",
            f"they cross at {cross:.2f} (paper: {their_cross:.2f})",
            rates[0, 10] > rates[1, 10] and cross < 1,
        ),
        Claim(
            "The peak rate is the paper's, within 20%",
            f"{peak:.1f} Mbit/s (paper: {their_peak:.1f})",
            abs(peak / their_peak - 1) < 0.2,
        ),
        Claim(
            "Noise gains as much as in the paper, within 20%",
            f"peak over α = 1 is {gain:.2f} (paper: {their_gain:.2f})",
            abs(gain / their_gain - 1) < 0.2,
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
