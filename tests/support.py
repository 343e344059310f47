"""What several test files share. The reference formulas are written from the paper, and use no kernel."""

import csv
import json
import re
import subprocess
import sys
import time
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from scipy.linalg import null_space

import vlc_agents

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
EPISODE = json.loads((DATA / "episode.json").read_text())
CELLS = json.loads((DATA / "precoding.json").read_text())["cells"]
IDS = ["SecureVLC-v0", "SecureVLCSchedule-v0"]
PICK, FEATURES = "SecureVLCPick-v0", "SecureVLCFeatures-v0"
# Configuration A of Barry et al. (1993), with optical gains.
BARRY = {"room_m": (5, 5, 3), "receiver_height_m": 0, "ap_grid": (1, 1), "user_positions_m": [(0.5, 1)]}
BARRY |= {"semi_angle_deg": 60, "fov_deg": 170, "refractive_index": np.sin(np.radians(85))}
BARRY |= dict.fromkeys(("responsivity", "led_efficiency", "array_gain"), 1)
LOCAL_CLUSTER = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
LOCAL_CLUSTER |= {"scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False}}
SECUREVLC = [sys.executable, "-c", "from vlc_experiments.cli import main; main()"]
PEAK, NOISE, BANDWIDTH = 0.14, 2e-15, 2e7


def jamming_power(h, listener, alpha):
    basis = null_space(np.atleast_2d(h))
    return (((1 - alpha) * PEAK / max(len(h) - 1, 1) * listener @ (basis / np.abs(basis).sum(axis=0))) ** 2).sum()


def theorem_1(h, eavesdroppers, alpha, w, user_noise=NOISE):
    c = 2 * np.pi * np.e
    own = np.log(4 * (alpha * PEAK * h @ w) ** 2 + c * user_noise) - np.log(c * user_noise)
    rates = [own]
    for e in eavesdroppers:
        jamming = jamming_power(h, e, alpha)
        rates.append(
            own - np.log(c / 3 * ((alpha * PEAK * e @ w) ** 2 + jamming + 3 * NOISE)) + np.log(4 * jamming + c * NOISE)
        )
    return max(min(rates), 0) / 2 * BANDWIDTH / np.log(2)


def reflected_sum(scenario, position, normal=(0, 0, 1)):
    """The first bounce over every patch of every wall."""
    (length, width, height), (along, up) = scenario.room_m, scenario.wall_patch_m
    order, half = (-np.log(2) / np.log(np.cos(np.radians(scenario.semi_angle_deg))), np.radians(scenario.fov_deg / 2))
    receiver, total = np.append(position, scenario.receiver_height_m), 0
    walls = (0, 0, 1), (0, length, -1), (1, 0, 1), (1, width, -1)
    for (axis, at, sign), reflectance in zip(walls, np.full(4, scenario.wall_reflectance), strict=True):
        u, z = np.meshgrid(np.arange(along / 2, scenario.room_m[1 - axis], along), np.arange(up / 2, height, up))
        patches = np.insert(np.column_stack([u.ravel(), z.ravel()]), axis, at, axis=1)
        to_patch = patches - receiver
        d2 = np.linalg.norm(to_patch, axis=1)
        cos_in = to_patch @ normal / d2
        seen = cos_in >= np.cos(half)
        to_ap = scenario.ap_xyz_m[:, None] - patches[seen]
        d1 = np.linalg.norm(to_ap, axis=2)
        lit = (to_ap[..., 2].clip(0) / d1) ** order * sign * to_ap[..., axis] / d1**3
        total = total + reflectance * lit @ (-sign * to_patch[:, axis] * cos_in / d2**3)[seen]
    optics = 0.44 * 0.54 * 20 * 1e-4 * (1.5 / np.sin(half)) ** 2
    return total * optics * (order + 1) * along * up / (2 * np.pi**2)


def rollout(agent="random", seed=0, env_id="SecureVLC-v0", options=None, **overrides):
    """One episode as arrays over slots: every key of `info`, `reward`, and the `observation` acted on.

    The scores of the last step stay single numbers.
    """
    env = gym.make(env_id, **overrides)
    player = vlc_agents.make(agent, env)
    observation, _ = env.reset(seed=seed, options=options)
    player.reset(seed=seed)
    slots, truncated = [], False
    while not truncated:
        seen = observation
        observation, reward, terminated, truncated, info = env.step(player.act(seen))
        assert terminated == truncated and observation in env.observation_space
        slots.append(info | {"reward": reward, "observation": seen})
    series = {key: np.array([slot[key] for slot in slots]) for key in slots[0]}
    return series | {key: info[key] for key in ("mean_esr_bps", "guarantees_met", "guaranteed_esr_bps")}


def play(agent, env, seed=0):
    """The mean ESR of one episode."""
    (observation, _), truncated = env.reset(seed=seed), False
    agent.reset(seed=seed)
    while not truncated:
        observation, _, _, truncated, info = env.step(agent.act(observation))
    return info["mean_esr_bps"]


def network(seed=0, **overrides):
    env = gym.make("SecureVLC-v0", **overrides)
    env.reset(seed=seed)
    return env.unwrapped.network


def total_reward(_=None):
    envs = gym.make_vec("SecureVLC-v0", 8, threads=2)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    return sum(envs.step(envs.action_space.sample())[1].sum() for _ in range(200))


def run_examples(page):
    """Run a page's Python blocks in turn. One that starts with `# name.py` is also saved under that name."""
    names, blocks = {}, re.findall(r"^```python\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)
    assert len(blocks) == page.read_text().count("```python")
    for block in blocks:
        if file := re.match(r"# (\w+\.py)\n", block):
            Path(file[1]).write_text(block)
        exec(compile(block, page.name, "exec"), names)
    return names


def read_csv(path, without=("decision_time_s", "elapsed_s")):
    with Path(path).open(encoding="utf-8") as file:
        return [{key: value for key, value in row.items() if key not in without} for row in csv.DictReader(file)]


def python(code, **options):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=200, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def wait_until(condition, process):
    deadline = time.monotonic() + 120
    while not condition():
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.01)


def slow(*values):
    """A case of a parametrised test that only `make test-slow` runs."""
    return pytest.param(*values, marks=pytest.mark.slow)


def sides_of_theorem_1(episode, slot, listeners):
    """From a record's gains and precoders: each user's rate, and each cell's at each row of `listeners`, in bit/s.

    `listeners` (listeners, APs) starts with the users. Jamming is taken as recorded.
    """
    users, constant = episode.scenario.n_users, 4 / (2 * np.pi * np.e)
    signal = (episode.alpha[slot, :, None] * episode.precoders[slot] @ listeners.T * PEAK) ** 2 / NOISE
    jamming = ((episode.jamming[slot] @ listeners.T * PEAK) ** 2).sum(axis=1) / NOISE
    others = 1 - np.eye(users, len(listeners))
    leftover = ((signal + jamming) * others).sum(axis=0)[:users] * episode.scenario.leftover_interference
    noise = 1 + (leftover + np.diag(jamming)) / 3
    overheard = np.log2((1 + (signal + jamming) / 3) / (1 + constant * jamming)) * others
    return BANDWIDTH / 2 * np.log2(1 + constant * np.diag(signal) / noise), BANDWIDTH / 2 * overheard
