"""Experiments that vary the scenario: view, crowding, the penalty weight and the disputed readings."""

from typing import Any

import numpy as np

from vlc_env import Scenario
from vlc_env.simulation.site import build_site
from vlc_experiments.benchmark.ranking import leaderboard
from vlc_experiments.report.charts import draw_sweep, end_at_100
from vlc_experiments.report.labels import column_quantity
from vlc_experiments.reproduction.experiment import (
    PAPER_AGENTS,
    PAPER_SWEEPS,
    Budget,
    Claim,
    Output,
    falls,
    lead_over_rivals,
    listed,
)
from vlc_experiments.style import MBPS, agent_legend, look, new_figure

_LITERAL_WEIGHT = 2e7
_WEIGHTS = [1e-3, 1e-2, 0.1, 1.0, 10.0, 100.0, _LITERAL_WEIGHT]


def fov_and_users(budget: Budget) -> Output:
    figure, panels = new_figure(1, 2, size=(4.0, 3.5))
    data = []
    claims = []
    leads = []
    for axes, (key, values), words in zip(panels, PAPER_SWEEPS.items(), ("a wider view", "more users"), strict=True):
        results = budget.play(budget.compared(), share=0.5, sweep={key: values}, guarantee="statistical")
        boards = [leaderboard(results, point) for point in range(len(values))]
        draw_sweep(axes, results, key, "mean_esr_bps")
        data += [{key: value} | row for value, rows in zip(values, boards, strict=True) for row in rows]
        esr = [results.column(point, "lyapunov", "mean_esr_bps").mean() * MBPS for point in range(len(values))]
        claims.append(
            Claim(f"ESR falls with {words}", f"{listed(esr)} Mbit/s at {key} = {listed(values, 'g')}", falls(esr))
        )
        leads += [lead_over_rivals(results, point, "mean_esr_bps")[1:3] for point in range(len(values))]
    agent_legend(figure, budget.compared())
    ratios, lows = np.transpose(leads)
    measured = f"{ratios.min():.2f} to {ratios.max():.2f} times the next best"
    return Output(
        figure,
        data,
        [*claims, Claim("The paper's agent has the highest ESR in all of these", measured, lows.min() > 1)],
    )


def penalty_weight(budget: Budget) -> Output:
    figure, panels = new_figure(2, 2, size=(3.8, 2.6), sharex=True)
    data = []
    claims = []
    for column, (base, share) in enumerate((("paper", 1.0), ("dense", 0.2))):
        results = budget.play(["lyapunov"], share=share, base=base, sweep={"penalty_weight": _WEIGHTS})
        boards = [leaderboard(results, point) for point in range(len(_WEIGHTS))]
        for axes, score in zip(panels[column::2], ("mean_esr_bps", "guarantees_met"), strict=True):
            draw_sweep(axes, results, "penalty_weight", score)
        panels[column].set(title=f"lyapunov on {base}", xlabel="")
        panels[column + 2].set(xlabel="Penalty weight V (no unit; 2e7 is the paper as printed)")
        data += [{"penalty_weight": weight} | rows[0] for weight, rows in zip(_WEIGHTS, boards, strict=True)]
        met = [boards[_WEIGHTS.index(weight)][0]["guarantees_met"] for weight in (_LITERAL_WEIGHT, 1.0, 0.01)]
        measured = f"{met[0]:.1%} met; {met[1]:.1%} at V = 1, {met[2]:.1%} at V = 0.01"
        claims.append(Claim(f"The DPP as printed meets 98% of guarantees on {base}", measured, met[0] >= 0.98))
    return Output(figure, data, claims)


def readings(budget: Budget) -> Output:
    threshold = build_site(Scenario()).gain_threshold
    variants: dict[str, dict[str, Any]] = {
        "our readings": {},
        "fov_deg = 120": {"fov_deg": 120},
        "array_gain = 1": {"array_gain": 1},
        "array_gain = 400": {"array_gain": 400},
        "reflections as printed": {"reflection_model": "as_printed"},
        "threshold halved": {"gain_threshold": threshold / 2},
        "threshold x 4": {"gain_threshold": threshold * 4},
        "threshold as printed (0)": {"gain_threshold": 0.0},
    }
    agents = ("esr", *PAPER_AGENTS)
    figure, panels = new_figure(1, 2, size=(4.4, 3.8), sharey=True)
    data = []
    table = []
    leads = []
    for place, (name, overrides) in enumerate(variants.items()):
        results = budget.play(agents, share=0.2, **overrides)
        rows = leaderboard(results)
        for row in rows:
            y = place + 0.11 * (agents.index(row["agent"]) - 2.5)
            panels[0].plot(row["mean_esr_bps"] * MBPS, y, **look(row["agent"]))
            panels[1].plot(100 * row["guarantees_met"], y, **look(row["agent"]))
        data += [{"reading": name} | row for row in rows]
        by_esr = [row["agent"] for row in sorted(rows, key=lambda row: -row["mean_esr_bps"])]
        table.append(
            {
                "Reading": name,
                "By mean ESR": ", ".join(by_esr),
                "By the benchmark's rule": ", ".join(row["agent"] for row in rows),
            }
        )
        leads.append(next(agent for agent in by_esr if agent != "esr") == "lyapunov")
    panels[0].set_yticks(range(len(variants)), list(variants))
    panels[0].invert_yaxis()
    panels[0].set(xlabel=column_quantity("mean_esr_bps").label, xlim=(0, None))
    panels[1].set(xlabel=column_quantity("guarantees_met").label)
    end_at_100(panels[1], vertical=True)
    agent_legend(figure, agents, linestyle="")
    statement = "The paper's agent has a higher ESR than its four baselines under every reading"
    return Output(figure, data, [Claim(statement, f"under {sum(leads)} of {len(leads)}", all(leads))], table)
