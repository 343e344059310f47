"""One graph policy that schedules and precodes in any room. It runs as kernels, with no torch and no solver."""
