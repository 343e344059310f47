"""Our recipes' stored runs: each seed's validation curve, and its scores on the benchmark's episodes."""

import functools
import json
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from vlc_env import InputError, Scenario, load_scenario
from vlc_env.errors import unknown_name
from vlc_experiments.files import Row

FORMAT_VERSION = 3
MARK = "@"  # `@baseline-ppo` stands for that recipe's stored runs
FOLDER = Path(__file__).parent / "runs"
_named = functools.cache(load_scenario)


class StoredRun(NamedTuple):
    """One training seed, with a run for each of some scenarios. It takes an agent's place, but is not played."""

    name: str
    seeds: range
    curves: dict[str, list[Row]]  # by scenario
    columns: dict[str, dict[str, Any]]  # by scenario: each score, (episodes,), and "users.<score>", (episodes, users)

    def scores(self, scenario: Scenario, seed: int) -> Row:
        task = next((task for task in self.columns if _named(task) == scenario), None)
        if task is None or seed not in self.seeds:
            raise InputError(
                f"{self.name}: has stored scores only for seeds {self.seeds[0]} to {self.seeds[-1]} of "
                f"{', '.join(self.columns)}; for others, train it with: securevlc train {self.name.removeprefix(MARK)}"
            )
        values = {name: column[self.seeds.index(seed)].tolist() for name, column in self.columns[task].items()}
        users = {name.removeprefix("users."): values.pop(name) for name in list(values) if name.startswith("users.")}
        return values | {"users": users}


def stored_names() -> list[str]:
    return [MARK + path.stem for path in sorted(FOLDER.glob("*.npz"))]


def stored_runs(name: str) -> list[StoredRun]:
    if name not in stored_names():
        raise unknown_name("stored method", name, stored_names())
    with np.load(FOLDER / f"{name.removeprefix(MARK)}.npz", allow_pickle=False) as archive:
        arrays = dict(archive)
    header = json.loads(str(arrays.pop("header")))
    runs = []
    for run, curves in enumerate(header["curves"]):
        columns: dict[str, dict[str, Any]] = {task: {} for task in curves}
        for key, values in arrays.items():
            task, _, column = key.partition(":")
            columns[task][column] = values[run]
        runs.append(StoredRun(name, range(*header["seeds"]), curves, columns))
    return runs


def write_runs(file: IO[bytes], seeds: range, curves: list[dict[str, Any]], scores: dict[str, list[list[Row]]]) -> None:
    """`curves` has each run's by scenario, and `scores` each scenario's by run and episode, as `Results` holds them."""
    arrays: dict[str, Any] = {}
    for task, runs in scores.items():
        flat = [[row | {f"users.{key}": each for key, each in row["users"].items()} for row in run] for run in runs]
        for key in sorted(flat[0][0].keys() - {"users", "fingerprint"}):
            arrays[f"{task}:{key}"] = np.array([[row[key] for row in run] for run in flat], np.float32)
    header = json.dumps({"format_version": FORMAT_VERSION, "seeds": [seeds.start, seeds.stop], "curves": curves})
    np.savez_compressed(file, allow_pickle=False, header=np.array(header), **arrays)
