import os
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import vlc_agents
from support import IDS, slow
from vlc_agents.registry import AGENTS
from vlc_env import InputError, decode_observation


@pytest.mark.parametrize(("setting", "trials"), [("NUMBA_DISABLE_JIT", 10), slow("NUMBA_BOUNDSCHECK", 1_000)])
def test_no_damaged_observation_takes_an_agent_out_of_an_arrays_bounds(setting, trials):
    command = [sys.executable, Path(__file__).with_name("hostile.py"), str(trials)]
    done = subprocess.run(command, env=os.environ | {setting: "1"}, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert min(map(int, done.stdout.split())) > 3 * trials


def first_observation():
    env = gym.make(IDS[0], scenario="cells")
    return env, env.reset(seed=0)[0].reshape(10, -1)


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        (2, 1.2, "column 2 of user 3's row is outside"),
        (11, 1, "with itself"),
        (-1, 0.02, "candidate"),
        (20, np.nan, "finite"),
    ],
)
def test_what_cannot_be_an_observation_is_refused_with_its_place(column, value, message):
    env, rows = first_observation()
    rows[3, column] = value
    with pytest.raises(InputError, match=message):
        decode_observation(rows.ravel(), env.unwrapped.scenario)


@pytest.mark.parametrize("name", AGENTS)
def test_every_built_in_agent_refuses_a_normalised_or_a_misshapen_observation(name):
    env, rows = first_observation()
    for spoilt in (((rows - rows.mean()) / rows.std()).ravel(), rows.ravel()[:-1]):
        with pytest.raises(InputError, match="observation"):
            vlc_agents.make(name, env).act(spoilt)


def test_slightly_noisy_gains_decode_as_they_are():
    env, rows = first_observation()
    scenario, clean = env.unwrapped.scenario, rows[:, 18:24].astype(float)
    per_unit = np.log1p(decode_observation(rows.ravel(), scenario).channel / scenario.noise_gain).max() / clean.max()
    rows[:, 18:84] += np.random.default_rng(0).normal(0, 0.02, (10, 66))
    noisy = decode_observation(rows.ravel(), scenario).channel
    assert noisy.min() < 0 and noisy == pytest.approx(
        np.expm1(rows[:, 18:24] * per_unit) * scenario.noise_gain, rel=1e-5
    )
