"""Adding agents to a folder, and leaving the user's own files in it alone."""

import shutil
import subprocess
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from support import ROOT, SECUREVLC, read_csv
from vlc_agents import Policy
from vlc_env import InputError
from vlc_experiments import evaluate, load_results, record

KEYS = {"episodes": 2, "episode_slots": 4, "n_users": 3}
RELEASED = ROOT / "tests/released"


def journal(folder="out"):
    return Path(folder, "journal.jsonl").read_text().splitlines()


@pytest.fixture
def no_charts(scratch, monkeypatch):
    monkeypatch.setattr("vlc_experiments.report.page.write_report", lambda *arguments: [])


@pytest.mark.parametrize("more", [["pf", "mr", "lyapunov"], ["pf"]], ids=["all are named", "only the new one"])
def test_an_agent_is_added_without_playing_the_others_again(no_charts, more):
    evaluate(["mr", "lyapunov"], out="out", **KEYS)
    before = journal()
    for _ in range(2):  # the same command carries on
        board = evaluate(more, out="out", **KEYS)
        assert journal()[:4] == before and len(journal()) == 6
    evaluate(["mr", "lyapunov", "pf"], out="fresh", **KEYS)
    assert read_csv("out/leaderboard.csv") == read_csv("fresh/leaderboard.csv") and len(board.rows) == 3
    with pytest.raises(InputError, match="different run"):
        evaluate({"mr": "pf-an", "new": "jam"}, out="out", **KEYS)


def test_an_earlier_agent_of_the_users_own_must_be_given_again(no_charts):
    mine = {"mine": Policy(lambda seen: np.ones(3), "SecureVLCSchedule-v0")}
    evaluate(mine | {"mr": "mr"}, out="out", **KEYS)
    before = journal()
    with pytest.raises(InputError, match=r"'mine'.*give that agent too"):
        evaluate(["pf"], out="out", **KEYS)
    assert journal() == before and len(evaluate(mine | {"pf": "pf"}, out="out", **KEYS).rows) == 3


def test_an_earlier_releases_folder_has_no_figure_for_the_promise_until_it_is_resumed(no_charts):
    shutil.copytree(RELEASED / "v4/walk", "out")
    shutil.copytree(RELEASED / "v4/runs", "runs")
    before, opened = journal(), load_results("out").board()
    assert "n/a" in opened.to_text() and np.isnan(opened.frame()[["delay_kept", "dpp_return"]]).all(axis=None)
    board = evaluate(["max-weight"], "walk", 2, 0, episode_slots=30, guarantee="esr", out="out")
    assert len(board.rows) == len(opened.rows) + 1 and not board.frame().delay_kept.isna().any()
    assert Path("out/replaced.jsonl").read_text().splitlines() == before
    assert Path("out/earlier-1/leaderboard.csv").read_bytes() == (RELEASED / "v4/walk/leaderboard.csv").read_bytes()


def test_scores_with_the_earlier_leaked_share_are_marked_and_played_again(no_charts):
    keys = {"scenario": "outage-walk", "episodes": 1, "episode_slots": 40, "margins_db": (1, 1), "out": "out"}
    assert evaluate(["jam"], **keys).rows[0]["undecoded_share"] > 0
    Path("out/run.json").write_text(Path("out/run.json").read_text().replace('version": 7', 'version": 5'))
    Path("out/journal.jsonl").write_text(journal()[0].replace('"fingerprint"', '"unused"') + "\n")
    assert "too low" in " ".join(load_results("out").board().to_text().split())
    assert "too low" not in evaluate(["jam"], **keys).to_text() and Path("out/replaced.jsonl").exists()


def test_a_second_run_deletes_and_overwrites_only_our_own_files(scratch):
    def run():
        evaluate(["mr"], metrics={"one": lambda episode: 1}, out="out", **KEYS)

    run()
    mine = ["figure-1.pdf", "figure-paper-cdf.pdf", "suite.csv", "bounds.csv", "failures.txt"]
    for name in mine:
        Path("out", name).write_text("mine")
    run()
    assert [Path("out", name).read_text() for name in mine] == ["mine"] * 5
    assert 'href="figure-paper-cdf-2.pdf"' in Path("out/report.html").read_text()
    assert len(list(Path("out").glob("*.pdf"))) == 5


def test_two_writers_of_one_path_leave_one_whole_file(scratch):
    episodes = [record("mr", seed=seed, episode_slots=30) for seed in (0, 1)]
    with ThreadPoolExecutor(2) as pool:
        for _ in range(5):
            list(pool.map(lambda episode: episode.save("one.npz"), episodes))
            with np.load("one.npz") as saved:
                assert (saved["queue"] == episodes[saved["seed"]].queue).all()
    assert [path.name for path in Path().iterdir()] == ["one.npz"]


def test_threads_leave_the_warnings_as_they_were():
    def trial(_):
        evaluate(["mr"], episodes=1, episode_slots=1, n_users=2, sweep={"penalty_weight": list(range(1, 9))})

    before = warnings.filters, warnings._showwarnmsg_impl
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(trial, range(12)))
    assert warnings.filters is before[0] and warnings._showwarnmsg_impl == before[1]


@pytest.mark.parametrize("keys", [{"base": "dense"}, {"sweep": {"base": ["dense"]}}])
def test_no_scenario_is_played_under_anothers_name(keys):
    with pytest.raises(InputError, match="unknown scenario key 'base'"):
        evaluate(["mr"], "paper", **keys)


@pytest.mark.slow
def test_a_folder_is_refused_once_a_precoders_file_has_changed(scratch):
    words = [*SECUREVLC, "bench", "--agents", "pf(precoder=mine:scheme)", "--episodes", "1", "--out", "out"]
    for alpha, code in ((0.9, 0), (0.25, 2)):
        Path("mine.py").write_text(f"def scheme(h, eavesdroppers): return {alpha}, h / h.max()")
        assert subprocess.run(words, capture_output=True).returncode == code


def test_render_and_map_take_options_and_play_the_scored_episode(cli):
    assert cli("render", "--agent", "pf-an(alpha=0.5)", "--slots", 2)[0] == 0
    Path("mine.py").write_text("import numpy, vlc_agents\nit = vlc_agents.Policy(lambda _: numpy.random.rand(80))")
    __import__("mine")
    for name in "ab":
        assert cli("map", "--agent", "mine:it", "--out", f"{name}.png")[0] == 0
    assert Path("a.png").read_bytes() == Path("b.png").read_bytes()
