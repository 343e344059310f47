import importlib.util
import json
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch

from support import IDS, read_csv, rollout
from vlc_agents.learned.agent import SHIPPED
from vlc_agents.learned.policy import StoredPolicy
from vlc_env import InputError
from vlc_experiments import evaluate
from vlc_experiments.training import trainer
from vlc_experiments.training.models import algorithm_class, new_model
from vlc_experiments.training.policies import export
from vlc_experiments.training.recipe import VALIDATION_SEED, load_recipe, named_recipes
from vlc_experiments.training.sb3_run import Sb3Run

TINY = {"steps": 120, "eval_interval": 40, "eval_episodes": 2, "n_envs": 2, "rollout_steps": 20, "batch_size": 20}
TINY |= {"episode_slots": 10, "width": 8, "buffer_size": 200}
TINY_FLAGS = [f"--set={key}={value}" for key, value in TINY.items()]


def train(recipe, folder, report=lambda row: None):
    return trainer.train(recipe, Path(folder), lambda title, total: lambda count: None, report)


def assert_acts_as(policy, model, recipe):
    observations = rollout(env_id=recipe.env, scenario=recipe.scenario)["observation"]
    expected, _ = model.predict(observations, deterministic=True)
    assert expected.std() > 1e-3
    np.testing.assert_allclose(policy.actions(observations, recipe.scenario), expected, atol=1e-4)


@pytest.mark.slow
def test_a_short_run_really_improves_on_the_untrained_policy(scratch):
    recipe = load_recipe("sac-schedule", seed=0, steps=12_800, eval_interval=12_800, eval_episodes=20)
    untrained, trained = train(recipe, "run")
    assert trained["mean_esr_bps"] > 1.1 * untrained["mean_esr_bps"]
    assert trained["guarantees_met"] > untrained["guarantees_met"]


@pytest.mark.parametrize("name", ["ppo-schedule", "ppo-full", "sac-schedule"])
def test_shipped_policies_act_as_they_do_in_torch(name):
    recipe, policy = load_recipe(name, n_envs=1), StoredPolicy.read(SHIPPED / f"{name}.npz")
    model = new_model(recipe)
    for key, weights in model.policy.actor_weights.items():
        weights.data = torch.from_numpy(policy.weights[key])
    assert_acts_as(policy, model, recipe)


def test_shipped_policies_total_under_two_megabytes():
    assert 0 < sum(path.stat().st_size for path in SHIPPED.iterdir()) < 2e6


@pytest.mark.parametrize("env", IDS)
@pytest.mark.parametrize("algorithm", ["ppo", "sac"])
@pytest.mark.parametrize("policy", ["mlp", "graph"])
def test_every_combination_trains_and_exports_what_torch_does(scratch, env, algorithm, policy):
    recipe = load_recipe("ppo-mlp", **TINY | {"steps": 40}, env=env, algorithm=algorithm, policy=policy)
    assert [row["steps"] for row in train(recipe, "run")] == [0, 40]
    model = algorithm_class(algorithm).load("run/checkpoint.zip")
    assert_acts_as(export(model, recipe), model, recipe)


@pytest.mark.slow
@pytest.mark.parametrize("name", [*(name for name in named_recipes() if name.startswith("baseline")), "ppo-reward"])
def test_a_recipes_stored_policy_scores_as_its_model_does(scratch, name):
    keys = {"normalize": True} if load_recipe(name).policy == "mlp" else {"tasks": []}
    recipe = load_recipe(name, **TINY | keys | {"steps": 40})
    run = Sb3Run(recipe, scratch)
    while not run.finished:
        last = run.next_interval(lambda *_: lambda count: None)
    board = evaluate([run.model], recipe.scenario, 2, VALIDATION_SEED)
    assert board.rows[0]["mean_esr_bps"] == pytest.approx(last["mean_esr_bps"], rel=1e-3)


def test_a_run_on_several_tasks_validates_as_the_benchmark_scores(scratch):
    keys = {key: value for key, value in TINY.items() if key != "episode_slots"}
    best = trainer.best_row(train(load_recipe("cell-learner", **keys | {"tasks": "cells,cells", "steps": 1}), "run"))
    (row,) = evaluate(["run"], "cells", 2, VALIDATION_SEED).rows
    assert best["cells_mean_esr_bps"] == pytest.approx(row["mean_esr_bps"], rel=1e-3)


@pytest.mark.parametrize(
    ("name", "keys", "cause"),
    [
        ("ppo-reward", {"n_users": 5}, "tasks: takes the place of scenario"),
        ("ppo-reward", {"tasks": "paper,cells"}, "same cell_formation"),
        ("ppo-reward", {"tasks": "papre"}, "did you mean 'paper'"),
        ("ppo-reward", {"normalize": True}, "normalize: is only for"),
        ("ppo-mlp", {"algorithm": "maskable-ppo"}, "go only together"),
        ("ppo-schedule", {"algorithm": "td3"}, '"graph" needs algorithm'),
    ],
)
def test_keys_that_would_not_take_effect_are_refused(name, keys, cause):
    with pytest.raises(InputError, match=cause):
        load_recipe(name, **keys)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ppo-full", "baseline-ppo"])
def test_an_interrupted_run_ends_as_an_unbroken_one_does(scratch, name):
    def interrupt(row):
        if row["steps"] == 40:
            raise KeyboardInterrupt

    recipe = load_recipe(name, **TINY)
    with pytest.raises(KeyboardInterrupt):
        train(recipe, "broken", interrupt)
    for folder in ("broken", "whole"):
        train(recipe, folder)
    assert read_csv("broken/curves.csv") == read_csv("whole/curves.csv") and len(read_csv("whole/curves.csv")) == 4


def test_bench_repeats_the_best_validation_score_of_a_run_folder(cli):
    assert cli("train", "sac-schedule", *TINY_FLAGS, "--out", "run")[0] == 0
    names = "guaranteed_esr_bps", "guarantees_met", "mean_esr_bps"
    best = max([float(row[name]) for name in names] for row in read_csv("run/curves.csv"))
    cli(
        "bench",
        "--agents",
        "run",
        "--set",
        "episode_slots=10",
        "--episodes",
        "2",
        "--seed",
        VALIDATION_SEED,
        "--out",
        "out",
    )
    assert float(read_csv("out/leaderboard.csv")[0]["mean_esr_bps"]) == pytest.approx(best[2], rel=1e-12)
    code, output = cli("train", "sac-schedule", *TINY_FLAGS, "--seed", "1", "--out", "run")
    assert code == 2 and "seed was 0, now 1" in output


def test_a_graph_policy_does_not_care_how_users_are_numbered():
    rng, policy = np.random.default_rng(0), StoredPolicy.read(SHIPPED / "ppo-full.npz")
    positions, order, actions = rng.uniform(0, 16, (21, 2)), rng.permutation(21), []
    for users in (positions, positions[order]):
        env = gym.make("SecureVLC-v0", scenario="dense", user_positions_m=users, unblocked_probability=1)
        actions.append(policy.actions(env.reset()[0][None], env.unwrapped.scenario).reshape(21, -1))
    np.testing.assert_allclose(actions[0][order], actions[1], atol=1e-4)


def test_without_the_extra_train_says_how_to_install_it(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "stable_baselines3", None)
    assert importlib.util.find_spec("stable_baselines3") is None
    assert cli("train") == (2, 'Error: training needs the rl extra: run pip install "stable-baselines3>=2.6"\n')


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (["train", *TINY_FLAGS], [b"learning_rate", b"policy.npz"]),
        (["bench", "--agents", "M=mr,M=pf", "--episodes", "2"], [b"paper/M/mean", b"fov_deg", b"episodes.csv"]),
    ],
)
def test_wandb_gets_config_curves_leaderboard_and_files(cli, scratch, monkeypatch, words, expected):
    import wandb

    for kind in ("CACHE", "CONFIG", "DATA"):
        monkeypatch.setenv(f"WANDB_{kind}_DIR", str(scratch / "wandb-home"))
    assert cli(*words, "--wandb", "--out", "out")[0] == 0
    wandb.teardown()
    (log,) = Path("out/wandb").glob("offline-run-*/*.wandb")
    assert [
        word
        for word in (b"mean_esr_bps", b"guarantees_met", b"backlog_slots", *expected)
        if word not in log.read_bytes()
    ] == []
    (table,) = log.parent.glob("files/media/table/leaderboard*")
    assert "mean_esr_bps" in json.loads(table.read_text())["columns"]


@pytest.mark.filterwarnings("error")
def test_every_key_of_a_shipped_recipe_takes_effect():
    assert all(load_recipe(name).settings() for name in named_recipes())
