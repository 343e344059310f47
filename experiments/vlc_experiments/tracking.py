"""Logs to Weights & Biases. wandb is imported only when asked for."""

import itertools
import math
import os
import re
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
from vlc_env.values import digest, plain
from vlc_experiments.benchmark.results import Results
from vlc_experiments.files import Row, read_versioned_json, write_json

CURVES = ("mean_esr_bps", "guarantees_met", "backlog_slots", "guaranteed_esr_bps")
RUN_ID_FILE, FORMAT_VERSION = "wandb.json", 2
_LONGEST_ARTIFACT_NAME = 128
_KILLED = 255  # the exit code that wandb itself gives a run that Ctrl-C ended


class _Logged:
    """How many points of its curve a run has, from this command and from earlier ones.

    The folder keeps the count for each project and run. It is written at every point, since SIGTERM runs no clean-up.
    """

    def __init__(self, path: Path, earlier: Row, run: Any, is_ours: bool) -> None:
        self._path = path
        self._run = f"{run.project}/{run.id}"
        self._own_id = run.id if is_ours else earlier.get("id")
        self._counts = dict(earlier.get("points_by_run", {}))
        if "points_logged" in earlier:  # version 1 had one count, and named no project
            self._counts[f"{run.project}/{earlier['id']}"] = earlier["points_logged"]
        self._write()

    @property
    def points(self) -> int:
        return int(self._counts.get(self._run, 0))

    def add_point(self) -> None:
        self._counts[self._run] = self.points + 1
        self._write()

    def is_new(self, curve: str) -> bool:
        """Whether the run has yet to be given the curve that this text describes. From now on it has."""
        key = f"{self._run}/{digest(curve.encode())}"
        is_new = key not in self._counts
        self._counts[key] = 1
        self._write()
        return is_new

    def _write(self) -> None:
        write_json(self._path, {"format_version": FORMAT_VERSION, "id": self._own_id, "points_by_run": self._counts})


class Tracker:
    """A wandb run, or nothing at all."""

    def __init__(self, wandb: Any = None, run: Any = None, x_axis: str = "", logged: _Logged | None = None) -> None:
        self._wandb = wandb
        self._run = run
        self._x_axis = x_axis
        self._logged = logged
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
        if self._logged:
            for row in rows[self._logged.points :]:
                self.log(row)
                self._logged.add_point()

    def table(self, name: str, rows: list[Row]) -> None:
        if self._run and rows:
            columns = list(dict.fromkeys(key for row in rows for key in row))
            data = [[row.get(column, math.nan) for column in columns] for row in rows]
            self._run.log({name: self._wandb.Table(columns=columns, data=data, allow_mixed_types=True)})

    def benchmark(self, results: Results, leaderboard: list[Row]) -> None:
        """The leaderboard, and each ranked agent's running means over the episodes."""
        if not self._logged:
            return
        self.table("leaderboard", leaderboard)
        study = results.study
        curves = {}
        for (index, point), agent in itertools.product(enumerate(study.points), study.methods):
            shares = SHARE_KEYS if point.scenario.margins_db is not None else ()
            for name in (*CURVES, *shares, *results.metrics) if results.is_complete(index, agent) else ():
                totals = results.column(index, agent, name).cumsum()
                curves[f"{point.label}/{agent}/{name}"] = totals / np.arange(1, study.episodes + 1)
        curves = {key: means for key, means in curves.items() if self._logged.is_new(f"{key} {means.tolist()}")}
        for episode in range(study.episodes if curves else 0):
            self.log({"episode": episode + 1} | {key: means[episode] for key, means in curves.items()})

    def files(self, kind: str, paths: list[Path]) -> None:
        if self._run:
            name = re.sub(r"[^\w.-]", "-", f"{kind}-{self._run.id}", flags=re.ASCII)  # a run's id may hold more
            artifact = self._wandb.Artifact(name[:_LONGEST_ARTIFACT_NAME], type=kind)
            for path in paths:
                if path.exists():
                    artifact.add_file(str(path))
            self._run.log_artifact(artifact)


def trial_values() -> Row:
    """The values that `wandb agent` chose for this trial of a sweep. Outside a sweep there are none."""
    if not (path := os.environ.get("WANDB_SWEEP_PARAM_PATH")) or not find_spec("wandb"):
        return {}
    listed = _yaml(read_text(Path(path))) or {}
    return {key: plain(entry["value"]) for key, entry in listed.items() if isinstance(entry, dict) and "value" in entry}


def without_trial_arguments(words: list[str]) -> list[str]:
    """`wandb agent` repeats a trial's values as --KEY=VALUE, by its `${args}`. They are taken from its file instead."""
    trial = trial_values()

    def is_repeated(word: str) -> bool:
        key, _, text = word.removeprefix("--").partition("=")
        return word.startswith("--") and key in trial and plain(_yaml(text)) in (trial[key], str(trial[key]))

    repeated = list(filter(is_repeated, words))
    if repeated and "--wandb" not in words:
        raise InputError(f"{repeated[0]}: is from the ${{args}} of a wandb sweep, whose values need --wandb; add that")
    return [word for word in words if word not in repeated]


def _yaml(text: str) -> Any:
    import yaml

    return yaml.safe_load(text)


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
    for key in (played.keys() & dict(run.config).keys()) - {*applied, "agents", "methods"}:  # a folder may gain those
        if not isinstance(played[key], dict) and plain(run.config[key]) != plain(played[key]):
            raise InputError(
                f"--wandb: the run's config has {key} = {run.config[key]!r}, but {played[key]!r} would be played; "
                f"pass --set {key}={run.config[key]}, or start a new wandb run"
            )


def _start(wandb: Any, job: str, folder: Path, earlier: Row) -> Any:
    """wandb's own variables come first, and these only stand in for the ones that are not set."""
    defaults = {"project": "secure-vlc", "job_type": job, "name": folder.name, "dir": str(folder)}
    options = {name: value for name, value in defaults.items() if f"WANDB_{name.upper()}" not in os.environ}
    if earlier.get("id") and "WANDB_RUN_ID" not in os.environ:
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
    path = folder / RUN_ID_FILE
    is_ours = wandb.run is None
    earlier = read_versioned_json(path, FORMAT_VERSION) if path.exists() else {}
    run: Any = _start(wandb, job, folder, earlier) if is_ours else wandb.run
    outcome = "failed"
    exit_code = 1
    try:
        tracker = Tracker(wandb, run, x_axis, _Logged(path, earlier, run, is_ours))
        config = _for_config("", config)
        applied = trial_values()
        _require_same_values(run, config, applied)
        run.config.update({key: value for key, value in config.items() if key not in applied}, allow_val_change=True)
        yield tracker
        outcome = "finished"
        exit_code = 0
    except KeyboardInterrupt:
        outcome = "interrupted"
        exit_code = _KILLED
        raise
    finally:
        run.summary["outcome"] = outcome
        if is_ours:
            run.finish(exit_code)
