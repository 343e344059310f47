"""Agents that decide from the equations of the model: the paper's, its baselines, and stronger ones."""
