import html
import re
import shlex
import tomllib
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from support import LOCAL_CLUSTER, ROOT, read_csv
from vlc_agents import make
from vlc_env import InputError, load_scenario
from vlc_experiments import evaluate, load_results, record

SHORT = {"episodes": 3, "seed": 0, "episode_slots": 6}


def busy(episode):
    return episode.scheduled.mean()


def test_a_metric_is_a_column_with_an_interval_everywhere_and_changes_no_score(scratch):
    keys = SHORT | {"sweep": {"n_users": [3, 5]}}
    board = evaluate(["pf", "random"], metrics={"=busy": busy}, out="out", jobs=2, **keys)
    for row, plain in zip(board.rows, evaluate(["pf", "random"], **keys).rows, strict=True):
        values = [busy(record(row["agent"], seed=seed, n_users=row["n_users"], episode_slots=6)) for seed in range(3)]
        assert row["=busy"] == pytest.approx(np.mean(values)) and row["mean_esr_bps"] == plain["mean_esr_bps"]
        assert 0 < row["=busy_low"] < row["=busy"] <= row["=busy_high"] + 1e-12 <= max(values) + 2e-12
    assert [row["=busy"] for row in load_results("out").board().rows] == [row["=busy"] for row in board.rows]
    assert "'=busy" in read_csv("out/episodes.csv")[0] and "=busy [95%]" in Path("out/report.html").read_text()


def test_a_metric_is_added_to_a_finished_folder_and_never_stale(cli):
    words = ["bench", "--agents", "pf", "--episodes", 2, "--set", "episode_slots=4", "--out", "out"]
    cli(*words)
    before = read_csv("out/episodes.csv")
    Path("mine.py").write_text("def slots(episode): return len(episode.queue)")
    assert cli(*words, "--metric", "slots=mine:slots")[0] == 0
    assert read_csv("out/episodes.csv") == [row | {"slots": "4.0"} for row in before]
    keys = {"episodes": 2, "episode_slots": 4, "out": "out"}
    for value in (1, 2):
        (row,) = evaluate(["pf"], metrics={"constant": lambda episode, value=value: value}, **keys).rows
        assert (row["slots"], row["constant"]) == (4, value)
    assert "2 of 2 episodes were already" in cli(*words)[1] and read_csv("out/leaderboard.csv")[0]["constant"] == "2.0"


@pytest.mark.parametrize(
    ("result", "cause"),
    [
        (lambda: 1 / 0, "raised ZeroDivisionError"),
        (lambda: np.nan, "nan"),
        (lambda: np.ones(3), "array of shape"),
        (str, "''"),
    ],
)
def test_a_failing_metric_leaves_a_marked_gap_and_every_score(scratch, result, cause):
    metrics = {"flaky": lambda episode: result() if episode.seed == 1 else 1.0, "busy": busy}
    with pytest.warns(UserWarning, match=f"'flaky' is missing for 1 episode.*seed 1.*{cause}"):
        board = evaluate(["pf"], metrics=metrics, out="out", **SHORT)
    assert [row["flaky"] for row in read_csv("out/episodes.csv")] == ["1.0", "", "1.0"]
    assert (
        np.isnan(board.rows[0]["flaky"])
        and board.rows[0]["busy"] > 0
        and "n/a" in load_results("out").board().to_text()
    )


def test_no_built_in_column_can_be_taken():
    board = evaluate(["lyapunov"], "deadline", 1, margins_db=(0, 0), episode_slots=12, bound=True)
    for name in {*board.frame(), *board.frame("episodes"), "n_users"}:
        with pytest.raises(InputError, match="which is in use"):
            evaluate(["pf"], metrics={name: busy})


@pytest.mark.slow
def test_metrics_are_computed_in_the_suite_and_on_a_cluster():
    from distributed import LocalCluster

    with LocalCluster(n_workers=1, **LOCAL_CLUSTER) as cluster:
        metrics = {"slots": lambda episode: len(episode.queue)}
        board = evaluate(["pf"], "suite", 1, metrics=metrics, scheduler=cluster.scheduler_address)
    slots = [load_scenario(task).episode_slots for task in board.frame("tasks").scenario]
    assert board.frame("tasks").slots.tolist() == slots and board.rows[0]["slots"] == pytest.approx(np.mean(slots))


@pytest.mark.parametrize(
    ("scenario", "keys"),
    [("dense", {"ap_grid": (7, 8)}), (ROOT / "examples/gain_matrix/room.toml", {"effective_bandwidth_bps": 5e7})],
)
def test_the_report_says_where_a_score_was_lost_and_its_commands_and_scenario_work(cli, scenario, keys):
    board = evaluate(["mr"], scenario, 4, out="out", episode_slots=10, **keys)
    page, users = html.unescape(Path("out/report.html").read_text()), board.frame("users")
    missed = users[users.guarantee_met == 0]
    assert f"{missed.seed.nunique()} of 4 episodes scored 0" in page
    assert all(
        f"user {user} in {count}" in page for user, count in missed.user.value_counts().sort_index().nlargest(3).items()
    )
    words = shlex.split(re.search("<pre>securevlc (replay .*?)</pre>", page)[1])
    worst = int(words[words.index("--seed") + 1])
    assert len(missed[missed.seed == worst]) == missed.seed.value_counts().max() and cli(*words)[0] == 0
    last_esr = f"{users[users.seed == worst].esr_bps.max() / 1e6:.4g}"
    assert last_esr in Path(words[-1]).read_text()
    text = re.search("<pre>(format_version.*?)</pre>", page, re.S)[1]
    Path("block.toml").write_text(text)
    assert tomllib.loads(text)["episode_slots"] == 10 and load_scenario("block.toml") == board.results.study.scenario


@pytest.mark.parametrize("options", [{}, {"window_slots": 5}])
def test_the_report_offers_no_command_for_a_precoder_that_has_no_name_to_import(scratch, options):
    agent = partial(make, "pf", precoder=lambda h, eavesdroppers: (1, h / h.max()), **options)
    evaluate({"mine": agent}, episodes=1, episode_slots=3, out="out")
    page = Path("out/report.html").read_text()
    assert "vlc_experiments.replay(" in page and "securevlc replay" not in page
