"""The baselines' settings, for other libraries' training scripts."""
