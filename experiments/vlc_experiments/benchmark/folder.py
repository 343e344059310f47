"""A result folder's own record: `run.json`, and the append-only `journal.jsonl`. Its tables are made from those."""

import dataclasses
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from vlc_env import InputError
from vlc_env.config.scenario import stored_scenario
from vlc_experiments.benchmark import old_formats
from vlc_experiments.benchmark.play import Failure, Key
from vlc_experiments.benchmark.points import Point
from vlc_experiments.benchmark.results import FORMAT_VERSION, Header, Results
from vlc_experiments.benchmark.study import Study
from vlc_experiments.files import Row, read_versioned_json, write_json

RUN_FILE, JOURNAL_FILE = "run.json", "journal.jsonl"


def journal_line(key: Key, outcome: Row | Failure) -> bytes:
    entry = {"failure": dataclasses.asdict(outcome)} if isinstance(outcome, Failure) else {"scores": outcome}
    return json.dumps(key._asdict() | entry, default=lambda array: array.tolist()).encode() + b"\n"


def journal_entries(path: Path) -> Iterator[tuple[Key, Row | Failure, bytes]]:
    """Each episode and its line. A last line that was cut short is left out."""
    if not path.exists():
        return
    with path.open("rb") as journal:
        for number, line in enumerate(journal, 1):
            if line.endswith(b"\n"):
                try:
                    entry = json.loads(line)
                    key = Key(entry["point"], entry["agent"], entry["seed"])
                    outcome = Failure(**entry["failure"]) if "failure" in entry else dict(entry["scores"])
                except (ValueError, KeyError, TypeError):
                    raise InputError(
                        f"{path}, line {number}: is damaged; delete that line to replay its episode"
                    ) from None
                yield key, outcome, line


def write_run(folder: Path, results: Results) -> None:
    study = results.study
    write_json(folder / RUN_FILE, {**results.header, "name": study.name, "sources": study.sources, **study.settings()})


def read_results(folder: str | os.PathLike[str]) -> Results:
    """Open a result folder, finished or not, from this release or any earlier one. It needs no file outside it."""
    folder = Path(folder)
    run = read_versioned_json(folder / RUN_FILE, FORMAT_VERSION)
    try:
        run = old_formats.upgraded_run(folder, run)
        study = Study(
            scenario=stored_scenario(run["scenario"]),
            methods={name: tuple(runs) for name, runs in run["methods"].items()},
            points=[Point(each["label"], each["swept"], stored_scenario(each["scenario"])) for each in run["points"]],
            **{name: run[name] for name in ("name", "episodes", "seed", "sweep", "bound", "suite", "sources")},
        )
        header: Any = {name: run[name] for name in Header.__annotations__}
    except InputError:
        raise
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{folder / RUN_FILE}: does not describe a benchmark run") from None
    results = Results(study, header)
    agents = {*study.agents, None}
    for key, outcome, _ in journal_entries(folder / JOURNAL_FILE):
        if key.agent in agents:
            results.add(key, outcome if isinstance(outcome, Failure) else old_formats.upgraded_scores(outcome))
    old_formats.add_failed_tasks(folder, results)
    return results
