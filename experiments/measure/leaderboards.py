"""The manual's leaderboards of the built-in agents, and its picture of the suite.

    python experiments/measure/leaderboards.py [promise] [esr]

`promise` is `paper-delay` and version 2 of the suite. `esr` is `paper` with its bound, and version 1.
"""

from sizes import IMAGES, parts, size
from vlc_agents.registry import AGENTS
from vlc_experiments import evaluate
from vlc_experiments.report.suite_charts import headroom
from vlc_experiments.style import house_style

EVERY_AGENT = [name for name, entry in AGENTS.items() if not (entry.forms_cells or entry.for_late_reports)]
MAIN_AGENTS = [
    "planner",
    "ppo-delay",
    "generalist",
    "lyapunov",
    "lyapunov-tuned",
    "mlwdf",
    "pf-an",
    "pf",
    "mr-an",
    "mr",
]
PAIRS = [(method, rival) for method in ("planner", "ppo-delay") for rival in ("lyapunov", "lyapunov-tuned")]


def promise() -> None:
    for task, agents, episodes in (("paper-delay", EVERY_AGENT, 100), ("suite-v2", MAIN_AGENTS, None)):
        board = evaluate(size(agents, ["pf"]), task, size(episodes, 1), out=f"results/{task}")
        print(board.to_markdown())
        for pair in size(PAIRS, []):
            print(task, *pair, "{:.3f} [{:.3f}, {:.3f}]".format(*board.compare(*pair)))
    with house_style():
        figure = headroom(board.rows, board.results.header["suite"]["ceilings_bps"])
        figure.savefig(IMAGES / "suite.png", dpi=130)


def esr() -> None:
    agents = size(EVERY_AGENT, ["pf"])
    print(evaluate(agents, episodes=size(100, 1), bound=True, out="results/paper").to_markdown())
    print(evaluate(agents, "suite", size(None, 1), out="results/suite").to_markdown())


if __name__ == "__main__":
    for part in parts({"promise": promise, "esr": esr}):
        part()
