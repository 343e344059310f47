import re

import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecFrameStack  # noqa: F401 (the advice names it)

import vlc_agents
from vlc_env import InputError
from vlc_env.sb3 import PerUserVecEnv, SecureVLCVecEnv  # noqa: F401
from vlc_experiments import evaluate


@pytest.mark.parametrize(
    ("env_id", "inner"),
    [
        ("SecureVLC-v0", "PerUserVecEnv(venv)"),
        ("SecureVLCFeatures-v0", "PerUserVecEnv(venv)"),
        ("SecureVLCSchedule-v0", "venv"),
    ],
)
def test_a_zip_of_stacked_frames_is_refused_for_its_frames_with_advice_that_works(env_id, inner, scratch):
    stack = eval(f"lambda venv: VecFrameStack({inner}, 3)")
    venv = stack(SecureVLCVecEnv(env_id, 2))
    PPO("MlpPolicy", venv, n_steps=8, batch_size=16, n_epochs=1, seed=10**9).learn(1).save("model")
    with pytest.raises(InputError, match="3 stacked frames") as refusal:
        evaluate({"m": "model.zip"}, episodes=1)
    assert "normal" not in str(refusal.value)
    advised = eval(re.search(r"give it as (.*); or else", str(refusal.value))[1], globals() | {"model": "model.zip"})
    board = evaluate({"advised": advised, "known": vlc_agents.Policy("model.zip", env_id, vec_wrap=stack)}, episodes=1)
    assert board.rows[0]["mean_esr_bps"] == board.rows[1]["mean_esr_bps"] > 0
    assert not any(board.results.header["cautions"].values())
