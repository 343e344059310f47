"""What a release stored must open, and replay, in every later one. Add files here; never write them again."""

import json
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas
import pytest
from scipy.io import loadmat

from support import read_csv
from vlc_env import Scenario, load_scenario, random_scenario
from vlc_experiments import evaluate, load_results, record
from vlc_experiments.benchmark import stored_runs
from vlc_experiments.report.board import Board

V1, V2, V3, V4, V5, V6 = (Path(__file__).parent / f"v{version}" for version in range(1, 7))


@pytest.mark.parametrize("path", sorted(V1.parent.glob("*/episodes/*.npz")), ids=lambda path: path.stem)
def test_recorded_episodes_replay(path):
    recorded = dict(np.load(path))
    env = gym.make(**json.loads(str(recorded.pop("arguments"))))
    seed, actions, starts = (recorded.pop(key) for key in ("seed", "actions", "first_observations"))
    # The solver's last digits depend on the platform's libm.
    tolerance = {"rtol": 1e-4, "atol": 1e-5}
    np.testing.assert_allclose(env.reset(seed=int(seed))[0], starts[0], **tolerance)
    for slot, action in enumerate(actions):
        observation, reward, _, truncated, info = env.step(action)
        played = info | {"observation": observation, "reward": reward}
        for key, values in recorded.items():
            np.testing.assert_allclose(played[key], values[slot], **tolerance)
    assert truncated
    np.testing.assert_allclose(env.reset()[0], starts[1], **tolerance)


@pytest.mark.parametrize("release", [V1, V2, V3, V4, V5, V6], ids=lambda path: path.name)
def test_named_scenarios_and_a_scenario_file_still_mean_the_same(release):
    for source, resolved in json.loads((release / "scenarios.json").read_text()).items():
        assert load_scenario(release / source if source.endswith(".toml") else source) == Scenario(**resolved)


def test_a_stored_result_folder_opens_whole(cli):
    shutil.copytree(V1, Path(), dirs_exist_ok=True)
    results = load_results("results")
    assert [str(row["mean_esr_bps"]) for row in results.episode_rows()] == [
        row["mean_esr_bps"] for row in read_csv("results/episodes.csv")
    ]
    code, output = cli(*results.header["command"].split()[1:], "--out", "results")
    assert code == 0 and "already in results" in output
    for row in read_csv("results/episodes.csv"):
        assert float(row["guaranteed_esr_bps"]) == float(row["mean_esr_bps"]) * (row["guarantees_met"] == "1.0")
    for table in ("episodes", "users", "bounds"):
        stored = read_csv(V1 / f"results/{table}.csv")
        assert [{key: row[key] for key in stored[0]} for row in read_csv(f"results/{table}.csv")] == stored


def test_a_stored_run_scores_as_it_did_and_resumes(cli):
    shutil.copytree(V1, Path(), dirs_exist_ok=True)
    cli(
        "bench", "--agents", "run", "--episodes", "2", "--set", "episode_slots=20", "--set", "n_users=3", "--out", "out"
    )
    stored = [row for row in read_csv("results/episodes.csv") if (row["agent"], row["n_users"]) == ("run", "3")]
    assert [float(row["mean_esr_bps"]) for row in read_csv("out/episodes.csv")] == pytest.approx(
        [float(row["mean_esr_bps"]) for row in stored], rel=1e-4
    )
    assert cli("train", "recipe.toml", "--out", "run")[0] == 0
    stored, resumed = read_csv(V1 / "run/curves.csv"), read_csv("run/curves.csv")
    assert [{key: row[key] for key in stored[0]} for row in resumed[:2]] == stored and len(resumed) == 3


def test_a_stored_suite_opens_whole(scratch):
    results = load_results(V2 / "suite")
    Board(results).write(scratch)
    for table in ("suite", "episodes", "users"):
        stored = read_csv(V2 / f"suite/{table}.csv")
        assert [{key: row[key] for key in stored[0]} for row in read_csv(f"{table}.csv")] == stored


def test_a_stored_generalist_and_the_newer_agents_score_as_they_did(scratch):
    shutil.copytree(V2 / "run", "run")
    stored = {row["agent"]: float(row["mean_esr_bps"]) for row in read_csv(V2 / "results/leaderboard.csv")}
    board = evaluate(list(stored), "hall", episodes=2, episode_slots=20)
    # Their searches and float32 layers carry a platform's last digits further than the physics does.
    assert {row["agent"]: row["mean_esr_bps"] for row in board.rows} == pytest.approx(stored, rel=0.02)


@pytest.mark.parametrize("name", ["paper", "cells"])
def test_stored_methods_open_whole_and_their_policies_score_as_they_did(scratch, name):
    shutil.copytree(V3, Path(), dirs_exist_ok=True)
    stored = read_csv(f"{name}/leaderboard.csv")
    (board := load_results(name).board()).write(Path(name))
    assert [{key: row[key] for key in stored[0]} for row in read_csv(f"{name}/leaderboard.csv")] == stored
    assert board.scores("shared").shape == (2, 2)
    stored = [row for row in stored if row["agent"] != "lyapunov-tuned"]  # its V under overrides has been corrected
    agents = {row["agent"]: "runs/shared-*" if row["agent"] == "shared" else row["agent"] for row in stored}
    found = {row["agent"]: row["mean_esr_bps"] for row in evaluate(agents, name, 2, episode_slots=20).rows}
    assert found == pytest.approx({row["agent"]: float(row["mean_esr_bps"]) for row in stored}, rel=0.02)


@pytest.mark.parametrize(
    ("name", "scenario", "keys"), [("matrix", V4 / "room.toml", {}), ("walk", "walk", {"episode_slots": 30})]
)
def test_results_in_other_rooms_open_without_their_files_and_score_as_they_did(scratch, name, scenario, keys):
    shutil.copytree(V4 / name, name)
    load_results(name).board().write(scratch)
    for table in ("leaderboard", "episodes", "users"):
        stored = read_csv(f"{name}/{table}.csv")
        assert [{key: row[key] for key in stored[0]} for row in read_csv(f"{table}.csv")] == stored
    shutil.copytree(V4 / "runs", "runs")
    stored = {row["agent"]: float(row["mean_esr_bps"]) for row in read_csv(f"{name}/leaderboard.csv")}
    found = {row["agent"]: row["mean_esr_bps"] for row in evaluate(list(stored), scenario, 2, **keys).rows}
    assert found == pytest.approx(stored, rel=0.02)


def test_results_with_metrics_options_and_margins_open_whole_and_score_as_they_did(scratch):
    shutil.copytree(V5, Path(), dirs_exist_ok=True)
    load_results("outage").board().write(scratch)
    for table in ("leaderboard", "episodes", "users"):
        stored = read_csv(f"outage/{table}.csv")
        assert [{key: row[key] for key in stored[0]} for row in read_csv(f"{table}.csv")] == stored
    stored = [row for row in read_csv("outage/leaderboard.csv") if row["n_users"] == "6"]
    assert {"outage", "outage_low", "leaked_share"} <= stored[0].keys()
    board = evaluate([row["agent"] for row in stored], "outage", 2, episode_slots=20, n_users=6)
    found = {row["agent"]: row["mean_esr_bps"] for row in board.rows}
    expected = {row["agent"]: float(row["mean_esr_bps"]) for row in stored}
    # On another processor, planner's search may end at another code, and one leak moves 20 slots' score by a tenth.
    assert found.pop("planner") == pytest.approx(expected.pop("planner"), rel=0.1)
    assert found == pytest.approx(expected, rel=0.02)


def test_results_under_the_delay_promise_open_whole_and_score_as_they_did(scratch):
    shutil.copytree(V6 / "results", "results")
    load_results("results").board().write(Path("results"))
    for table in ("leaderboard", "episodes", "users"):
        stored = read_csv(V6 / f"results/{table}.csv")
        assert [{key: row[key] for key in stored[0]} for row in read_csv(f"results/{table}.csv")] == stored
    stored = {row["agent"]: row for row in read_csv(V6 / "results/leaderboard.csv")}
    board = evaluate(["mr", "jam"], "outage-walk", 2, guarantee="statistical", episode_slots=40, n_users=6)
    for row in board.rows:
        for column in ("guaranteed_esr_bps", "delay_kept", "leaked_share", "worst_user_leaked_share"):
            assert row[column] == pytest.approx(float(stored[row["agent"]][column]), rel=0.02)


def test_a_seed_gives_the_same_random_scenario():
    for seed, stored in json.loads((V6 / "random_scenarios.json").read_text()).items():
        for key, value in stored.items():
            np.testing.assert_allclose(getattr(random_scenario(int(seed)), key), value, rtol=1e-12, err_msg=key)


def test_saved_episodes_keep_their_names_and_values(scratch):
    episode = record("jam", "outage", 7, episode_slots=5, n_users=3)
    for suffix, read in (("npz", np.load), ("mat", loadmat), ("csv", pandas.read_csv)):
        episode.save(f"episode.{suffix}")
        stored, new = read(V5 / f"saved/episode.{suffix}"), read(f"episode.{suffix}")
        numbers = [name for name in stored if not name.startswith("__") and name not in ("agent", "scenario")]
        assert len(numbers) > 15
        for name in numbers:
            np.testing.assert_allclose(np.asarray(new[name], float), stored[name], rtol=1e-4, atol=1e-9, err_msg=name)


def test_stored_runs_of_another_scenario_open(monkeypatch):
    monkeypatch.setattr(stored_runs, "FOLDER", V5 / "stored")
    scores = evaluate(["@baseline-outage-ppo"], "outage").scores("@baseline-outage-ppo")
    assert scores.tolist() == np.load(V5 / "stored/baseline-outage-ppo.npz")["guaranteed_esr_bps"].tolist()


def test_the_slot_keeps_its_earlier_path():
    from vlc_env import Slot
    from vlc_env.simulation import custom_reward

    assert custom_reward.Slot is Slot
