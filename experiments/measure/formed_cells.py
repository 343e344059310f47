"""Draws the manual's picture of one slot, with the paper's cells and with formed ones."""

import gymnasium as gym
import numpy as np
from PIL import Image, ImageDraw, ImageFont

import vlc_agents
from sizes import IMAGES, size

SEED, SLOT = 0, size(20, 1)
ROOM, LEGEND = np.s_[30:472, :470], np.s_[472:, :470]


def panel(agent_name: str, cell_formation: str, title: str) -> Image.Image:
    env = gym.make("SecureVLC-v0", scenario="cells", cell_formation=cell_formation, render_mode="rgb_array")
    agent = vlc_agents.make(agent_name, env)
    observation, info = env.reset(seed=SEED)
    agent.reset(seed=SEED)
    for _ in range(SLOT):
        observation, *_, info = env.step(agent.act(observation))
    frame = np.asarray(env.render())
    rates = info["secrecy_rate_bps"] / 1e6
    picture = Image.fromarray(np.vstack([np.full((44, 470, 3), 255, np.uint8), frame[ROOM], frame[LEGEND]]))
    words = f"{title}\n{np.count_nonzero(rates > 1)} users served, {rates.sum():.0f} Mbit/s in all"
    ImageDraw.Draw(picture).text((52, 8), words, "#222222", ImageFont.load_default(14))
    return picture


if __name__ == "__main__":
    panels = (
        panel("planner", "threshold", "The paper's cells: planner"),
        panel("cell-planner", "agent", "Formed cells: cell-planner"),
    )
    Image.fromarray(np.hstack([np.asarray(each) for each in panels])).save(IMAGES / "formed-cells.png")
