"""Writes an episode as a GIF."""

from pathlib import Path
from typing import Any

from PIL import Image

from vlc_env import InputError, Scenario
from vlc_env.config import limits
from vlc_env.envs.room import FRAMES_PER_SECOND
from vlc_experiments.benchmark.play import Recording
from vlc_experiments.benchmark.watching import one_agent, recorded
from vlc_experiments.files import replacing

FRAME_LIMIT = 2_000


class _OnePalette:
    """Gives every frame the palette of the first, which keeps still parts still, and the file small."""

    first: Image.Image | None = None

    def __call__(self, pixels: Any) -> Image.Image:
        picture = Image.fromarray(pixels)
        if self.first is None:
            self.first = picture.quantize(64, Image.Quantize.FASTOCTREE)
            return self.first
        return picture.quantize(palette=self.first, dither=Image.Dither.NONE)


def write_gif(path: Path, scenario: Scenario, agent: str, seed: int, slots: int | None) -> None:
    """One frame for each of the episode's first `slots` slots."""
    if path.suffix.lower() != ".gif":
        raise InputError(f"--out: {path} must end in .gif")
    count = min(slots or scenario.episode_slots, scenario.episode_slots)
    limits.require_at_most("frames (choose fewer with --slots)", count, FRAME_LIMIT)
    (kept,) = recorded(one_agent(agent), scenario, seed, Recording(slots=count, on_frame=_OnePalette())).values()
    first, *rest = kept["frames"]
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as file:
        first.save(file, "GIF", save_all=True, append_images=rest, duration=1000 // FRAMES_PER_SECOND, loop=0)
