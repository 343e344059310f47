"""Trains the generalist: precoders through Theorem 1, a warm start from `planner`, then Lagrangian PPO."""
