"""With the real wandb, offline."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import wandb

from support import ROOT
from vlc_env import InputError
from vlc_experiments.tracking import tracking

TRAIN = ["train", "ppo-schedule", "--wandb", "--set=eval_episodes=1", "--set=n_envs=2", "--set=episode_slots=5"]
TRAIN += ["--set=steps=32", "--set=rollout_steps=16", "--set=batch_size=16"]


@pytest.fixture
def runs(scratch, monkeypatch):
    """Every run that is started."""
    for kind in ("CACHE", "CONFIG", "DATA"):
        monkeypatch.setenv(f"WANDB_{kind}_DIR", str(scratch / "wandb-home"))
    started, init = [], wandb.init
    monkeypatch.setattr(wandb, "init", lambda **options: started.append(init(**options)) or started[-1])
    yield started
    wandb.teardown()


def logged(folder):
    wandb.teardown()
    return b"".join(path.read_bytes() for path in Path(folder).glob("**/offline-run-*/*.wandb"))


def test_a_sweeps_trial_is_what_is_trained_and_losses_and_returns_are_logged(cli, runs, monkeypatch):
    Path("trial.yaml").write_text("wandb_version: 1\nlearning_rate:\n  value: 1e-2\nn_users:\n  value: 4\n")
    monkeypatch.setenv("WANDB_SWEEP_ID", "abc123"), monkeypatch.setenv("WANDB_SWEEP_PARAM_PATH", "trial.yaml")
    assert cli(*TRAIN, "--learning_rate=0.01", "--n_users=4")[0] == 0  # as `${args}` gives them
    (path,) = Path("runs").glob("ppo-schedule-*-*/recipe.json")
    recipe = json.loads(path.read_text())["recipe"]
    assert (
        recipe["learning_rate"] == float(runs[0].config["learning_rate"]) == 0.01 and recipe["scenario"]["n_users"] == 4
    )
    assert [key for key in (b"train/loss", b"rollout/ep_rew_mean") if key not in logged("runs")] == []
    code, output = cli(*TRAIN, "--set=learning_rate=0.5")
    assert code == 2 and "in the sweep's trial" in output


def test_a_folder_keeps_its_run_and_its_name_metrics_and_no_matrix(cli, runs, monkeypatch):
    monkeypatch.setenv("WANDB_NAME", "my own name")
    np.save("gains.npy", np.eye(3) * 1.2345e-5)
    Path("mine.py").write_text("def slots(episode): return len(episode.queue)")
    words = ["bench", "--agents", "mr", "--episodes", 1, "--set", "optical_gains=gains.npy", "--set", "n_users=2"]
    for _ in range(2):
        assert cli(*words, "--metric", "slots=mine:slots", "--wandb", "--out", "out")[0] == 0
    assert runs[0].id == runs[1].id and runs[1].name == "my own name" and b"paper/mr/slots" in logged("out")
    assert "3 spots x 3 APs" in str(dict(runs[1].config)) and "1.2345e-05" not in str(dict(runs[1].config))


def test_an_open_run_stays_open_and_may_not_say_other_values_than_are_played(runs, scratch):
    mine = wandb.init(dir=scratch, config={"gamma": 0.5})
    with tracking(True, "train", scratch, {"gamma": 0.5, "width": 8}, "steps") as tracker:
        tracker.log({"steps": 1, "score": 2})
    mine.log({"after": 1})
    assert wandb.run is mine and mine.config["width"] == 8
    with (
        pytest.raises(InputError, match=r"--set gamma=0\.5"),
        tracking(True, "train", scratch, {"gamma": 0.9}, "steps"),
    ):
        pass
    mine.finish()


def test_a_run_that_ctrl_c_ended_is_marked(runs, scratch):
    with pytest.raises(KeyboardInterrupt), tracking(True, "train", scratch, {}, "steps"):
        raise KeyboardInterrupt
    assert wandb.run is None and b"interrupted" in logged(scratch)


def test_each_point_is_logged_once_to_each_projects_run_and_is_noted_at_once(runs, scratch, monkeypatch):
    rows, log, seen = [{"steps": steps} for steps in range(3)], wandb.Run.log, []
    monkeypatch.setattr(wandb.Run, "log", lambda run, row: seen.append((run.project, row["steps"])) or log(run, row))
    Path("wandb.json").write_text('{"format_version": 1, "id": "abc", "points_logged": 1}')
    for project, count in (("a", 2), ("b", 1), ("a", 3)):
        monkeypatch.setenv("WANDB_PROJECT", project)
        with tracking(True, "train", scratch, {}, "steps") as tracker:
            tracker.curve(rows[:count])
            assert json.loads(Path("wandb.json").read_text())["points_by_run"][f"{project}/abc"] == count
        wandb.teardown()
    assert seen == [("a", 1), ("b", 0), ("a", 2)]


@pytest.mark.parametrize("stored", ["v5/runs/margins/wandb.json", "v6/wandb.json"])
def test_a_released_folder_continues_its_run_after_its_two_points(runs, scratch, monkeypatch, stored):
    shutil.copy(ROOT / "tests/released" / stored, "wandb.json")
    run_id, seen = json.loads(Path("wandb.json").read_text())["id"], []
    monkeypatch.setattr(wandb.Run, "log", lambda run, row: seen.append((run.id, row["steps"])))
    with tracking(True, "train", scratch, {}, "steps") as tracker:
        tracker.curve([{"steps": steps} for steps in range(3)])
    assert seen == [(run_id, 2)]
