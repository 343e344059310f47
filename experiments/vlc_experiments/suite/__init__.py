"""The frozen suites of tasks, and their score."""
