"""The manual's leaderboards of the built-in agents, and the gaps that the suite leaves open.

python experiments/measure/leaderboards.py [paper] [suite]
"""

import numpy as np

from learned import RIVALS, print_ratios
from sizes import parts, size
from vlc_agents.registry import AGENTS
from vlc_experiments import evaluate

EVERY_AGENT = [name for name, entry in AGENTS.items() if not (entry.forms_cells or entry.for_late_reports)]
ON_THE_SUITE = [
    "generalist",
    "@baseline-delay-ppo",
    "lyapunov-tuned",
    "mlwdf",
    "lyapunov",
    "pf-an",
    "pf",
    "mr-an",
    "mr",
]


def paper() -> None:
    board = evaluate(size(EVERY_AGENT, ["pf", "planner"]), episodes=size(100, 1), bound=True, out="results/paper")
    print(board.to_markdown())
    print_ratios(board, RIVALS)
    by_user = board.frame("users").pivot_table("esr_bps", "user", "agent")
    lead = by_user["planner"] - by_user[RIVALS[0]]
    print("Each user's share of planner's lead:", np.round(lead / lead.sum(), 2).tolist())


def suite() -> None:
    print(evaluate(size(ON_THE_SUITE, ["pf"]), "suite", size(None, 1), out="results/suite").to_markdown())


if __name__ == "__main__":
    for part in parts({"paper": paper, "suite": suite}):
        part()
