"""A list of runs is one method."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from support import DATA, read_csv, rollout
from vlc_agents.learned.agent import SHIPPED
from vlc_env import InputError
from vlc_experiments import evaluate, load_results, plot_curves
from vlc_experiments.benchmark.statistics import interquartile_mean, probability_of_improvement
from vlc_experiments.benchmark.stored_runs import stored_names

RUNS = ["pf-an", "pf", "round-robin", "mlwdf", "max-weight"]
SHORT = {"episode_slots": 30}


@pytest.mark.parametrize("case", json.loads((DATA / "rliable.json").read_text())["cases"])
def test_the_aggregates_are_rliables(case):
    x, y = np.array(case["x"]), np.array(case["y"])
    assert interquartile_mean(x) == pytest.approx(case["iqm"])
    assert probability_of_improvement(x, y) == pytest.approx(case["probability_of_improvement"])


def test_a_list_is_one_row_everywhere(scratch):
    board = evaluate({"<M>": RUNS, "paper": "lyapunov"}, episodes=4, seed=0, out="out", **SHORT)
    ours, theirs = (
        np.array([[rollout(run, seed, **SHORT)["guaranteed_esr_bps"] for seed in range(4)] for run in runs])
        for runs in (RUNS, ["lyapunov"])
    )
    for each in (board, load_results("out").board()):
        assert each.scores("<M>").tolist() == ours.tolist() and each.scores("paper").shape == (1, 4)
        (row,), comparison = (row for row in each.rows if row["runs"] == 5), each.compare("<M>", "paper")
        assert len(each.rows) == 2 and row["guaranteed_esr_bps"] == pytest.approx(ours.mean())
        assert row["guaranteed_iqm_bps"] == pytest.approx(np.sort(ours.mean(axis=1))[1:4].mean())
        assert (
            comparison.low < comparison.ratio == pytest.approx(ours.mean() / theirs.mean())
            and comparison.ratio < comparison.high
        )
        assert comparison.probability_of_improvement == pytest.approx((ours.mean(axis=1) > theirs.mean()).mean())
    assert [(row["agent"], row["run"]) for row in read_csv("out/episodes.csv")][::4] == [
        *(("<M>", run) for run in "01234"),
        ("paper", "0"),
    ]
    for name in ("report.html", "leaderboard.tex", "leaderboard.md"):
        assert "IQM" in (text := Path("out", name).read_text()) and "<M>" not in text and "#0" not in text
    assert max(map(len, str(board).splitlines())) <= 80 and "add lyapunov-tuned" in " ".join(str(board).split())
    with pytest.raises(InputError, match="did you mean 'paper'"):
        board.scores("papre")


@pytest.mark.slow
def test_the_command_line_makes_one_method_of_all_that_match(cli):
    for seed, name in enumerate(("ppo-schedule", "sac-schedule", "ppo-full")):
        Path(f"runs/ppo-{seed}").mkdir(parents=True)
        shutil.copy(SHIPPED / f"{name}.npz", f"runs/ppo-{seed}/policy.npz")
    words = "bench", "--episodes", 2, "--set", "episode_slots=10", "--out", "out", "--agents"
    assert cli(*words, "PPO=runs/ppo-*,two=pf,two=mr,lyapunov")[0] == 0
    assert {row["agent"]: row["runs"] for row in read_csv("out/leaderboard.csv")} == {
        "PPO": "3",
        "two": "2",
        "lyapunov": "1",
    }
    assert "12 of 12 episodes were already" in cli(*words, "PPO=runs/ppo-*,two=pf,two=mr,lyapunov")[1]
    shutil.rmtree("runs/ppo-2")
    assert "holds a different run" in cli(*words, "PPO=runs/ppo-*,two=pf,two=mr,lyapunov")[1]
    assert "no run folder or model matches runs/sac-*" in cli(*words, "SAC=runs/sac-*")[1]


def test_stored_runs_join_a_board_and_a_plot_and_are_what_the_shipped_seed_scores(scratch):
    methods = {name: name for name in stored_names()}
    board = evaluate(methods | {"shipped": "ppo-full"}, episodes=3, seed=500_097, out="out")
    assert sorted(row["runs"] for row in board.rows) == [1, *[5] * 8]
    assert np.isclose(board.scores("@ppo-full"), board.scores("shipped"), rtol=2e-3).all(axis=1).any()
    assert len(plot_curves(methods, {"level": 3e7}).axes[0].lines) == 9
    for other in ({"seed": 500_098, "episodes": 3}, {"n_users": 9}, {"guarantee": "esr"}):
        with pytest.raises(InputError, match="securevlc train baseline-ppo"):
            evaluate(["@baseline-ppo"], **other)


def test_a_method_by_task_plays_each_tasks_own_runs(scratch):
    rooms = {"outage": {"n_users": 3}, "outage-walk": {"n_users": 4}}
    keys = {"scenarios": rooms, "episodes": 2, **SHORT}
    by_task = {"outage": ["ppo-reward", "ppo-full"], "outage-walk": ["ppo-delay", "generalist"]}
    for task, names in by_task.items():
        for seed, name in enumerate(names):
            Path(f"runs/{task}-{seed}").mkdir(parents=True)
            shutil.copy(SHIPPED / f"{name}.npz", f"runs/{task}-{seed}/policy.npz")
    for board in (evaluate({"it": by_task}, **keys), evaluate("it=runs/{task}-*", **keys)):
        for task, names in by_task.items():
            expected = [[rollout(name, 500_000 + i, **rooms[task], **SHORT) for i in range(2)] for name in names]
            assert board.scores("it", task).tolist() == [
                [each["guaranteed_esr_bps"] for each in run] for run in expected
            ]
    for wrong, cause in (({"outage": "pf"}, "none for outage-walk"), (by_task | {"hall": "pf"}, "unknown task")):
        with pytest.raises(InputError, match=cause):
            evaluate({"it": wrong}, **keys)
