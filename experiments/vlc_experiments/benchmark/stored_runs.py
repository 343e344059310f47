"""Our recipes' stored runs: each seed's validation curve, and its scores on the benchmark's episodes."""

import functools
import json
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from vlc_env import InputError, Scenario, load_scenario
from vlc_env.config.text import require_version
from vlc_env.errors import unknown_name
from vlc_experiments.files import Row

FORMAT_VERSION = 2  # version 1 names no scenario, and is of `paper`
MARK = "@"  # `@baseline-ppo` stands for that recipe's stored runs
EPISODES = 100
FOLDER = Path(__file__).parent / "runs"
_named = functools.cache(load_scenario)


class StoredRun(NamedTuple):
    """One training run. It takes an agent's place on a leaderboard, but is not played."""

    name: str
    curve: list[Row]
    columns: dict[str, Any]  # each score, (episodes,), and each "users.<score>", (episodes, users)
    scenario: str = "paper"

    def scores(self, scenario: Scenario, seed: int) -> Row:
        if scenario != _named(self.scenario) or seed >= EPISODES:
            raise InputError(
                f"{self.name}: has stored scores only for seeds 0 to {EPISODES - 1} of the scenario {self.scenario}; "
                f"for others, train it with: securevlc train {self.name.removeprefix(MARK)}"
            )
        values = {name: column[seed].tolist() for name, column in self.columns.items()}
        users = {name.removeprefix("users."): values.pop(name) for name in self.columns if name.startswith("users.")}
        return values | {"users": users}


def stored_names() -> list[str]:
    return [MARK + path.stem for path in sorted(FOLDER.glob("*.npz"))]


def stored_runs(name: str) -> list[StoredRun]:
    if name not in stored_names():
        raise unknown_name("stored method", name, stored_names())
    with np.load(path := FOLDER / f"{name.removeprefix(MARK)}.npz", allow_pickle=False) as archive:
        arrays = dict(archive)
    header = json.loads(str(arrays.pop("header")))
    require_version(path, header["format_version"], FORMAT_VERSION)
    return [
        StoredRun(name, curve, {key: values[run] for key, values in arrays.items()}, header.get("scenario", "paper"))
        for run, curve in enumerate(header["curves"])
    ]


def write_runs(file: IO[bytes], curves: list[list[Row]], episodes: list[list[Row]], scenario: str) -> None:
    """Store each run's curve, and the scores of its episodes as `Results` holds them."""
    flat = [[row | {f"users.{key}": each for key, each in row["users"].items()} for row in run] for run in episodes]
    arrays = {key: np.float32([[row[key] for row in run] for run in flat]) for key in flat[0][0] if key != "users"}  # type: ignore[arg-type]
    header = json.dumps({"format_version": FORMAT_VERSION, "scenario": scenario, "curves": curves})
    np.savez_compressed(file, allow_pickle=False, header=np.array(header), **arrays)
