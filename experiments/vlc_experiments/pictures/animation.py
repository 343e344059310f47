"""Writes an episode as a GIF."""

from collections.abc import Iterator
from pathlib import Path

import gymnasium as gym
import numpy as np
from PIL import Image

import vlc_agents
from vlc_env import InputError, Scenario
from vlc_env.config import limits
from vlc_env.viewer import FRAMES_PER_SECOND
from vlc_experiments.files import replacing

FRAME_LIMIT = 2_000


def write_gif(path: Path, scenario: Scenario, agent_name: str, seed: int, slots: int | None) -> None:
    """One frame for each of the episode's first `slots` slots."""
    if path.suffix.lower() != ".gif":
        raise InputError(f"--out: {path} must end in .gif")
    count = min(slots or scenario.episode_slots, scenario.episode_slots)
    limits.require_at_most("frames (choose fewer with --slots)", count, FRAME_LIMIT)
    env = gym.make("SecureVLC-v0", scenario=scenario, render_mode="rgb_array")
    agent = vlc_agents.make(agent_name, env)

    def frames() -> Iterator[Image.Image]:
        observation, _ = env.reset(seed=seed)
        agent.reset(seed=seed)
        for _ in range(count):
            observation, *_ = env.step(agent.act(observation))
            yield Image.fromarray(np.asarray(env.render()))

    # One palette for all frames keeps still parts still, and the file small.
    pictures = frames()
    first = next(pictures).quantize(64, Image.Quantize.FASTOCTREE)
    rest = (picture.quantize(palette=first, dither=Image.Dither.NONE) for picture in pictures)
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as file:
        first.save(file, "GIF", save_all=True, append_images=rest, duration=1000 // FRAMES_PER_SECOND, loop=0)
