"""Writes an episode as a GIF."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from PIL import Image

from vlc_agents.registry import factory_of
from vlc_env import InputError, Scenario
from vlc_env.config import limits
from vlc_env.envs.room import FRAMES_PER_SECOND
from vlc_experiments.benchmark.playing import play_slots, set_up
from vlc_experiments.files import replacing

FRAME_LIMIT = 2_000


def write_gif(path: Path, scenario: Scenario, agent_name: str, seed: int, slots: int | None) -> None:
    """One frame for each of the episode's first `slots` slots."""
    if path.suffix.lower() != ".gif":
        raise InputError(f"--out: {path} must end in .gif")
    count = min(slots or scenario.episode_slots, scenario.episode_slots)
    limits.require_at_most("frames (choose fewer with --slots)", count, FRAME_LIMIT)
    recorder, env, agent = set_up(factory_of(agent_name), scenario, agent_name, render_mode="rgb_array")

    def frames() -> Iterator[Image.Image]:
        drawn = 0
        for _ in play_slots(recorder, env, agent, seed, count):
            if recorder.slots_played > drawn:
                drawn = recorder.slots_played
                yield Image.fromarray(np.asarray(recorder.render()))

    # One palette for all frames keeps still parts still, and the file small.
    pictures = frames()
    first = next(pictures).quantize(64, Image.Quantize.FASTOCTREE)
    rest = (picture.quantize(palette=first, dither=Image.Dither.NONE) for picture in pictures)
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as file:
        first.save(file, "GIF", save_all=True, append_images=rest, duration=1000 // FRAMES_PER_SECOND, loop=0)
