"""Scoring leaves its process as it was, tells an agent nothing of the future, and does not depend on the jobs."""

import importlib
import random
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from threadpoolctl import threadpool_info

import vlc_agents
from support import IDS, rollout
from vlc_agents import Policy
from vlc_experiments import evaluate

MINE = """
import functools
from pathlib import Path
import numpy as np
import vlc_agents

LEVEL = 1.0

@functools.cache
def cached():
    return float(Path("level.txt").read_text())

def lazily(seen):
    import helper
    return np.full(10, helper.LEVEL)

def block(scenario, rng, slots):
    return np.full((slots, 10), LEVEL > 0)

acts = {"plain": lambda seen: np.full(10, LEVEL), "cached": lambda seen: np.full(10, cached()), "lazy": lazily}
plain, with_cache, lazy = (vlc_agents.Policy(act, "SecureVLCSchedule-v0") for act in acts.values())
"""


def scores(agents, **options):
    rows = evaluate(agents, episodes=2, seed=0, episode_slots=6, **options).rows
    return {row["agent"]: row["mean_esr_bps"] for row in rows}


def sampling(seen):
    return torch.rand(10).numpy() + np.random.rand(10) + random.random() - 2.2


def process_state():
    threads = [library["num_threads"] for library in threadpool_info()], torch.get_num_threads()
    generators = random.getstate(), np.random.get_state()[1].tolist(), torch.get_rng_state().tolist()
    return threads, generators, list(sys.path), Path.cwd()


def test_several_threads_get_one_score_and_leave_the_process_as_it_was(scratch):
    (model := PPO("MlpPolicy", gym.make(IDS[1]), seed=3)).save("model")
    agents = {"sampling": Policy(sampling, IDS[1]), "file": "model.zip", "model": model, "pf": "pf"}
    alone = scores(agents)
    torch.rand(1), np.random.rand(), random.random()
    before = process_state()
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(scores, [agents] * 8)) == [alone] * 8
    assert process_state() == before and model.policy.training


def test_a_users_agent_cannot_replay_the_episode_from_its_seed_and_a_built_in_one_keeps_it():
    told = []

    class Curious:
        def reset(self, seed=None):
            told.append(seed)

        def act(self, observation):
            return np.ones(10)

    for _ in range(2):
        evaluate([Policy(Curious(), IDS[1])], episodes=3, episode_slots=2)
    assert told[:3] == told[3:] and len(set(told)) == 3 and all(2**31 <= seed < 2**32 for seed in told)
    expected = np.mean([rollout("lyapunov", seed, episode_slots=6)["mean_esr_bps"] for seed in range(2)])
    assert scores({"a": "lyapunov", "b": lambda env: vlc_agents.make("lyapunov", env)}) == {
        "a": expected,
        "b": expected,
    }


def test_the_action_space_of_an_inner_environment_is_seeded():
    class Sampler:
        def __init__(self, env):
            self.act, self.reset = lambda seen: env.action_space.sample(), lambda seed: None

    agents = {"it": lambda env: vlc_agents.with_best_precoders(Sampler, env)}
    assert scores(agents) == scores(agents)


@pytest.mark.slow
def test_two_jobs_play_the_code_and_weights_that_one_does(scratch):
    for name, text in (("mine.py", MINE), ("helper.py", "LEVEL = 1.0"), ("level.txt", "1")):
        Path(name).write_text(text)
    importlib.import_module("mine")
    agents, blockage = ["mine:plain", "mine:with_cache", "mine:lazy", "pf"], {"blockage": "mine:block"}
    in_memory = scores(agents, **blockage)
    for name, text in (
        ("mine.py", MINE.replace("= 1.0", "= -1.00")),
        ("helper.py", "LEVEL = -1.00"),
        ("level.txt", "-1"),
    ):
        Path(name).write_text(text)
    with pytest.warns(UserWarning, match="played in this process.*played differently") as said:
        assert scores(agents, jobs=2, **blockage) == scores(agents, jobs=1, **blockage) == in_memory
    assert min(in_memory.values()) > 0 and said
    sys.modules["mine"].cached.cache_clear()
    assert scores(agents, jobs=2, **blockage) == in_memory | {"mine:with_cache": 0}
