"""The paper's agents, stronger ones and learned ones, behind one interface."""

from vlc_agents.adapters import with_best_precoders
from vlc_agents.interface import Agent
from vlc_agents.model_based.swarm import pso_precoder
from vlc_agents.policy import Policy
from vlc_agents.registry import make
from vlc_agents.sb3.playing import from_sb3

__all__ = ["Agent", "Policy", "from_sb3", "make", "pso_precoder", "with_best_precoders"]
