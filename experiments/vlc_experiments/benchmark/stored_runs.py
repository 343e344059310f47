"""Our recipes' stored runs: each seed's validation curve, and its scores on the benchmark's episodes."""

import functools
import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from vlc_env import InputError, Scenario, load_scenario
from vlc_env.errors import unknown_name
from vlc_experiments.files import Row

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
