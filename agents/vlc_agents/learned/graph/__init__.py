"""The graph policy of `ppo-schedule`, `sac-schedule` and `ppo-full`: users pass messages over the conflict graph."""
