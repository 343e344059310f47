"""The manual's leaderboards of the built-in agents: on `paper` with its bound, and on the suite, with its picture."""

from sizes import IMAGES, size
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
    rivals = size(RIVALS, {"paper": "pf"})
    agents = size(agents, ["pf"])
    print(evaluate(agents, episodes=size(100, 1), bound=True, out="results/paper").to_markdown())
    board = evaluate(agents, "suite", size(None, 1), out="results/suite")
    print(board.to_markdown())
    for task, rival in rivals.items():
        pairs = [("planner", rival), ("planner", "lyapunov-tuned"), ("generalist", "planner")]
        for pair in size(pairs, [(rival, rival)]):
            print(task, *pair, "{:.3f} [{:.3f}, {:.3f}]".format(*board.compare(*pair, task)))
    with house_style():
        figure = headroom(board.rows, board.results.header["suite"]["ceilings_bps"])
        figure.savefig(IMAGES / "suite.png", dpi=130)
