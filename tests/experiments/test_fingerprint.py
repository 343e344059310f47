import importlib
import shutil
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from vlc_env.sources import is_users_file

from vlc_agents import make
from vlc_experiments import evaluate
from vlc_experiments.benchmark.identity import EDITED, fingerprints
from vlc_experiments.training.environments import training_env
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


def test_it_follows_imports_and_tells_a_file_that_was_edited_after_its_import(scratch):
    Path("top.py").write_text("import numpy, near\ndef pay():\n    from far import SIGN\n")
    Path("near.py").write_text("def sign(): return 1")
    Path("far.py").write_text("SIGN = 1")
    importlib.import_module("top")
    Path("near.py").write_text("def sign(): return -1")
    assert list(fingerprints("top")) == ["far", "near", "top"] and fingerprints("top")["near"] == EDITED


def test_train_refuses_a_folder_once_an_import_of_its_reward_has_changed(cli):
    Path("paying.py").write_text("def pay(slot):\n    from weights import SIGN\n    return SIGN * slot.queue")
    Path("weights.py").write_text("SIGN = 1")
    words = ["train", "ppo-schedule", "--set=reward=paying:pay", "--set=episode_slots=5", *TRAIN]
    assert cli(*words)[0] == 0
    del sys.modules["weights"]
    Path("weights.py").write_text("SIGN = -1")
    assert "weights has changed" in cli(*words)[1]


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


def test_a_shared_recipe_is_shaped_once():
    def first_rewards(**keys):
        envs = training_env(load_recipe("ppo-reward", tasks=["paper"], n_envs=1, reward_scale=1, **keys))
        envs.seed(0), envs.reset()
        return envs.step(np.zeros((10, 8), np.float32))[1]

    assert first_rewards(reward="shaped") == pytest.approx(
        first_rewards(env="SecureVLCFeatures-v0", reward="shaped"), rel=1e-5
    )


def test_a_copy_of_a_library_is_no_code_of_the_users_and_a_models_torch_is_recorded(scratch):
    import gymnasium as gym
    import torch
    from stable_baselines3 import PPO

    copy = shutil.copy(find_spec("stable_baselines3").origin, scratch / "__init__.py")
    assert not is_users_file("stable_baselines3", str(copy)) and is_users_file("mine", str(copy))
    model = PPO("MlpPolicy", gym.make("SecureVLCSchedule-v0"))
    assert evaluate([model], episodes=1, episode_slots=2).results.header["versions"]["torch"] == torch.__version__
    assert "torch" not in evaluate(["pf"], episodes=1, episode_slots=2).results.header["versions"]
