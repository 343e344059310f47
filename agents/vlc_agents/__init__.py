"""The paper's agents, stronger ones and learned ones, behind one interface."""

from vlc_agents.adapters import with_best_precoders
from vlc_agents.interface import Agent
from vlc_agents.policy import Policy
from vlc_agents.registry import make
from vlc_agents.sb3 import from_sb3
from vlc_agents.swarm import pso_precoder

__all__ = ["Agent", "Policy", "from_sb3", "make", "pso_precoder", "with_best_precoders"]
