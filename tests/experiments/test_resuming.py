import os
import resource
import signal
import subprocess
from pathlib import Path

import pytest

from support import LOCAL_CLUSTER, SECUREVLC, read_csv, wait_until
from vlc_env import InputError
from vlc_experiments.benchmark import runner
from vlc_experiments.files import write_text

RUN = ["bench", "--agents", "lyapunov,random", "--episodes", "40", "--out"]


def saved(folder="out"):
    journal = Path(folder, "journal.jsonl")
    return journal.read_bytes().count(b"\n") if journal.exists() else 0


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    subprocess.run([*SECUREVLC, *RUN, folder], check=True, capture_output=True)
    return [read_csv(folder / f"{table}.csv") for table in ("episodes", "users", "leaderboard")]


def assert_scores(expected):
    assert [read_csv(f"out/{table}.csv") for table in ("episodes", "users", "leaderboard")] == expected
    assert saved() == 80


@pytest.mark.slow
@pytest.mark.parametrize(("stop", "jobs"), [(signal.SIGINT, "2"), (signal.SIGKILL, "1"), (signal.SIGKILL, "2")])
def test_a_stopped_run_carries_on_to_the_same_scores(cli, unbroken, stop, jobs):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    listening = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL), "start_new_session": True}
    with subprocess.Popen([*SECUREVLC, *RUN, "out", "--jobs", jobs], **pipes, **listening) as process:
        wait_until(lambda: saved() >= 10, process)
        (os.killpg if stop == signal.SIGINT else os.kill)(process.pid, stop)
        output, _ = process.communicate(timeout=60)  # the pipe closes only once every worker has ended too
    assert "Traceback" not in output and 10 <= saved() < 80
    assert cli(*RUN, "out")[0] == 0
    assert_scores(unbroken)


@pytest.mark.slow
def test_a_full_disk_gives_one_message_and_loses_nothing(cli, unbroken):
    def fill_at_20_kb():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    done = subprocess.run([*SECUREVLC, *RUN, "out"], capture_output=True, text=True, preexec_fn=fill_at_20_kb)
    assert done.returncode == 1 and "same command" in done.stderr and "Traceback" not in done.stderr
    assert saved() > 5 and not Path("out/journal.jsonl").read_bytes().endswith(b"\n")
    assert cli(*RUN, "out")[0] == 0
    assert_scores(unbroken)


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_same_scores(scratch, unbroken):
    from distributed import Client, LocalCluster

    with (
        LocalCluster(n_workers=2, **LOCAL_CLUSTER) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        victim = next(iter(client.run(os.getpid).values()))
        with subprocess.Popen([*SECUREVLC, *RUN, "out", "--scheduler", cluster.scheduler_address]) as process:
            wait_until(lambda: saved() >= 10, process)
            os.kill(victim, signal.SIGKILL)
            assert saved() < 80 and process.wait(timeout=120) == 0
    assert_scores(unbroken)


@pytest.mark.parametrize(
    ("episodes", "cores", "jobs"), [(0, 8, 1), (999, 8, 1), (1200, 8, 2), (9000, 3, 3), (9000, 64, 4)]
)
def test_only_long_runs_get_more_processes_unasked(monkeypatch, episodes, cores, jobs):
    monkeypatch.setattr(runner, "available_threads", lambda: cores)
    assert runner.default_jobs(episodes) == jobs


def test_windows_is_refused_more_jobs_than_it_can_wait_for(monkeypatch):
    monkeypatch.setattr("sys.platform", "win32")
    with pytest.raises(InputError, match="from 1 to 61"):
        runner.checked_jobs(62)


def test_a_file_reaches_the_disk_before_it_takes_its_name(scratch, monkeypatch):
    synced = []
    monkeypatch.setattr(os, "fsync", lambda file: synced.append((os.fstat(file).st_size, Path("a").exists())))
    write_text(Path("a"), "whole")
    assert synced == [(5, False)] and Path("a").read_text() == "whole"
