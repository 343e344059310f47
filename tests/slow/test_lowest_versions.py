import subprocess
import sys
import tomllib

import pytest

from support import ROOT, read_csv

pytestmark = pytest.mark.slow
FACES = """
import vlc_experiments
from distributed import LocalCluster
from vlc_env.multi_agent import parallel_env

assert len(parallel_env().reset(seed=0)[0]) == 10
with LocalCluster(n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None) as cluster:
    assert vlc_experiments.evaluate(["pf"], episodes=2, scheduler=cluster.scheduler_address).rows[0]["mean_esr_bps"]
"""


def test_the_built_package_runs_the_benchmark_on_the_lowest_declared_versions(scratch, cli):
    def run(program, *words):
        done = subprocess.run([scratch / "venv/bin" / program, *words], capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr

    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = (project["optional-dependencies"][name] for name in ("rl", "wandb", "cluster", "pettingzoo"))
    declared = [each for group in (project["dependencies"], *extras) for each in group]
    assert all(">=" in each for each in declared)
    subprocess.run([sys.executable, "-m", "venv", "venv"], check=True)
    run("pip", "install", "--no-compile", "torch==2.13.0")
    run("pip", "install", "--no-compile", ROOT, *(each.replace(">=", "==") for each in declared))

    run("securevlc", "bench", "--episodes", "2", "--bound", "--out", "lowest")
    assert cli("bench", "--episodes", 2, "--out", "pinned")[0] == 0
    lowest, pinned = (
        {row["agent"]: float(row["mean_esr_bps"]) for row in read_csv(f"{folder}/leaderboard.csv")}
        for folder in ("lowest", "pinned")
    )
    assert lowest == pytest.approx(pinned, rel=0.01)
    run("securevlc", "suite", "--agents", "pf-an", "--episodes", "1")
    run("securevlc", "reproduce", "power-split", "stability", "--layouts", "2", "--jobs", "1")
    run("securevlc", "map", "--out", "map.png")
    run("securevlc", "train", "ppo-schedule", "--wandb", "--set=steps=64", "--set=eval_episodes=1", "--set=n_envs=4")
    run("python", "-c", FACES)
