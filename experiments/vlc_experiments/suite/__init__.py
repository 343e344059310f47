"""The frozen suite of tasks, its ceilings and its score."""
