"""Loads and plays models from Stable-Baselines3 and sb3-contrib. Neither is imported until there is one to play."""
