import re
import runpy
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import gymnasium as gym
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from support import IDS, ROOT, play, run_examples
from vlc_agents import Policy
from vlc_env.multi_agent import parallel_env
from vlc_experiments import evaluate
from vlc_experiments.training.models import algorithm_class, new_model
from vlc_experiments.training.recipe import load_recipe, named_recipes

ZOO = ROOT / "experiments/vlc_experiments/baselines/zoo"

pytestmark = pytest.mark.slow


def test_every_librarys_example_ends_on_the_leaderboard(scratch, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(scratch / "minari"))
    rows = run_examples(ROOT / "docs/libraries.md")["board"].rows
    assert len(rows) == 9 and sum(row["mean_esr_bps"] > 0 for row in rows) >= 8


def test_the_notebook_shows_its_curves_its_leaderboard_and_its_room(scratch, monkeypatch):
    import nbformat
    from nbclient import NotebookClient

    monkeypatch.delenv("MPLBACKEND")
    notebook = NotebookClient(nbformat.read(ROOT / "examples/train_and_score.ipynb", 4)).execute()
    shown = [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", ())]
    assert sum("image/png" in data for data in shown) == 2
    assert any("<td>my PPO</td>" in data.get("text/html", "") for data in shown)


def zoo(*words):
    command = [sys.executable, "-m", "vlc_experiments.baselines.zoo", "--eval-freq", "-1", *map(str, words)]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def zoo_in_this_process(monkeypatch, words):
    """The environments of each `learn`: those that it trains in, and those that it is evaluated in."""
    from rl_zoo3 import exp_manager, train

    made, create = [], exp_manager.ExperimentManager.create_envs
    monkeypatch.setattr(exp_manager, "EvalCallback", exp_manager.EvalCallback)  # so that these are put back
    monkeypatch.setattr(train, "ExperimentManager", train.ExperimentManager)
    monkeypatch.setattr(
        exp_manager.ExperimentManager, "create_envs", lambda *a, **k: made.append(create(*a, **k)) or made[-1]
    )
    monkeypatch.setattr(sys, "argv", ["zoo", *words.split(), "--seed", "2000000000", "--eval-episodes", "1"])
    runpy.run_module("vlc_experiments.baselines.zoo", run_name="__main__")
    return made


def test_rl_zoo_keeps_the_recipes_reward_in_evaluation_and_under_env_kwargs(scratch, monkeypatch):
    made = zoo_in_this_process(monkeypatch, "--algo td3 --env SecureVLC-v0 -n 64 --eval-freq 64 --env-kwargs n_users:3")
    settings = [envs.unwrapped.envs[0].unwrapped for envs in made]
    assert [(env.reward, env.guarantee_weight, env.n_users) for env in settings] == [("esr", 1000, 3)] * 2


def test_rl_zoo_evaluates_maskable_ppo_with_its_masks(scratch, monkeypatch):
    from sb3_contrib import MaskablePPO

    masks, predict = [], MaskablePPO.predict
    monkeypatch.setattr(MaskablePPO, "predict", lambda *a, **k: masks.append(k.get("action_masks")) or predict(*a, **k))
    zoo_in_this_process(monkeypatch, "--algo maskable_ppo --env SecureVLCPick-v0 -n 640 --eval-freq 4800")
    assert len(masks) >= 150 and all(mask is not None for mask in masks)


@pytest.mark.parametrize(
    "name", [name for name in named_recipes() if re.fullmatch(r"baseline-(?!outage|graph|.*room).*", name)]
)
def test_rl_zoo_trains_a_baseline_with_its_recipes_settings_and_the_model_reaches_the_board(scratch, name):
    import yaml

    recipe = load_recipe(name)
    algo = recipe.algorithm.replace("-", "_")
    zoo("--algo", algo, "--env", recipe.env, "-n", 640, "--seed", 2_000_000_000)
    (folder,) = Path("logs", algo).iterdir()
    theirs, ours = algorithm_class(recipe.algorithm).load(folder / f"{recipe.env}.zip"), new_model(recipe)
    for key in ("gamma", "n_envs", "batch_size", "n_steps", "n_epochs", "gae_lambda", "ent_coef", "buffer_size"):
        assert getattr(theirs, key, None) == getattr(ours, key, None), key
    assert theirs.lr_schedule(1) == recipe.learning_rate and str(theirs.policy) == str(ours.policy)
    stated = yaml.safe_load((ZOO / f"{algo}.yml").read_text())[recipe.env]
    assert (stated["n_timesteps"], stated["env_kwargs"]["reward"]) == (recipe.steps, recipe.reward)
    statistics = folder / recipe.env / "vecnormalize.pkl"
    assert statistics.exists() == recipe.normalize

    def frozen(venv):
        (venv := VecNormalize.load(statistics, venv)).training = False
        return venv

    agent = Policy(folder / f"{recipe.env}.zip", recipe.env, vec_wrap=frozen if recipe.normalize else None)
    assert evaluate([agent], episodes=2).rows[0]["mean_esr_bps"] > 0


def test_the_readmes_example_beats_the_papers_agent(scratch):
    board = run_examples(ROOT / "README.md")["board"]
    assert board.compare("my PPO", "lyapunov").ratio > 1


def test_the_tutorial_runs_from_top_to_bottom(scratch):
    names = run_examples(ROOT / "docs/tutorial.md")
    assert names["board"].compare("mine", "lyapunov").ratio > 1 and Path("curves.png").exists()
    assert len(names["pooled"].rows) == 20 and names["pooled"].compare("mine", "tuned").ratio > 1


def test_the_one_file_ppo_beats_the_papers_agent(scratch, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["ppo.py", "--steps", "1000000", "--episodes", "30"])
    assert runpy.run_path(ROOT / "examples/ppo.py", run_name="__main__")["board"].compare("PPO", "lyapunov").ratio > 1


@pytest.mark.parametrize("env_id", [*IDS[:2], "SecureVLCFeatures-v0"])
def test_skrl_recognises_each_batch(env_id):
    import torch
    from skrl.envs.wrappers.torch import wrap_env

    env, plain = wrap_env(gym.make_vec(env_id, 3)), gym.make_vec(env_id, 3)
    env.reset()
    assert env.step(torch.zeros(plain.action_space.shape))[0].shape == plain.observation_space.shape


def test_one_model_shared_through_supersuit_plays_every_user():
    import supersuit

    one = supersuit.pettingzoo_env_to_vec_env_v1(parallel_env(env_id=IDS[1]))
    model = PPO("MlpPolicy", supersuit.concat_vec_envs_v1(one, 2, base_class="stable_baselines3"), n_steps=16).learn(
        320
    )
    agent = SimpleNamespace(
        reset=lambda seed: None, act=lambda seen: model.predict(seen.reshape(10, -1), deterministic=True)[0].ravel()
    )
    assert evaluate([model], episodes=1, seed=0).rows[0]["mean_esr_bps"] == play(agent, gym.make(IDS[1]))
