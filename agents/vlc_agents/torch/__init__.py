"""The parts that our recipes train with, for your own scripts. Importing this needs the `rl` extra."""

from vlc_agents.torch.graph import GraphPPOPolicy, GraphSACPolicy
from vlc_agents.torch.secrecy import secrecy_rate

__all__ = ["GraphPPOPolicy", "GraphSACPolicy", "secrecy_rate"]
