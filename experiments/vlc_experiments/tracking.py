"""Logs to Weights & Biases. wandb is imported only when asked for."""

import itertools
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from vlc_env import InputError
from vlc_env.errors import install_advice
from vlc_experiments.benchmark.results import Results
from vlc_experiments.files import Row

CURVES = ("mean_esr_bps", "guarantees_met", "backlog_slots", "guaranteed_esr_bps")


class Tracker:
    """A wandb run, or nothing at all."""

    def __init__(self, wandb: Any = None, run: Any = None) -> None:
        self._wandb, self._run = wandb, run

    def curve_point(self, row: Row) -> None:
        if self._run:
            self._run.log(row)

    def table(self, name: str, rows: list[Row]) -> None:
        if self._run and rows:
            columns = list(dict.fromkeys(key for row in rows for key in row))
            data = [[row.get(column, math.nan) for column in columns] for row in rows]
            self._run.log({name: self._wandb.Table(columns=columns, data=data)})

    def benchmark(self, results: Results, leaderboard: list[Row]) -> None:
        """The leaderboard, and each ranked agent's running means over the episodes."""
        if not self._run:
            return
        self.table("leaderboard", leaderboard)
        study, curves = results.study, {}
        for (index, point), agent, name in itertools.product(enumerate(study.points), study.methods, CURVES):
            if results.is_complete(index, agent):
                totals = results.column(index, agent, name).cumsum()
                curves[f"{point.label}/{agent}/{name}"] = totals / np.arange(1, study.episodes + 1)
        for episode in range(study.episodes):
            self.curve_point({"episode": episode + 1} | {key: means[episode] for key, means in curves.items()})

    def files(self, kind: str, paths: list[Path]) -> None:
        if self._run:
            artifact = self._wandb.Artifact(f"{kind}-{self._run.id}", type=kind)
            for path in paths:
                if path.exists():
                    artifact.add_file(str(path))
            self._run.log_artifact(artifact)


@contextmanager
def tracking(enabled: bool, job: str, folder: Path, config: Row, x_axis: str) -> Iterator[Tracker]:
    """wandb's own variables (WANDB_MODE, WANDB_PROJECT, WANDB_ENTITY) say where the run goes."""
    if not enabled:
        yield Tracker()
        return
    try:
        import wandb
    except ImportError:
        raise InputError(install_advice("--wandb", "wandb")) from None
    os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
    project = os.environ.get("WANDB_PROJECT", "secure-vlc")
    try:
        run = wandb.init(project=project, job_type=job, name=folder.name, dir=str(folder), config=config)
    except wandb.Error as error:
        raise InputError(f"--wandb: {error} (run `wandb login`, or set WANDB_MODE=offline)") from None
    with run:
        run.define_metric("*", step_metric=x_axis)
        yield Tracker(wandb, run)
