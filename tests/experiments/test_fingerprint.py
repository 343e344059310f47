import importlib
import sys
from pathlib import Path

from vlc_agents import make
from vlc_experiments import evaluate
from vlc_experiments.training.recipe import load_recipe

BLOCKAGE = "import numpy as np\ndef block(scenario, rng, slots): return np.full((slots, 10), {})\n"
TRAIN = ["--set=eval_episodes=1", "--set=n_envs=2", "--set=steps=32", "--set=rollout_steps=16", "--set=batch_size=16"]


def test_a_results_fingerprint_changes_exactly_when_the_code_that_is_played_does(scratch):
    def played():
        board = evaluate({"it": lambda env: make("pf", env)}, episodes=1, episode_slots=3, blockage="models:block")
        return board.rows[0]["mean_esr_bps"], board.results.header["agent_digests"]

    Path("models.py").write_text(BLOCKAGE.format(True))
    first = played()
    Path("models.py").write_text(BLOCKAGE.format(False))
    assert played() == first
    importlib.reload(sys.modules["models"])
    assert all(before != now for before, now in zip(first, played(), strict=True))


def test_train_refuses_a_folder_once_its_reward_has_changed(cli):
    Path("paying.py").write_text("def pay(slot): return slot.queue")
    words = ["train", "ppo-schedule", "--set=reward=paying:pay", "--set=episode_slots=5", *TRAIN]
    assert cli(*words)[0] == 0
    del sys.modules["paying"]
    Path("paying.py").write_text("def pay(slot): return -slot.queue")
    assert "paying:pay has changed" in cli(*words)[1]


def test_a_recipes_tasks_may_be_files_which_are_part_of_the_run(cli):
    Path("rooms").mkdir()
    Path("rooms/small.toml").write_text("n_users = 3\nepisode_slots = 4")
    Path("rooms/large.toml").write_text("n_users = 7\nepisode_slots = 6")
    Path("rooms/both.toml").write_text(
        'env = "SecureVLCFeatures-v0"\npolicy = "shared"\ntasks = ["small.toml", "large.toml"]'
    )
    assert (
        cli("train", "rooms/both.toml", *TRAIN)[0] == 0
        and "large_mean_esr_bps" in Path("runs/both-0/curves.csv").read_text()
    )
    Path("rooms/small.toml").write_text("n_users = 4\nepisode_slots = 4")
    assert "small.toml has changed" in cli("train", "rooms/both.toml", *TRAIN)[1]


def test_a_shared_recipe_on_raw_rows_is_one_on_the_features_id():
    older = load_recipe("ppo-mlp", policy="shared", reward="esr", guarantee_weight=1_500)
    assert older == load_recipe("ppo-mlp", policy="shared", env="SecureVLCFeatures-v0", reward="shaped")


def test_a_models_torch_is_recorded(scratch):
    import gymnasium as gym
    import torch
    from stable_baselines3 import PPO

    model = PPO("MlpPolicy", gym.make("SecureVLCSchedule-v0"))
    assert evaluate([model], episodes=1, episode_slots=2).results.header["versions"]["torch"] == torch.__version__
    assert "torch" not in evaluate(["pf"], episodes=1, episode_slots=2).results.header["versions"]
