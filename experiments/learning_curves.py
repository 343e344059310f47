"""Draws the curves of training runs and tabulates their scores over seeds.

    python experiments/learning_curves.py OUT.png runs/ppo-schedule-0 runs/ppo-schedule-1 ...

Folders are grouped by their name up to the last hyphen. Scores are on the benchmark's 100 episodes.
"""

import sys
from pathlib import Path

import numpy as np

from vlc_env import load_scenario
from vlc_experiments.benchmark.ranking import leaderboard
from vlc_experiments.benchmark.runner import run_in_memory
from vlc_experiments.benchmark.study import new_study
from vlc_experiments.report.charts import MET_LABEL, end_at_100
from vlc_experiments.report.style import house_style, look, new_figure


def read_curve(folder: str) -> np.ndarray:
    return np.genfromtxt(Path(folder) / "curves.csv", delimiter=",", names=True)


def draw(groups: dict[str, list[str]], out: str) -> None:
    with house_style():
        figure, panels = new_figure(2, len(groups), size=(2.5, 2.5), sharex="col", sharey="row")
        for top, bottom, (name, folders) in zip(panels, panels[len(groups) :], groups.items(), strict=False):
            for curve in map(read_curve, folders):
                top.plot(curve["steps"] / 1e3, curve["ratio"], linewidth=1, markersize=3, **look(name))
                bottom.plot(
                    curve["steps"] / 1e3, 100 * curve["guarantees_met"], linewidth=1, markersize=3, **look(name)
                )
            top.axhline(1, color=look("lyapunov")["color"], linestyle=":")
            top.set(title=f"{name}, {len(folders)} seeds")
            end_at_100(bottom, vertical=False)
            bottom.set(xlabel="Steps (thousands)")
        panels[0].set(ylabel="ESR over lyapunov's (ratio)")
        panels[len(groups)].set(ylabel=MET_LABEL)
        figure.savefig(out, dpi=130)


def tabulate(groups: dict[str, list[str]]) -> None:
    agents = ("lyapunov", *(folder for folders in groups.values() for folder in folders))
    rows = {
        row["agent"]: row
        for row in leaderboard(run_in_memory(new_study("paper", load_scenario(), agents, 100), jobs=2))
    }
    print("| Recipe | Mean ESR over `lyapunov`'s | Mean ± deviation | Guarantees met | Minutes |")
    print("|---|---|---|---|---|")
    for name, folders in groups.items():
        ratios = np.array([rows[folder]["ratio"] for folder in folders])
        met = ", ".join(f"{rows[folder]['guarantees_met']:.1%}" for folder in folders)
        minutes = max(read_curve(folder)["elapsed_s"][-1] for folder in folders) / 60
        each = ", ".join(f"{ratio:.3f}" for ratio in ratios)
        print(f"| `{name}` | {each} | {ratios.mean():.3f} ± {ratios.std(ddof=1):.3f} | {met} | {minutes:.0f} |")


if __name__ == "__main__":
    runs: dict[str, list[str]] = {}
    for run in sys.argv[2:]:
        runs.setdefault(Path(run).name.rpartition("-")[0], []).append(run)
    draw(runs, sys.argv[1])
    tabulate(runs)
