"""The one writer of a result folder's tables, charts and report. It never changes a file that somebody else has."""

import itertools
import shutil
import warnings
from pathlib import Path

from vlc_env.values import digest
from vlc_experiments.benchmark import old_formats
from vlc_experiments.benchmark.results import FORMAT_VERSION
from vlc_experiments.files import read_versioned_json, write_json

WRITTEN_FILE = "written.json"
_DRAFTS = ".drafts"


class FolderWriter:
    """Files are drafted first. `written.json` lists each before it takes its place, so a kill leaves none unknown."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._drafts = folder / _DRAFTS
        shutil.rmtree(self._drafts, ignore_errors=True)
        self._drafts.mkdir(parents=True)
        listed = {}
        if (folder / WRITTEN_FILE).exists():
            listed = read_versioned_json(folder / WRITTEN_FILE, FORMAT_VERSION)
        else:
            old_formats.move_unlisted_tables(folder)
        known = [*listed.get("files", {}).items(), *listed.get("replaced", {}).items()]
        names = {name for name, _ in known}
        present = {
            path.name: digest(path.read_bytes()) for path in folder.iterdir() if path.name in names and path.is_file()
        }
        self._ours = {name: found for name, found in present.items() if (name, found) in known}

    def draft(self, name: str) -> Path:
        """Where to write a file. If its name is taken by one that is not ours, it gets a number."""
        wanted = Path(name)
        numbered = (f"{wanted.stem}-{count}{wanted.suffix}" for count in itertools.count(2))
        free = next(filter(self._is_free, itertools.chain([name], numbered)))
        if free != name and not (self._drafts / name).exists():
            warnings.warn(f"{self.folder / name} is yours, or has been edited, so the new one is {free}", stacklevel=1)
        (self._drafts / free).touch()
        return self._drafts / free

    def _is_free(self, name: str) -> bool:
        return not (self._drafts / name).exists() and (name in self._ours or not (self.folder / name).exists())

    def commit(self, deletes_the_rest: bool = True) -> None:
        """Put the drafts in their places. Our other files were made from earlier scores."""
        drafted = {path.name: digest(path.read_bytes()) for path in sorted(self._drafts.iterdir())}
        self._note(drafted, self._ours)
        for name in drafted:
            (self._drafts / name).replace(self.folder / name)
        for name in self._ours.keys() - drafted.keys() if deletes_the_rest else ():
            (self.folder / name).unlink()
        self._note(drafted if deletes_the_rest else self._ours | drafted, {})
        self._drafts.rmdir()

    def _note(self, files: dict[str, str], replaced: dict[str, str]) -> None:
        write_json(self.folder / WRITTEN_FILE, {"format_version": FORMAT_VERSION, "files": files, "replaced": replaced})
