"""Trains the generalist: precoders through Theorem 1, and then priorities by imitating `planner`."""
