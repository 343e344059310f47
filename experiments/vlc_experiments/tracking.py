"""Logs to Weights & Biases. wandb is imported only when asked for."""

import itertools
import math
import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from vlc_env import InputError
from vlc_env.config.gain_matrix import MATRIX_KEYS, load_gain_matrix
from vlc_env.config.text import read_text
from vlc_env.errors import install_advice
from vlc_env.simulation.effects.committed import SHARE_KEYS
from vlc_env.values import plain
from vlc_experiments.benchmark.results import Results
from vlc_experiments.files import Row, read_versioned_json, write_json

CURVES = ("mean_esr_bps", "guarantees_met", "backlog_slots", "guaranteed_esr_bps")
RUN_ID_FILE = "wandb.json"
_KILLED = 255  # the exit code that wandb itself gives a run that Ctrl-C ended


class Tracker:
    """A wandb run, or nothing at all.

    Attributes:
        points_logged: How many points of the curve the run has, from this command and from earlier ones.
    """

    def __init__(self, wandb: Any = None, run: Any = None, x_axis: str = "", points_logged: int = 0) -> None:
        self._wandb, self._run, self._x_axis, self.points_logged = wandb, run, x_axis, points_logged
        self._defined: set[str] = set()

    def log(self, row: Row) -> None:
        """Values against the row's x axis. Only these keys get that axis, since the run may have others of its own."""
        if self._run:
            for key in row.keys() - self._defined - {self._x_axis}:
                self._run.define_metric(key.replace("*", "_"), step_metric=self._x_axis)
            self._defined |= row.keys()
            self._run.log(row)

    def curve(self, rows: list[Row]) -> None:
        """The whole curve so far. Points that the run already has are left out."""
        for row in rows[self.points_logged :]:
            self.log(row)
            self.points_logged += 1

    def table(self, name: str, rows: list[Row]) -> None:
        if self._run and rows:
            columns = list(dict.fromkeys(key for row in rows for key in row))
            data = [[row.get(column, math.nan) for column in columns] for row in rows]
            self._run.log({name: self._wandb.Table(columns=columns, data=data, allow_mixed_types=True)})

    def benchmark(self, results: Results, leaderboard: list[Row]) -> None:
        """The leaderboard, and each ranked agent's running means over the episodes."""
        if not self._run:
            return
        self.table("leaderboard", leaderboard)
        study, curves = results.study, {}
        for (index, point), agent in itertools.product(enumerate(study.points), study.methods):
            shares = SHARE_KEYS if point.scenario.margins_db is not None else ()
            for name in (*CURVES, *shares, *results.metrics) if results.is_complete(index, agent) else ():
                totals = results.column(index, agent, name).cumsum()
                curves[f"{point.label}/{agent}/{name}"] = totals / np.arange(1, study.episodes + 1)
        for episode in range(study.episodes):
            self.log({"episode": episode + 1} | {key: means[episode] for key, means in curves.items()})

    def files(self, kind: str, paths: list[Path]) -> None:
        if self._run:
            artifact = self._wandb.Artifact(f"{kind}-{self._run.id}", type=kind)
            for path in paths:
                if path.exists():
                    artifact.add_file(str(path))
            self._run.log_artifact(artifact)


def trial_values() -> Row:
    """The values that `wandb agent` chose for this trial of a sweep. Outside a sweep there are none."""
    if not (path := os.environ.get("WANDB_SWEEP_PARAM_PATH")) or not find_spec("wandb"):
        return {}
    import yaml

    listed = yaml.safe_load(read_text(Path(path))) or {}
    return {key: plain(entry["value"]) for key, entry in listed.items() if isinstance(entry, dict) and "value" in entry}


def _for_config(key: str, value: Any) -> Any:
    """A gain matrix is described, and not listed: it could be larger than a config may be."""
    if isinstance(value, dict):
        return {name: _for_config(name, each) for name, each in value.items()}
    if key in MATRIX_KEYS and isinstance(value, list) and isinstance(value[0], list):
        return repr(load_gain_matrix(key, value)).strip("<>")
    return [_for_config("", each) for each in value] if isinstance(value, list) else value


def _require_same_values(run: Any, config: Row, applied: Collection[str]) -> None:
    """A sweep, or whoever opened the run, may have put other values in its config than those that are played."""
    played = config.get("scenario", {}) | config
    for key in (played.keys() & dict(run.config).keys()) - set(applied):
        if not isinstance(played[key], dict) and plain(run.config[key]) != played[key]:
            raise InputError(
                f"--wandb: the run's config has {key} = {run.config[key]!r}, but {played[key]!r} would be played; "
                f"pass --set {key}={run.config[key]}, or start a new wandb run"
            )


def _start(wandb: Any, job: str, folder: Path, earlier: Row) -> Any:
    """wandb's own variables come first, and these only stand in for the ones that are not set."""
    defaults = {"project": "secure-vlc", "job_type": job, "name": folder.name, "dir": str(folder)}
    options = {name: value for name, value in defaults.items() if f"WANDB_{name.upper()}" not in os.environ}
    if "id" in earlier and "WANDB_RUN_ID" not in os.environ:
        options |= {"id": earlier["id"], "resume": os.environ.get("WANDB_RESUME", "allow")}
    try:
        return wandb.init(**options)
    except wandb.Error as error:
        raise InputError(f"--wandb: {error} (run `wandb login`, or set WANDB_MODE=offline)") from None


@contextmanager
def tracking(enabled: bool, job: str, folder: Path, config: Row, x_axis: str) -> Iterator[Tracker]:
    """Logs to the run that is open, and leaves it open; or else to the folder's own run, which it finishes."""
    if not enabled:
        yield Tracker()
        return
    try:
        import wandb
    except ImportError:
        raise InputError(install_advice("--wandb", "wandb")) from None
    os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
    path, is_ours = folder / RUN_ID_FILE, wandb.run is None
    earlier = read_versioned_json(path, 1) if path.exists() else {}
    run: Any = _start(wandb, job, folder, earlier) if is_ours else wandb.run
    tracker = Tracker(wandb, run, x_axis, earlier["points_logged"] if earlier.get("id") == run.id else 0)

    def remember() -> None:
        if is_ours:
            write_json(path, {"format_version": 1, "id": run.id, "points_logged": tracker.points_logged})

    outcome, exit_code = "failed", 1
    try:
        remember()
        config, applied = _for_config("", config), trial_values()
        _require_same_values(run, config, applied)
        run.config.update({key: value for key, value in config.items() if key not in applied}, allow_val_change=True)
        yield tracker
        outcome, exit_code = "finished", 0
    except KeyboardInterrupt:
        outcome, exit_code = "interrupted", _KILLED
        raise
    finally:
        run.summary["outcome"] = outcome
        if is_ours:
            run.finish(exit_code)
        remember()
