"""Nothing that a user has is lost, and nothing from a stranger's file is run."""

import base64
import json
import pickle
import shlex
import zipfile
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.torch_layers import FlattenExtractor

from support import IDS, read_csv
from vlc_agents import Policy
from vlc_env import InputError
from vlc_experiments import evaluate, load_results
from vlc_experiments.benchmark.written import FolderWriter

KEYS = {"episodes": 2, "episode_slots": 4, "n_users": 3, "out": "out"}


@pytest.fixture
def no_charts(scratch, monkeypatch):
    monkeypatch.setattr("vlc_experiments.report.page.write_report", lambda *arguments: [])


def constant(priority):
    return Policy(lambda seen: np.full(3, priority), IDS[1])


def test_an_edited_table_stays_and_the_new_one_gets_a_number(no_charts):
    evaluate(["mr"], **KEYS)
    Path("out/leaderboard.tex").write_text("my caption")
    with pytest.warns(UserWarning, match=r"leaderboard-2\.tex"):
        evaluate(["pf"], **KEYS)
    assert Path("out/leaderboard.tex").read_text() == "my caption" and "pf" in Path("out/leaderboard-2.tex").read_text()


def test_a_kill_while_files_take_their_places_leaves_ours_known(scratch, monkeypatch):
    def write(text):
        writer = FolderWriter(scratch)
        for name in "ab":
            writer.draft(name).write_text(text)
        writer.commit()

    def killed_at_b(path, target, replace=Path.replace):
        if path.name == "b":
            raise KeyboardInterrupt
        return replace(path, target)

    write("first")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Path, "replace", killed_at_b)
        write("second")
    write("third")
    assert {path.name: path.read_text() for path in scratch.glob("[ab]*")} == {"a": "third", "b": "third"}


def test_finished_scores_stay_until_their_replacements_are_finished(no_charts):
    finished = evaluate({"mine": constant(1)}, **KEYS).rows[0]["mean_esr_bps"]
    with pytest.raises(InputError, match="ZeroDivisionError"), pytest.warns(UserWarning, match="keeps its earlier"):
        evaluate({"mine": Policy(lambda seen: 1 / 0, IDS[1])}, **KEYS)
    assert load_results("out").board().rows[0]["mean_esr_bps"] == finished > 0
    evaluate({"mine": constant(-1)}, **KEYS)
    assert load_results("out").board().rows[0]["mean_esr_bps"] == 0


def test_an_agent_that_never_finished_does_not_block_its_folder(no_charts):
    with pytest.raises(InputError, match="ZeroDivisionError"):
        evaluate({"broken": Policy(lambda seen: 1 / 0, IDS[1]), "mr": "mr"}, **KEYS)
    assert {row["agent"] for row in evaluate(["pf"], **KEYS).rows} == {"mr", "pf"}


def test_a_folders_command_repeats_its_whole_board(cli, no_charts):
    for agent in ("mr", "mine=pf-an(alpha=0.5)"):
        assert cli("bench", "--agents", agent, "--episodes", 2, "--set", "episode_slots=4", "--out", "out")[0] == 0
    assert cli(*shlex.split(load_results("out").header["command"])[1:], "--out", "again")[0] == 0
    assert read_csv("again/leaderboard.csv") == read_csv("out/leaderboard.csv")
    assert len(read_csv("again/leaderboard.csv")) == 2


class Counting:
    """It carries something from one episode to the next, so a copy of it plays otherwise."""

    def __init__(self):
        self.episodes = 0

    def reset(self):
        self.episodes += 1

    def act(self, observation):
        return np.where(np.arange(10) < 2 * self.episodes, 1, -1)


@pytest.mark.slow
def test_an_agent_whose_copy_plays_otherwise_stays_in_this_process():
    def scores(jobs):
        board = evaluate({"it": Policy(Counting(), IDS[1])}, episodes=4, episode_slots=5, jobs=jobs)
        return board.frame("episodes").mean_esr_bps.tolist()

    with pytest.warns(UserWarning, match="it is played in this process"):
        assert scores(2) == scores(1)


class LeavesAFile:
    def __reduce__(self):
        return Path("ran").touch, ()


@pytest.mark.parametrize("key", ["policy_class", "policy_kwargs", "observation_space", "action_space", "_last_obs"])
def test_scoring_a_zip_runs_no_code_from_it(scratch, key):
    PPO("MlpPolicy", gym.make(IDS[1])).save("model")
    with zipfile.ZipFile("model.zip") as old, zipfile.ZipFile("changed.zip", "w") as new:
        data = json.loads(old.read("data"))
        data[key] = (data[key] or {}) | {":serialized:": base64.b64encode(pickle.dumps(LeavesAFile())).decode()}
        new.writestr("data", json.dumps(data))
        new.writestr("policy.pth", old.read("policy.pth"))
    with pytest.raises(InputError, match="could run code"):
        evaluate(["changed.zip"], episodes=1)
    assert not Path("ran").exists()


def test_a_model_with_a_class_of_its_own_is_scored_by_the_advice(scratch):
    class Own(FlattenExtractor):
        pass

    PPO("MlpPolicy", gym.make(IDS[1]), policy_kwargs={"features_extractor_class": Own}, seed=10**9).save("model")
    with pytest.raises(InputError, match=r"PPO\.load\('model\.zip'\)"):
        evaluate(["model.zip"], episodes=1)
    assert evaluate([PPO.load("model.zip")], episodes=1, episode_slots=3).rows[0]["mean_esr_bps"] > 0
