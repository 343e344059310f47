import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import vlc_agents
from vlc_env import InputError
from vlc_env.sb3 import SecureVLCVecEnv


@pytest.mark.slow
def test_a_normalised_scheduling_model_sees_in_the_full_environment_what_it_was_trained_on():
    normalizer = VecNormalize(SecureVLCVecEnv("SecureVLCSchedule-v0", 2))
    model = PPO("MlpPolicy", normalizer, n_steps=32, seed=0).learn(64)
    full, scheduling = gym.make("SecureVLC-v0"), gym.make("SecureVLCSchedule-v0")
    expected, _ = model.predict(normalizer.normalize_obs(scheduling.reset(seed=0)[0]), deterministic=True)
    action = vlc_agents.from_sb3(model, full, normalizer).act(full.reset(seed=0)[0])
    np.testing.assert_allclose(action.reshape(10, -1)[:, 0], expected, atol=1e-4)
    with pytest.raises(InputError, match="shape"):
        vlc_agents.from_sb3(model, gym.make("SecureVLC-v0", scenario="dense"))
