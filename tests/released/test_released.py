"""What a release stored must open, and replay, in every later one. Add files here; never write them again."""

import json
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas
import pytest
from scipy.io import loadmat
from stable_baselines3 import PPO, SAC

from support import read_csv
from vlc_agents import Policy
from vlc_env import load_scenario, random_scenario
from vlc_env.config.scenario import stored_scenario
from vlc_experiments import evaluate, load_results, record
from vlc_experiments.report.board import Board

V1, V2, V3, V4, V5, V6, V7 = (Path(__file__).parent / f"v{version}" for version in range(1, 8))
BEFORE_1_0 = {"seed": 0, "guarantee": "esr"}  # the changelog's steps


def assert_same_table(path, stored_path, tolerance=1e-12):
    """An interval is worked out from the scores when a folder is opened, so it is today's."""
    stored = pandas.read_csv(stored_path).filter(regex="^(?!.*_(low|high|time))")
    found = pandas.read_csv(path)[stored.columns]
    pandas.testing.assert_frame_equal(found, stored, check_exact=False, rtol=tolerance)


@pytest.mark.parametrize("path", sorted(V1.parent.glob("*/episodes/*.npz")), ids=lambda path: path.stem)
def test_recorded_episodes_replay_after_the_upgrade_steps(path):
    recorded = dict(np.load(path))
    arguments = json.loads(str(recorded.pop("arguments")))
    has_other_guarantee = arguments.get("scenario") in ("deadline", "hall", "paper-delay")
    env = gym.make(**{"cost": "excess"} | ({} if has_other_guarantee else {"guarantee": "esr"}) | arguments)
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
        stored = stored_scenario(resolved)
        step = {"guarantee": "esr"} if stored.guarantee == "esr" else {}
        assert load_scenario(release / source if source.endswith(".toml") else source, **step) == stored


def test_a_stored_result_folder_opens_whole(cli):
    shutil.copytree(V1, Path(), dirs_exist_ok=True)
    results = load_results("results")
    assert [str(row["mean_esr_bps"]) for row in results.episode_rows()] == [
        row["mean_esr_bps"] for row in read_csv("results/episodes.csv")
    ]
    code, output = cli(*results.header["command"].split()[1:], "--set", "guarantee=esr", "--out", "results")
    assert code == 0, output
    for row in read_csv("results/episodes.csv"):
        assert float(row["guaranteed_esr_bps"]) == float(row["mean_esr_bps"]) * (row["guarantees_met"] == "1.0")
    for table in ("episodes", "users", "bounds"):
        assert_same_table(f"results/{table}.csv", V1 / f"results/{table}.csv", tolerance=1e-4)  # they were played again


def test_a_stored_run_scores_as_it_did_and_resumes(cli):
    shutil.copytree(V1, Path(), dirs_exist_ok=True)
    evaluate(["run"], episodes=2, episode_slots=20, n_users=3, out="out", **BEFORE_1_0)
    stored = [row for row in read_csv("results/episodes.csv") if (row["agent"], row["n_users"]) == ("run", "3")]
    assert [float(row["mean_esr_bps"]) for row in read_csv("out/episodes.csv")] == pytest.approx(
        [float(row["mean_esr_bps"]) for row in stored], rel=1e-4
    )
    assert cli("train", "recipe.toml", "--set", "guarantee=esr", "--out", "run")[0] == 0
    stored, resumed = read_csv(V1 / "run/curves.csv"), read_csv("run/curves.csv")
    assert [{key: row[key] for key in stored[0]} for row in resumed[:2]] == stored and len(resumed) == 3


def test_a_stored_suite_opens_whole(scratch):
    results = load_results(V2 / "suite")
    Board(results).write(scratch)
    for table in ("suite", "episodes", "users"):
        assert_same_table(f"{table}.csv", V2 / f"suite/{table}.csv")


def test_a_stored_generalist_and_the_newer_agents_score_as_they_did(scratch):
    shutil.copytree(V2 / "run", "run")
    stored = {row["agent"]: float(row["mean_esr_bps"]) for row in read_csv(V2 / "results/leaderboard.csv")}
    board = evaluate(list(stored), "hall", episodes=2, seed=0, episode_slots=20)
    # Their searches and float32 layers carry a platform's last digits further than the physics does.
    assert {row["agent"]: row["mean_esr_bps"] for row in board.rows} == pytest.approx(stored, rel=0.02)


@pytest.mark.parametrize("name", ["paper", "cells"])
def test_stored_methods_open_whole_and_their_policies_score_as_they_did(scratch, name):
    shutil.copytree(V3, Path(), dirs_exist_ok=True)
    stored = read_csv(f"{name}/leaderboard.csv")
    (board := load_results(name).board()).write(Path(name))
    assert_same_table(f"{name}/leaderboard.csv", V3 / name / "leaderboard.csv")
    assert board.scores("shared").shape == (2, 2)
    stored = [row for row in stored if row["agent"] != "lyapunov-tuned"]  # which is tuned otherwise now
    agents = {row["agent"]: "runs/shared-*" if row["agent"] == "shared" else row["agent"] for row in stored}
    found = {
        row["agent"]: row["mean_esr_bps"] for row in evaluate(agents, name, 2, episode_slots=20, **BEFORE_1_0).rows
    }
    assert found == pytest.approx({row["agent"]: float(row["mean_esr_bps"]) for row in stored}, rel=0.02)


@pytest.mark.parametrize(
    ("name", "scenario", "keys"), [("matrix", V4 / "room.toml", {}), ("walk", "walk", {"episode_slots": 30})]
)
def test_results_in_other_rooms_open_without_their_files_and_score_as_they_did(scratch, name, scenario, keys):
    shutil.copytree(V4 / name, name)
    load_results(name).board().write(scratch)
    for table in ("leaderboard", "episodes", "users"):
        assert_same_table(f"{table}.csv", f"{name}/{table}.csv")
    shutil.copytree(V4 / "runs", "runs")
    stored = {row["agent"]: float(row["mean_esr_bps"]) for row in read_csv(f"{name}/leaderboard.csv")}
    stored.pop("lyapunov-tuned", None)  # it is tuned otherwise now
    found = {
        row["agent"]: row["mean_esr_bps"] for row in evaluate(list(stored), scenario, 2, **keys, **BEFORE_1_0).rows
    }
    assert found == pytest.approx(stored, rel=0.02)


def test_results_with_metrics_options_and_margins_open_whole_and_score_as_they_did(scratch):
    shutil.copytree(V5, Path(), dirs_exist_ok=True)
    load_results("outage").board().write(scratch)
    for table in ("leaderboard", "episodes", "users"):
        assert_same_table(f"{table}.csv", f"outage/{table}.csv")
    stored = [row for row in read_csv("outage/leaderboard.csv") if row["n_users"] == "6"]
    assert {"outage", "outage_low", "leaked_share"} <= stored[0].keys()
    agents = {row["agent"]: row["agent"] for row in stored}
    agents["pf-an(alpha=0.5)"] = "pf-an(alpha=0.5, margins_db=(0, 27))"  # the margins that it had then
    board = evaluate(agents, "outage", 2, episode_slots=20, n_users=6, **BEFORE_1_0)
    found = {row["agent"]: row["mean_esr_bps"] for row in board.rows}
    expected = {row["agent"]: float(row["mean_esr_bps"]) for row in stored}
    # On another processor, planner's search may end at another code, and one leak moves 20 slots' score by a tenth.
    assert found.pop("planner") == pytest.approx(expected.pop("planner"), rel=0.1)
    assert found == pytest.approx(expected, rel=0.02)


def test_results_under_the_delay_promise_open_whole_and_score_as_they_did(scratch):
    shutil.copytree(V6 / "results", "results")
    load_results("results").board().write(Path("results"))
    for table in ("leaderboard", "episodes", "users"):
        assert_same_table(f"results/{table}.csv", V6 / f"results/{table}.csv")
    stored = {row["agent"]: row for row in read_csv(V6 / "results/leaderboard.csv")}
    board = evaluate(["mr", "jam"], "outage-walk", 2, seed=0, episode_slots=40, n_users=6)
    for row in board.rows:
        for column in ("guaranteed_esr_bps", "delay_kept", "leaked_share", "worst_user_leaked_share"):
            assert row[column] == pytest.approx(float(stored[row["agent"]][column]), rel=0.02)


def test_a_seed_gives_the_same_random_scenario():
    for seed, stored in json.loads((V6 / "random_scenarios.json").read_text()).items():
        for key, value in stored.items():
            np.testing.assert_allclose(getattr(random_scenario(int(seed)), key), value, rtol=1e-12, err_msg=key)


def test_saved_episodes_keep_their_names_and_values(scratch):
    episode = record("jam", "outage", 7, episode_slots=5, n_users=3, guarantee="esr")
    for suffix, read in (("npz", np.load), ("mat", loadmat), ("csv", pandas.read_csv)):
        episode.save(f"episode.{suffix}")
        stored, new = read(V5 / f"saved/episode.{suffix}"), read(f"episode.{suffix}")
        numbers = [name for name in stored if not name.startswith("__") and name not in ("agent", "scenario")]
        assert len(numbers) > 15
        for name in numbers:
            np.testing.assert_allclose(np.asarray(new[name], float), stored[name], rtol=1e-4, atol=1e-9, err_msg=name)


def test_models_that_were_saved_with_user_features_or_a_graph_policy_score_as_they_did():
    for name, stored in json.loads((V6 / "models/scores.json").read_text()).items():
        path = V6 / "models" / name
        algorithm = SAC if "sac" in name else PPO
        for agent in (path, Policy(path, "SecureVLC-v0"), algorithm.load(path))[:: 2 if "sac" in name else 1]:
            (row,) = evaluate({"it": agent}, episodes=1, **BEFORE_1_0).rows
            assert row["mean_esr_bps"] == pytest.approx(stored, rel=1e-3), name


def test_versions_1_and_2_of_the_suite_give_their_scores_and_a_stored_one_keeps_its_zeros():
    for version in (1, 2):
        stored = {row["agent"]: row for row in read_csv(V6 / f"suite-v{version}/suite.csv")}
        opened = load_results(V6 / f"suite-v{version}").board().rows
        played = evaluate(["pf-an"], f"suite-v{version}", 1, 3).rows
        assert len(opened) == 2
        for row in opened + played:
            assert row["score"] == pytest.approx(float(stored[row["agent"]]["score"]), rel=1e-3)


def test_a_suite_by_task_and_a_policy_that_sees_waiting_open_whole_and_score_as_they_did(scratch):
    shutil.copytree(V7, Path(), dirs_exist_ok=True)
    load_results("suite").board().write(Path("suite"))
    for table in ("suite", "leaderboard", "episodes"):
        assert_same_table(f"suite/{table}.csv", V7 / f"suite/{table}.csv")
    stored = {row["agent"]: row for row in read_csv("suite/episodes.csv") if row["scenario"] == "paper"}
    for agent in ("run", "graph.zip"):
        (row,) = evaluate([agent], episodes=1).rows
        for column in ("mean_esr_bps", "dpp_return"):
            assert row[column] == pytest.approx(float(stored[agent][column]), rel=0.02)
