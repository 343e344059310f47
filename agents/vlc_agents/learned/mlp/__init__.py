"""Plain networks: one for the whole room, or one that all users share, as in `ppo-reward` and `cell-learner`."""
