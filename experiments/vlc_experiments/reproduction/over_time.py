"""The paper's five methods over an episode: rates, virtual queues and ESR."""

import numpy as np
from scipy.stats import spearmanr

from vlc_experiments.report.charts import draw_cdf
from vlc_experiments.report.labels import Quantity, column_quantity
from vlc_experiments.reproduction.experiment import PAPER_AGENTS, Budget, Claim, Output, lead_over_rivals
from vlc_experiments.style import MBPS, agent_legend, look, looks, new_figure


def _lead(statement: str, rival: str, ratio: float, low: float, high: float) -> Claim:
    return Claim(statement, f"{ratio:.2f} [{low:.2f}, {high:.2f}] times the next best, {rival}", low > 1)


def rate_cdf(budget: Budget) -> Output:
    results = budget.play(agents := budget.compared(), ("secrecy_rate_bps",), guarantee="statistical")
    figure, (axes,) = new_figure(size=(5.6, 3.6))
    by_slot = {agent: results.by_run(0, agent, "secrecy_rate_bps").mean(axis=-1) for agent in agents}
    draw_cdf(axes, by_slot, Quantity("Mean secrecy rate per user in a slot (Mbit/s)", MBPS), "slots")
    agent_legend(figure, agents)
    shares = np.linspace(0, 1, 201)
    data = [
        {"agent": agent, "rate_bps": rate, "cdf": share}
        for agent, rates in by_slot.items()
        for rate, share in zip(np.quantile(rates, shares), shares, strict=True)
    ]
    return Output(
        figure,
        data,
        [_lead("The paper's agent has the highest secrecy rate", *lead_over_rivals(results, 0, "mean_rate_bps"))],
    )


def queues(budget: Budget) -> Output:
    results = budget.play(["lyapunov"], ("queue",))
    backlog = results.column(0, "lyapunov", "queue")
    theta = results.study.scenario.user_qos_exponents
    figure, panels = new_figure(5, 2, size=(3.8, 1.35), sharex=True)
    for user, axes in enumerate(panels):
        axes.plot(np.arange(1, backlog.shape[1] + 1), backlog[0, :, user], color=look("lyapunov")["color"], linewidth=1)
        axes.set(title=f"User {user}, θ = {theta[user]:.2g} s/bit", ylim=(0, None))
        axes.yaxis.set_major_formatter("{x:.2g}")
    figure.supxlabel("Time (slots)")
    figure.supylabel("Virtual queue F under lyapunov, seed 0 (dimensionless)")
    met = results.column(0, "lyapunov", "guarantees_met").mean()
    middle = backlog[:, 50:100].mean()
    end = backlog[:, 100:].mean()
    order = spearmanr(theta, backlog.std(axis=1).mean(axis=0)).statistic
    claims = [
        Claim(
            "The virtual queues stay bounded",
            f"the mean queue is {middle:.2f} in slots 51-100 and {end:.2f} in 101-150",
            end < 1.25 * middle,
        ),
        Claim("Every user's delay guarantee is met", f"{met:.1%} are, within 150 slots", met == 1),
        Claim("Queues swing more at larger θ", f"rank correlation {order:.2f}", order > 0.9),
    ]
    return Output(
        figure,
        [{"slot": slot + 1, "user": user, "queue": value} for (slot, user), value in np.ndenumerate(backlog[0])],
        claims,
    )


def esr_over_time(budget: Budget) -> Output:
    results = budget.play(agents := budget.compared(), ("esr_bps",), guarantee="statistical")
    curves = {agent: results.column(0, agent, "esr_bps").mean(axis=(0, 2)) for agent in agents}
    figure, (axes,) = new_figure(size=(5.6, 3.6))
    for curve, style in zip(curves.values(), looks(curves).values(), strict=True):
        axes.plot(np.arange(1, len(curve) + 1), curve * MBPS, markevery=15, **style)
    axes.set(xlabel="Time (slots)", ylabel=column_quantity("mean_esr_bps").label, ylim=(0, None))
    agent_legend(figure, agents)
    drift = max(abs(curves[agent][-1] / curves[agent][99] - 1) for agent in PAPER_AGENTS)
    claims = [
        _lead("The paper's agent has the highest ESR", *lead_over_rivals(results, 0, "mean_esr_bps")),
        Claim("ESR settles within the episode", f"it moves by at most {drift:.1%} in the last 50 slots", drift < 0.02),
    ]
    data = [
        {"agent": agent, "slot": slot, "mean_esr_bps": esr}
        for agent, curve in curves.items()
        for slot, esr in enumerate(curve, 1)
    ]
    return Output(figure, data, claims)
