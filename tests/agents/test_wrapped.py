import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from stable_baselines3.common.monitor import Monitor

import vlc_agents
from support import IDS, PICK, play
from vlc_env import InputError


class Counting(gym.Wrapper):
    def step(self, action):
        self.steps = getattr(self, "steps", 0) + 1
        return self.env.step(action)


class Halving(gym.Wrapper):
    def step(self, action):
        observation, *rest = self.env.step(action)
        return observation / 2, *rest


class Negating(gym.Wrapper):
    def step(self, action):
        return self.env.step(-action)


def score(name, env):
    return play(vlc_agents.make(name, env), env)


def short(env_id=IDS[0], **keys):
    return gym.make(env_id, episode_slots=12, **keys)


@pytest.mark.parametrize("name", ["esr", "ppo-schedule"])
@pytest.mark.parametrize(
    "wrap",
    [
        wrappers.NormalizeObservation,
        lambda env: Monitor(wrappers.RescaleAction(env, np.float32(0), np.float32(1))),
        lambda env: wrappers.FrameStackObservation(env, 2),
        lambda env: wrappers.DelayObservation(env, 1),
        Halving,
    ],
)
def test_a_built_in_agent_refuses_a_wrapper_that_changes_its_layout(name, wrap):
    with pytest.raises(InputError, match="wrapper"):
        score(name, wrap(short()))


@pytest.mark.parametrize(
    "wrap", [Monitor, wrappers.RecordEpisodeStatistics, wrappers.NormalizeReward, wrappers.ClipAction, Counting]
)
@pytest.mark.filterwarnings("error")
def test_a_wrapper_that_changes_nothing_changes_nothing(wrap):
    assert score("esr", wrap(short())) == score("esr", short())


def test_a_wrapper_that_quietly_changes_actions_is_reported():
    with pytest.warns(UserWarning, match="Negating"):
        score("esr", Negating(short()))


def test_an_agent_follows_set_scenario():
    agent = vlc_agents.make("esr", env := short())
    env.unwrapped.set_scenario(qos_exponent=1e-8, episode_slots=20)
    assert play(agent, env) == score("esr", gym.make(IDS[0], qos_exponent=1e-8, episode_slots=20))


@pytest.mark.parametrize("name", ["esr", "sac-schedule"])
def test_a_scheduler_scores_alike_by_picks(name):
    assert score(name, short(PICK)) == score(name, short(IDS[1]))
