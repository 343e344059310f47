"""Trains agents. Only `recipe` and `validation` can be imported without the `rl` extra."""
