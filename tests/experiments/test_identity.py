"""No score is reused, or shares a table with others, unless all that decided it is the same."""

import json
import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

from support import LOCAL_CLUSTER, ROOT, read_csv, rollout
from vlc_env import InputError
from vlc_experiments import evaluate, load_results
from vlc_experiments.benchmark import cluster as dask_cluster
from vlc_experiments.benchmark import study

RUN = ["bench", "--episodes", "4", "--seed", "0", "--set", "episode_slots=10", "--out", "out"]
AGENT = """
import numpy as np
from pathlib import Path
from helper import SIGN
class Agent:
    def __init__(self, env): self.level = SIGN * float(Path("level.txt").read_text())
    def reset(self, seed=None): pass
    def act(self, observation): return np.full(80, self.level)
"""
BLOCKAGE = """
import numpy as np
from helper import SIGN
def block(scenario, rng, slots): return np.full((slots, 10), SIGN > 0)
"""


def write(level=0.5, sign=1):
    Path("mine.py").write_text(AGENT)
    Path("models.py").write_text(BLOCKAGE)
    Path("helper.py").write_text(f"SIGN = {sign:+}")
    Path("level.txt").write_text(str(level))


def scores(agent):
    return [float(row["mean_esr_bps"]) for row in read_csv("out/episodes.csv") if row["agent"] == agent]


def stop_after(episodes):
    journal = Path("out/journal.jsonl")
    journal.write_text("".join(journal.read_text().splitlines(keepends=True)[:episodes]))


@pytest.mark.slow
@pytest.mark.parametrize("change", [{"level": -1}, {"level": 1, "sign": -1}], ids=["a file", "an import"])
def test_a_users_agent_is_played_again_and_the_built_in_ones_are_kept(cli, change):
    write()
    assert cli(*RUN, "--agents", "mine:Agent,pf")[0] == 0 and min(scores("mine:Agent")) > 0
    write(**change)
    code, output = cli(*RUN, "--agents", "mine:Agent,pf")
    assert code == 0 and scores("mine:Agent") == [0] * 4 and "4 of 8 episodes were already" in output
    assert Path("out/replaced.jsonl").read_text().count("mine:Agent") == 4


@pytest.mark.slow
def test_a_resumed_run_holds_one_version_of_a_blockage_function(cli):
    words = [*RUN, "--agents", "pf", "--set", "blockage=models:block"]
    write()
    cli(*words)
    stop_after(2)
    write(sign=-1)
    assert cli(*words)[0] == 0
    assert scores("pf") == [
        rollout("pf", seed, episode_slots=10, unblocked_probability=0)["mean_esr_bps"] for seed in range(4)
    ]
    Path("models.py").write_text(BLOCKAGE + "\n")
    assert "models:block has changed" in cli(*words)[1]


@pytest.mark.slow
def test_a_module_that_changes_during_a_run_unranks_the_agent(cli):
    write()
    with Path("helper.py").open("a") as helper:
        helper.write("\nopen(__file__, 'a').write('#')")
    code, output = cli(*RUN, "--agents", "mine:Agent,pf")
    assert code == 1 and "helper changed during the run" in " ".join(output.split())
    assert [row["agent"] for row in read_csv("out/leaderboard.csv")] == ["pf"] and "mine" not in sys.modules


@pytest.mark.slow
def test_scores_from_edited_code_of_ours_are_not_reused(cli, monkeypatch):
    cli(*RUN, "--agents", "pf")
    monkeypatch.setattr(study, "OUR_CODE", "edited")
    assert "already" not in cli(*RUN, "--agents", "pf")[1] and len(load_results("out").scores) == 4


@pytest.mark.slow
def test_a_swept_file_is_part_of_the_run_and_the_folder_opens_without_it(cli, monkeypatch):
    for name, x in (("a", 2), ("b", 9)):
        Path(f"{name}.csv").write_text(f"x,y,theta\n{x},3,1e-9\n12,12,1e-8\n")
    words = [*RUN, "--agents", "pf", "--sweep", "users_csv=a.csv,b.csv"]
    cli(*words)
    Path("b.csv").write_text("x,y\n5,5\n")
    assert "holds a different run" in cli(*words)[1]
    monkeypatch.chdir("out")
    assert [row["qos_exponent"] for row in load_results(".").user_rows()] == [1e-9, 1e-8] * 8
    header = json.loads(Path("run.json").read_text())
    Path("run.json").write_text(
        json.dumps({key: header[key] for key in header.keys() - {"points", "sources"}} | {"format_version": 1})
    )
    assert [row["qos_exponent"] for row in load_results(".").user_rows()] == [1e-9, 1e-8] * 8


@pytest.mark.slow
def test_a_cluster_plays_the_present_code_or_says_why_it_cannot(cli, scratch, monkeypatch):
    from distributed import Client, LocalCluster

    def surroundings():
        return os.getcwd(), sys.path, "mine" in sys.modules  # noqa: PTH109

    monkeypatch.chdir(scratch.parent)
    with LocalCluster(n_workers=1, **LOCAL_CLUSTER) as cluster, Client(cluster, set_as_default=False) as client:
        monkeypatch.chdir(scratch)
        write(level=1, sign=-1)
        client.run(lambda: __import__("helper").SIGN)  # the worker now holds a stale copy
        before = client.run(surroundings)
        words = [*RUN, "--agents", "mine:Agent", "--scheduler", cluster.scheduler_address]
        for sign in (1, -1):
            write(level=1, sign=sign)
            assert cli(*words)[0] == 0 and (np.array(scores("mine:Agent")) > 0).tolist() == [sign > 0] * 4
        assert client.run(surroundings) == before
        with monkeypatch.context() as patch:
            patch.setattr(dask_cluster, "OUR_CODE", "another")
            assert "another release" in cli(*words)[1]
        cluster.scale(0)
        code, output = cli(*words, "--wait", "0.5")
        assert code == 1 and "no worker" in output


def test_a_worker_without_secure_vlc_can_still_say_so():
    import cloudpickle

    code = "import sys, pickle; sys.modules['vlc_experiments'] = None; print(pickle.load(sys.stdin.buffer)(b'', ''))"
    sent = cloudpickle.dumps(dask_cluster._remote_function())
    assert b"or none" in subprocess.check_output([sys.executable, "-c", code], input=sent)


def test_a_policy_file_is_read_once_and_an_object_that_cannot_travel_is_refused(scratch):
    shutil.copytree(ROOT / "tests/released/v1/run", "run")
    expected = evaluate(["run"], episodes=2, episode_slots=5).rows[0]["mean_esr_bps"]

    def spoil(env):
        Path("run/policy.npz").write_bytes(b"")
        return __import__("vlc_agents").make("pf", env)

    rows = evaluate(["run", spoil], episodes=2, episode_slots=5).rows
    assert [row["mean_esr_bps"] for row in rows if row["agent"] == "run"] == [expected]
    lock = threading.Lock()
    with pytest.raises(InputError, match="use jobs=1"):
        evaluate([lambda env: lock and spoil(env)], episodes=2, jobs=2)
