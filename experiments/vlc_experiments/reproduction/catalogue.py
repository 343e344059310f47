"""The experiments by name. Listing them imports none."""

from collections.abc import Sequence

from vlc_env.errors import require_known

# Each is a function in this package, and what it shows. New entries go last: an experiment's place is its number.
EXPERIMENTS = {
    "power-split": (
        "cell_level:power_split",
        "Figure 2: secrecy rate against the power split, beside the paper's points.",
    ),
    "qos-exponent": (
        "effective_rate:qos_exponent",
        "Figure 3: ESR and ergodic rate against the QoS exponent; the time average against the exact expectation.",
    ),
    "cells": ("top_views:cells", "Figure 4: cells from above, the interference graph, and the cells of two slots."),
    "swarm": ("cell_level:swarm", "Figure 5: convergence of the modified swarm, the plain swarm and the solver."),
    "rate-cdf": ("over_time:rate_cdf", "Figure 6: the distribution of a slot's mean secrecy rate, for five methods."),
    "queues": ("over_time:queues", "Figure 7: each user's virtual queue over time."),
    "esr-over-time": ("over_time:esr_over_time", "Figure 8: the mean ESR so far, slot by slot, for five methods."),
    "fov-and-users": ("sweeps:fov_and_users", "Figure 9: ESR against the field of view, and the number of users."),
    "stability": (
        "stability:stability",
        "Figure 10: normalised backlog for several densities and loads, with the augmented Dickey-Fuller test.",
    ),
    "penalty-weight": (
        "sweeps:penalty_weight",
        "Ours: the trade-off that penalty_weight sets between ESR and guarantees met.",
    ),
    "readings": ("sweeps:readings", "Ours: how the ranking responds to the disputed readings of the paper."),
    "ablation": ("ablation:ablation", "Ours: from the paper's agent to planner, step by step."),
    "delay": ("delay:delay", "Ours: measured delay against the theory, with independent and with lasting blockage."),
    "assumptions": ("assumptions:assumptions", "Ours: whether later bounces and interference are negligible."),
}

COMPARISONS = ("rate-cdf", "esr-over-time", "fov-and-users")  # those that a user's agent can join


def choose(names: Sequence[str] | None) -> list[str]:
    by_number = {str(number): name for number, name in enumerate(EXPERIMENTS, 1)}
    chosen = list(dict.fromkeys(by_number.get(name, name) for name in names or EXPERIMENTS))
    require_known("experiment", chosen, EXPERIMENTS)
    return chosen
