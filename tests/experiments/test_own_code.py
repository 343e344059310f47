"""A user's functions, files and libraries give one answer, wherever they are played."""

import os
import py_compile
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from support import LOCAL_CLUSTER, SECUREVLC, read_csv
from vlc_env import InputError, channel_gains
from vlc_experiments import evaluate, load_results
from vlc_experiments.report.leak_map import write_map

SCRIPT = """
import numpy as np, vlc_agents, vlc_env, vlc_experiments, installed, fragile
def block(scenario, rng, slots): return rng.random((slots, 10)) < 0.5
def dim(*given): return [each / 2 for each in vlc_env.channel_gains(*given)]
agents = {each.__name__: vlc_agents.Policy(each.act, "SecureVLCSchedule-v0") for each in (installed, fragile)}
for jobs in (1, 2):
    keys = {"blockage": "__main__:block", "channel": dim, "max_cell_aps": 6, "episode_slots": 5}
    board = vlc_experiments.evaluate(agents | {"pf": "pf"}, episodes=2, jobs=jobs, **keys)
    print([row["mean_esr_bps"] for row in board.rows])
"""
INSTALLED = "import threading, numpy\nLOCK = threading.Lock()\ndef act(seen):\n    with LOCK: return numpy.ones(10)"
FRAGILE = """
import numpy
class Level:
    def __init__(self, value): self.value = value
    def __reduce__(self): return Level, ()
LEVEL = Level(0.5)
def act(seen): return numpy.linspace(0, LEVEL.value, 10)
"""


@pytest.mark.slow
def test_functions_in_main_and_libraries_on_pythonpath_play_alike_in_two_jobs(scratch):
    Path("libraries/installed-1.0.dist-info").mkdir(parents=True)
    Path("libraries/installed-1.0.dist-info/RECORD").write_text("installed.py,,\n")
    for name, text in (("script", SCRIPT), ("libraries/installed", INSTALLED), ("libraries/fragile", FRAGILE)):
        Path(f"{name}.py").write_text(text)
    path = os.pathsep.join(filter(None, ["libraries", os.environ.get("PYTHONPATH")]))
    done = subprocess.run(
        [sys.executable, "script.py"], env=os.environ | {"PYTHONPATH": path}, capture_output=True, text=True
    )
    alone, shared = done.stdout.splitlines()
    assert alone == shared and "played in this process" not in done.stderr


@pytest.mark.slow
def test_an_edit_within_the_second_of_cached_bytecode_is_what_is_scored(scratch):
    text = (
        "import numpy, vlc_agents\nagent = vlc_agents.Policy(lambda seen: numpy.full(10, {:+}), 'SecureVLCSchedule-v0')"
    )
    (path := Path("edited.py")).write_text(text.format(1))
    py_compile.compile(path)
    written = path.stat().st_mtime
    path.write_text(text.format(-1)), os.utime(path, (written, written))
    assert evaluate(["edited:agent"], episodes=1, episode_slots=2).rows[0]["mean_esr_bps"] == 0


@pytest.mark.slow
def test_a_changed_gains_file_or_function_is_never_reused_and_the_folder_opens_without_them(cli):
    words = ["bench", "--agents", "pf", "--episodes", 2, "--set", "optical_gains=gains.npy", "--set", "n_users=2"]
    np.save("gains.npy", np.eye(3) * 1e-5)
    assert cli(*words, "--out", "out")[0] == 0 and "2 of 2 episodes were already" in cli(*words, "--out", "out")[1]
    np.save("gains.npy", np.eye(3) * 2e-5)
    assert "holds a different run (optical_gains" in cli(*words, "--out", "out")[1]
    Path("gains.npy").unlink()
    assert load_results("out").study.scenario.optical_gains[0] == (1e-5, 0, 0)

    def score(factor):
        keys = {"channel": lambda *given: [factor * each for each in channel_gains(*given)], "max_cell_aps": 6}
        return evaluate(["pf"], episodes=1, episode_slots=3, out="function", **keys).rows[0]["mean_esr_bps"]

    assert score(1) != score(2) == load_results("function").board().rows[0]["mean_esr_bps"]
    with pytest.raises(InputError, match="map: needs the room's geometry"):
        write_map(Path("map.png"), load_results("out").study.scenario, "pf", 0, 1)


@pytest.mark.slow
def test_kernels_run_as_python_give_the_compiled_scores_and_are_not_reused(cli):
    room = (
        "episode_slots=6",
        "wall_patch_m=[2,2.5]",
        "room_m=[6,6,2.5]",
        "ap_grid=[3,3]",
        "n_users=4",
        "max_cell_aps=4",
    )
    words = [
        "bench",
        "--agents",
        "pf,esr,ppo-reward",
        "--episodes",
        "1",
        "--out",
        "out",
        *(f"--set={each}" for each in room),
    ]
    subprocess.run([*SECUREVLC, *words], env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, check=True, capture_output=True)
    interpreted = [float(row["mean_esr_bps"]) for row in read_csv("out/episodes.csv")]
    assert "already" not in cli(*words)[1]
    assert interpreted == pytest.approx([float(row["mean_esr_bps"]) for row in read_csv("out/episodes.csv")], rel=1e-5)


@pytest.mark.slow
def test_a_dask_worker_survives_an_agent_that_loads_400_mb_and_plays_a_channel_function(scratch):
    from distributed import LocalCluster

    Path("heavy.py").write_text(
        "import functools, time, numpy, vlc_agents\nweights = functools.cache(lambda: numpy.ones(50_000_000))\n"
        "def small(env): return vlc_agents.make('pf', env)\n"
        "def large(env): return weights(), time.sleep(1.2), small(env)\n"
        "def agent(env): return large(env)[-1]"
    )
    keys = {"episodes": 3, "episode_slots": 5, "channel": lambda *given: channel_gains(*given)}
    with LocalCluster(n_workers=1, **LOCAL_CLUSTER) as cluster:
        rows = evaluate(["heavy:small", "heavy:agent"], scheduler=cluster.scheduler_address, **keys).rows
    assert [row["mean_esr_bps"] for row in rows] == [evaluate(["pf"], **keys).rows[0]["mean_esr_bps"]] * 2
