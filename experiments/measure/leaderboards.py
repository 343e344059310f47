"""The manual's leaderboards of the built-in agents: on `paper` with its bound, and on the suite, with its picture."""

from pathlib import Path

from vlc_agents.registry import AGENTS
from vlc_experiments import evaluate
from vlc_experiments.report.style import house_style
from vlc_experiments.report.suite_charts import headroom

RIVALS = {
    "paper": "esr",
    "dense": "esr",
    "mobile": "esr",
    "diffuse": "esr",
    "exposed": "jam",
    "deadline": "mlwdf",
    "hall": "mlwdf",
}

if __name__ == "__main__":
    agents = [name for name, entry in AGENTS.items() if not (entry.forms_cells or entry.for_late_reports)]
    print(evaluate(agents, bound=True, out="results/paper").to_markdown())
    board = evaluate(agents, "suite", out="results/suite")
    print(board.to_markdown())
    for task, rival in RIVALS.items():
        for pair in (("planner", rival), ("planner", "lyapunov-tuned"), ("generalist", "planner")):
            print(task, *pair, "{:.3f} [{:.3f}, {:.3f}]".format(*board.compare(*pair, task)))
    with house_style():
        figure = headroom(board.rows, board.results.header["suite"]["ceilings_bps"])
        figure.savefig(Path(__file__).parents[2] / "docs" / "images" / "suite.png", dpi=130)
