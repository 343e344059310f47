"""Generalist runs against `planner`, before and after reinforcement learning, on the suite's episodes.

    python experiments/generalist_table.py runs/generalist-0 runs/generalist-1 runs/generalist-2

Each cell is a ratio of guaranteed ESRs, with its paired 95% interval.
"""

import sys

import numpy as np

from vlc_experiments import evaluate
from vlc_experiments.benchmark.ranking import SCORE, ratio_interval

if __name__ == "__main__":
    agents = {"planner": "planner"}
    for folder in sys.argv[1:]:
        agents |= {f"{folder}, warm start": f"{folder}/warm-start", folder: folder}
    results = evaluate(agents, "suite", out="results/generalist").results
    tasks = range(len(results.study.points))
    print(f"| Policy | {' | '.join(point.label for point in results.study.points)} |\n|{'---|' * (1 + len(tasks))}")
    for name in list(agents)[1:]:
        ratios = (ratio_interval(*(results.column(task, each, SCORE) for each in (name, "planner"))) for task in tasks)
        print(f"| {name} | {' | '.join('{:.3f} [{:.3f}, {:.3f}]'.format(*ratio) for ratio in ratios)} |")
    for name in ("planner", sys.argv[1]):
        times_s = (np.median(results.column(task, name, "decision_time_s")) for task in tasks)
        print(f"| {name}, ms a decision | {' | '.join(f'{1e3 * each:.2f}' for each in times_s)} |")
