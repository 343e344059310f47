import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from filelock import FileLock
from PIL import Image

from support import read_csv, rollout
from vlc_agents.registry import AGENTS
from vlc_experiments import evaluate, load_results
from vlc_experiments.benchmark.isolation import agent_seed

SMALL = ["bench", "--episodes", "3", "--set", "episode_slots=20", "--out", "out"]
OWN_AGENT = """
class Agent:
    def __init__(self, env): self.space = env.action_space
    def reset(self, seed=None):
        if seed == {failing_seed}: raise KeyError("<i>oops</i>")
    def act(self, observation): return self.space.sample()
"""


def test_the_default_run_scores_every_agent_and_saves_what_a_replay_gives(cli):
    code, output = cli(*SMALL, "--seed", "5", "--bound", "--set", "guarantee=esr")
    assert (
        code == 0
        and all((name in output) != (each.forms_cells or each.for_late_reports) for name, each in AGENTS.items())
        and "no schedule can meet" in output
    )
    assert max(map(len, output.splitlines())) <= 80
    run = rollout("pf", 6, episode_slots=20)
    esr, needs = run["esr_bps"][-1], np.linspace(1e5, 1e6, 10)
    (row,) = (
        row
        for row in read_csv("out/episodes.csv")
        if (row["scenario"], row["agent"], row["seed"]) == ("paper", "pf", "6")
    )
    expected = {
        "mean_esr_bps": esr.mean(),
        "mean_rate_bps": run["secrecy_rate_bps"].mean(),
        "guarantees_met": (esr >= 0.98 * needs).mean(),
        "guaranteed_esr_bps": esr.mean() * (esr >= 0.98 * needs).all(),
        "worst_esr_over_need": (esr / needs).min(),
        "jain_index": esr.sum() ** 2 / (10 * (esr**2).sum()),
    }
    assert {key: float(row[key]) for key in expected} == pytest.approx(expected)
    assert [
        float(row["esr_bps"]) for row in read_csv("out/users.csv") if (row["agent"], row["seed"]) == ("pf", "6")
    ] == esr.tolist()
    header = json.loads(Path("out/run.json").read_text())
    assert header["format_version"] == 7 and header["scenario"]["episode_slots"] == 20 and "numba" in header["versions"]
    assert all(0 < float(row["share_of_bound"]) < 1.3 for row in read_csv("out/leaderboard.csv"))


@pytest.mark.slow
def test_the_reports_command_repeats_a_sweep(cli):
    assert cli(*SMALL, "--agents", "mr", "--sweep", "n_users=2,3", "--sweep", "ap_grid=[4,4],[8,8]")[0] == 0
    rows, page = read_csv("out/episodes.csv"), Path("out/report.html").read_text()
    assert {(row["n_users"], row["ap_grid"]) for row in rows} == {
        (n, grid) for n in "23" for grid in ("[4, 4]", "[8, 8]")
    }
    assert "against n_users, on paper ap_grid=[4, 4]" in page and not re.search(r'<script|src="(?!data:)', page)
    assert all(Path("out", name).is_file() for name in re.findall(r'href="(.*?)"', page))
    command = re.search("<pre>(securevlc bench .*)</pre>", page)[1].replace("&#39;", "'")
    assert cli(*shlex.split(command)[1:], "--out", "again")[0] == 0
    assert read_csv("again/episodes.csv") == rows


def test_a_users_agent_that_raises_is_reported_with_its_seed_and_the_rest_stand(cli):
    Path("mine.py").write_text(OWN_AGENT.format(failing_seed=agent_seed(500_001)))
    code, output = cli(*SMALL, "--agents", "mine:Agent,mr")
    assert code == 1 and "mine:Agent failed on seed 500001" in output and "Traceback (most" not in output
    assert [row["agent"] for row in read_csv("out/leaderboard.csv")] == ["mr"]
    assert "KeyError" in Path("out/failures.txt").read_text() and "<i>" not in Path("out/report.html").read_text()


@pytest.mark.slow
def test_results_of_an_edited_agent_are_never_mixed_with_its_old_ones(cli):
    Path("mine.py").write_text(OWN_AGENT.format(failing_seed=None))
    assert cli(*SMALL, "--agents", "mine:Agent")[0] == 0
    Path("mine.py").write_text(OWN_AGENT.format(failing_seed=99))
    code, output = cli(*SMALL, "--agents", "mine:Agent")
    assert code == 2 and "mine:Agent has changed" in output


def test_odd_names_stay_text(cli):
    names = ["<b>x</b>", "=1+1", "[red]$a_$"]
    for name in names:
        Path(name).mkdir(parents=True)
        Path(name, "policy.npz").write_bytes(
            (Path(sys.modules["vlc_agents"].__file__).parent / "learned/shipped/ppo-schedule.npz").read_bytes()
        )
    code, output = cli(*SMALL, "--agents", ",".join(names))
    assert code == 0 and all(name in output for name in names)
    page = Path("out/report.html").read_text()
    assert "&lt;b&gt;x&lt;/b&gt;" in page and "<b>" not in page
    for table in ("episodes", "users", "leaderboard"):
        assert {row["agent"] for row in read_csv(f"out/{table}.csv")} == {"<b>x</b>", "'=1+1", "[red]$a_$"}


def test_a_folder_with_another_run_or_another_writer_is_left_alone(cli):
    cli(*SMALL, "--agents", "mr")
    before = {path: path.read_bytes() for path in Path("out").glob("[!.]*")}
    code, output = cli(*SMALL, "--agents", "mr", "--set", "fov_deg=90")
    assert code == 2 and "fov_deg was 100.0, now 90.0" in output
    with FileLock("out/.lock"):
        assert "another process" in cli(*SMALL, "--agents", "mr")[1]
    assert before == {path: path.read_bytes() for path in before} and len(load_results("out").scores) == 3
    Path("out/run.json").unlink()
    assert "from something else" in cli(*SMALL, "--agents", "mr")[1]


def test_the_bound_is_left_out_with_a_reason_where_it_is_not_valid(cli):
    code, output = cli(*SMALL, "--agents", "mr", "--scenario", "mobile", "--bound")
    assert code == 0 and "no bound for this scenario" in output and not Path("out/bounds.csv").exists()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("bench --agents lyapnov", "did you mean 'lyapunov'"),
        ("bench --agents mr,mr", "only once"),
        ("bench --scenario dens", "did you mean 'dense'"),
        ("bench --scenario none.toml", "none.toml: cannot be read"),
        ("bench --set fov=3", "did you mean 'fov_deg'"),
        ("bench --set fov_deg", "expected KEY=VALUE"),
        ("bench --sweep fov_deg=80,wide", "fov_deg: "),
        ("bench --set blockage=markow", "did you mean 'markov'"),
        ("bench --episodes 999999999999", "above the limit"),
        ("bench --bound --set episode_slots=100000", "for the bound"),
        ("train ppo-shedule", "did you mean 'ppo-schedule'"),
        ("train --set gama=0.9", "did you mean 'gamma'"),
        ("reproduce swam", "did you mean 'swarm'"),
        ("render --out x.png", "must end in .gif"),
    ],
)
def test_a_mistake_is_one_message_and_writes_nothing(cli, words, message):
    code, output = cli(*words.split())
    assert code == 2 and message in output and len(output.splitlines()) == 1 and not any(Path().iterdir())


def test_list_shows_scenarios_and_agents(cli):
    assert {"paper", "dense", "office", "mobile", *AGENTS} <= set(cli("list")[1].split())


def test_render_writes_one_frame_a_slot(cli):
    assert cli("render", "--agent", "pf", "--slots", "4")[0] == 0
    with Image.open("episode.gif") as gif:
        assert gif.n_frames == 4


@pytest.mark.slow
@pytest.mark.parametrize("encoding", ["gbk", "ascii"])
def test_an_old_code_page_gets_the_table_and_the_files(scratch, encoding):
    Path("µø.toml").write_text("episode_slots = 3")
    words = [
        sys.executable,
        "-m",
        "vlc_experiments",
        "bench",
        "--scenario",
        "µø.toml",
        "--agents",
        "pf",
        "--episodes",
        "1",
    ]
    shown = subprocess.check_output(words, env=os.environ | {"PYTHONIOENCODING": encoding})
    assert b"Guaranteed" in shown and "µø" in next(Path("results").glob("*/report.html")).read_text()


def test_the_version_is_the_packages(cli):
    assert cli("--version") == (0, "secure-vlc 1.0.0\n")


def test_a_long_name_folds_within_80_columns():
    text = str(evaluate({"long/" * 20: "pf", "lyapunov": "lyapunov"}, "office", 2, bound=True, episode_slots=25))
    assert max(map(len, text.splitlines())) <= 80 and text.count("/") > 20
