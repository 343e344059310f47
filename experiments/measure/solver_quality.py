"""`best_precoder` against other methods on fresh cells: `python experiments/measure/solver_quality.py [CELLS]`."""

import sys
import time
from collections.abc import Callable, Iterator
from itertools import count, islice
from typing import Any

import gymnasium as gym
import numpy as np
from scipy.optimize import minimize

import vlc_agents
import vlc_env
from cell_objective import rates_by_eavesdropper_bps
from sizes import size
from vlc_env.arrays import Floats

STARTS = 8
UNIT_BPS = 2e7


def fresh_cells(**overrides: Any) -> Iterator[tuple[Floats, Floats]]:
    env: Any = gym.make("SecureVLC-v0", **overrides).unwrapped
    for seed in count(2_000_000):
        view: Any = vlc_env.decode_observation(env.reset(seed=seed)[0], env.scenario)
        for user, aps in enumerate(view.cell_size):
            if view.channel[user].any():
                yield view.channel[user, :aps], view.eavesdroppers[user, :, :aps]


def slsqp(h: Floats, eavesdroppers: Floats, starts: Floats) -> float:
    """Maximise a level that every eavesdropper's rate must stay above, from each start."""
    rates = rates_by_eavesdropper_bps(h, eavesdroppers)
    best = 0.0
    step = 1e-7 * np.eye(len(h) + 1)

    def slopes(x: Floats) -> Floats:
        by_variable = (rates(x[:-1] + step) - rates(x[:-1] - step)).T / (2e-7 * UNIT_BPS)
        return np.column_stack([by_variable, -np.ones(len(eavesdroppers))])

    above = {"type": "ineq", "fun": lambda x: rates(x[:-1]) / UNIT_BPS - x[-1], "jac": slopes}
    bounds = [(-1, 1)] * len(h) + [(0, 1), (None, None)]
    downhill = -np.eye(len(h) + 2)[-1]
    for start in starts:
        first = np.append(start, rates(start).min() / UNIT_BPS)
        found = minimize(
            lambda x: -x[-1], first, jac=lambda x: downhill, bounds=bounds, constraints=above, method="SLSQP"
        )
        best = max(best, rates(found.x[:-1].clip(-1, 1)).min())
    return best


def zero_forcing(h: Floats, eavesdroppers: Floats) -> Floats:
    """One start: the regularised zero-forcing precoder, at alpha = 0.9."""
    scaled = eavesdroppers / vlc_env.Scenario().noise_gain
    w = np.linalg.solve(scaled.T @ scaled + np.eye(len(h)), h)
    return np.append(w / np.abs(w).max(), 0.9)[None]


def multistart(h: Floats, eavesdroppers: Floats) -> float:
    starts = np.random.default_rng(0).uniform([-1] * len(h) + [0], 1, (STARTS - 2, len(h) + 1))
    alpha, w, _ = vlc_agents.pso_precoder(h, eavesdroppers, seed=1)
    return slsqp(h, eavesdroppers, np.vstack([starts, zero_forcing(h, eavesdroppers), np.append(w, alpha)]))


METHODS: dict[str, Callable[[Floats, Floats], float]] = {
    "`best_precoder`": lambda *cell: vlc_env.best_precoder(*cell)[2],
    f"SLSQP, {STARTS} starts": multistart,
    "SLSQP from zero-forcing": lambda h, others: slsqp(h, others, zero_forcing(h, others)),
    "`pso_precoder`": lambda *cell: vlc_agents.pso_precoder(*cell)[2],
}


def report(title: str, cells: list[tuple[Floats, Floats]]) -> None:
    rates = []
    seconds = []
    for method in METHODS.values():
        method(*cells[0])
        started = time.perf_counter()
        rates.append([method(*cell) for cell in cells])
        seconds.append((time.perf_counter() - started) / len(cells))
    best = np.max(rates, axis=0)
    for name, found, taken in zip(METHODS, np.array(rates), seconds, strict=True):
        total = found.sum() / best.sum()
        shares = found[best > 1] / best[best > 1]
        print(f"| {title} | {name} | {total:.3%} | {shares.min():.1%} | {(shares < 0.98).sum()} | {taken * 1e6:,.0f} |")


if __name__ == "__main__":
    cells = int(sys.argv[1]) if len(sys.argv) > 1 else size(2_000, 2)
    print("| Cells | Method | Total | Worst cell | Cells under 98% | µs a cell |\n|---|---|---|---|---|---|")
    report("`paper`", list(islice(fresh_cells(), cells)))
    report("`dense`", list(islice(fresh_cells(scenario="dense"), cells)))
    report("120 degree view", list(islice(fresh_cells(fov_deg=120), cells)))
