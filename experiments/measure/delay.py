"""The manual's results under the delay promise, and its picture of the tails.

python experiments/measure/delay.py [picture] [learners]
"""

import runpy
import sys
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3 import PPO

from sizes import IMAGES, parts, size
from vlc_agents import Policy
from vlc_env.physics.delay import promised_tail
from vlc_env.sb3 import PerUserVecEnv
from vlc_experiments import evaluate, record
from vlc_experiments.style import house_style, log_scale, look, new_figure

EXAMPLE = Path(__file__).parents[2] / "examples" / "ppo.py"
RIVALS = {name: name for name in size(("lyapunov", "lyapunov-tuned"), ("pf",))}


def picture() -> None:
    """The users whose promise `planner` breaks, in the first episode of `paper` in which it breaks any."""
    seed = next((seed for seed in range(size(100, 1)) if not record("planner", "paper", seed).delay_kept.all()), 0)
    shown = {
        "The paper's agent": (record("lyapunov", "paper-delay", seed), look("lyapunov")["color"]),
        "planner, scored on the ESR alone": (record("planner", "paper", seed), "#d55e00"),
        "planner, held to the promise": (record("planner", "paper-delay", seed), look("planner")["color"]),
    }
    unheld, _ = shown["planner, scored on the ESR alone"]
    scenario = unheld.scenario
    promised = promised_tail(scenario.episode_slots, scenario.user_qos_exponents, scenario.user_bandwidths_bps)
    bounds = np.arange(1, scenario.episode_slots)
    users = np.flatnonzero(~unheld.delay_kept)
    with house_style():
        figure, panels = new_figure(1, len(users), size=(2.5, 3.2), sharey=True)
        for axes, user in zip(panels, users, strict=True):
            for name, (episode, colour) in shown.items():
                label = f"{name} (mean ESR {episode.scores['mean_esr_bps'] / 1e6:.1f} Mbit/s)"
                axes.plot(bounds, episode.delay_tail[:, user], color=colour, label=label)
            axes.plot(bounds, promised[:, user], ":", color="#555555", label="The promise: a tail must stay below this")
            log_scale(axes, "y")
            axes.set(title=f"User {user}", xlim=(0, 120), ylim=(0.005, 1.1))
            axes.set(xlabel="Delay bound d (slots)", ylabel="Share of bits later than d")
            axes.label_outer()
        figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=2)
        figure.savefig(IMAGES / "promise.png", dpi=130)
    print(f"The picture is of seed {seed}")


def readmes_ppo(seed: int) -> PPO:
    envs = PerUserVecEnv(gym.make_vec("SecureVLCFeatures-v0", 32, scenario="paper-delay"))
    settings: dict[str, Any] = {"gamma": 0, "n_steps": 25, "batch_size": 2000, "n_epochs": 3, "learning_rate": 2e-3}
    return PPO("MlpPolicy", envs, seed=2_000_000_000 + 32 * seed, **settings).learn(size(2_000_000, 0))


def one_file_ppo(seed: int) -> Policy:
    example = runpy.run_path(str(EXAMPLE))
    sys.argv = ["ppo.py", f"--seed={seed}", *size([], ["--steps=1"])]
    return Policy(example["train"](example["parse_arguments"]()).act, example["ENV_ID"], batched=True)


def learners() -> None:
    torch.set_num_threads(1)
    seeds = range(size(3, 1))
    methods: dict[str, Any] = {
        "the README's PPO": [readmes_ppo(seed) for seed in seeds],
        "examples/ppo.py": [one_file_ppo(seed) for seed in seeds],
    }
    board = evaluate(methods | RIVALS, "paper-delay", size(100, 1))
    print(board.to_markdown())
    best_bps = max(board.scores(rival).mean() for rival in RIVALS)
    for method in methods:
        print(f"{method} over the better rival, by seed:", np.round(board.scores(method).mean(axis=1) / best_bps, 3))


if __name__ == "__main__":
    for part in parts({"picture": picture, "learners": learners}):
        part()
