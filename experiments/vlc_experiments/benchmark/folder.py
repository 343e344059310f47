"""A result folder's files: `run.json`, the append-only `journal.jsonl`, and the list of those made from them."""

import json
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from vlc_env import InputError, Scenario
from vlc_env.sources import digest
from vlc_experiments.benchmark import old_formats
from vlc_experiments.benchmark.play import Key
from vlc_experiments.benchmark.points import Point
from vlc_experiments.benchmark.results import FORMAT_VERSION, Results
from vlc_experiments.benchmark.study import Study
from vlc_experiments.files import Row, read_versioned_json, write_json

RUN_FILE, JOURNAL_FILE, WRITTEN_FILE = "run.json", "journal.jsonl", "written.json"


def journal_line(key: Key, scores: Row) -> bytes:
    return json.dumps(key._asdict() | {"scores": scores}).encode() + b"\n"


def journal_entries(path: Path) -> Iterator[tuple[Key, Row, bytes]]:
    """Each episode and its line. A last line that was cut short is left out."""
    if not path.exists():
        return
    with path.open("rb") as journal:
        for number, line in enumerate(journal, 1):
            if line.endswith(b"\n"):
                try:
                    entry = json.loads(line)
                    key = Key(entry["point"], entry["agent"], entry["seed"])
                    scores = dict(entry["scores"])
                except (ValueError, KeyError, TypeError):
                    raise InputError(
                        f"{path}, line {number}: is damaged; delete that line to replay its episode"
                    ) from None
                yield key, scores, line


def read_results(folder: str | os.PathLike[str]) -> Results:
    """Open a result folder, finished or not, from this release or any earlier one. It needs no file outside it."""
    folder = Path(folder)
    header = read_versioned_json(folder / RUN_FILE, FORMAT_VERSION)
    try:
        header = old_formats.upgraded_header(folder, header)
        study = Study(
            scenario=Scenario(**header["scenario"]),
            methods={name: tuple(runs) for name, runs in header["methods"].items()},
            points=[Point(each["label"], each["swept"], Scenario(**each["scenario"])) for each in header["points"]],
            **{name: header[name] for name in ("name", "episodes", "seed", "sweep", "bound", "suite", "sources")},
        )
    except InputError:
        raise
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{folder / RUN_FILE}: does not describe a benchmark run") from None
    results = Results(study, header)
    for key, scores, _ in journal_entries(folder / JOURNAL_FILE):
        results.add(key, old_formats.upgraded_scores(scores))
    return results


def note_written(folder: Path, names: Iterable[str]) -> None:
    """List the tables and charts that were made from the scores. No other file is ever deleted."""
    digests = {name: digest((folder / name).read_bytes()) for name in names if (folder / name).is_file()}
    write_json(folder / WRITTEN_FILE, {"format_version": FORMAT_VERSION, "files": digests})


def files_written(folder: Path, header: Row) -> set[str]:
    """Those that we wrote, and that nobody has changed since."""
    if not (folder / WRITTEN_FILE).exists():
        return set(old_formats.files_written(folder, header))
    listed = read_versioned_json(folder / WRITTEN_FILE, FORMAT_VERSION).get("files", {})
    present = (path for path in folder.iterdir() if path.name in listed and path.is_file())
    return {path.name for path in present if digest(path.read_bytes()) == listed[path.name]}
