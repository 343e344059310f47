"""The processes that play episodes, and what runs inside them."""

import functools
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import loky
from loky.backend.context import LokyContext
from loky.backend.process import LokyProcess

from vlc_experiments.benchmark.identity import OUR_CODE, file_digest, package_versions
from vlc_experiments.benchmark.play import Failure, Outcome, Task, run_task

DIED = "a worker process died, perhaps out of memory or in an agent's native code"
_IDLE_S = 20
_SETTINGS = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_SETTINGS["LOKY_MAX_MEMORY_LEAK_SIZE"] = "1e15"  # loky would take an agent's weights for a leak, and restart its worker
_STARTING = threading.Lock()


class WorkerDied(RuntimeError):
    """A worker, or the scheduler, ended without an answer or cannot give one."""


class SentTask(NamedTuple):
    """A task on its way to a worker."""

    pickled: bytes  # with no seeds, so that a worker unpickles it once for all of its episodes
    seeds: tuple[int, ...]
    has_users_code: bool
    run: str  # tells this run's tasks from an earlier one's
    folder: Path  # where the user's modules and files are


class _Process(LokyProcess):
    """Python forbids a daemon to have children, and Dask's workers are daemons. loky may start one at any time."""

    def start(self) -> None:
        with _STARTING:
            parent = multiprocessing.current_process()
            was_daemon = parent.daemon
            parent.daemon = False
            try:
                super().start()
            finally:
                parent.daemon = was_daemon


class _Context(LokyContext):
    Process = _Process


def new_pool(count: int, folder: Path, folder_first: bool, idle_s: float | None = None) -> Any:
    arguments = folder, folder_first, os.getpid()
    return loky.ProcessPoolExecutor(
        count, timeout=idle_s, context=_Context(), initializer=_enter, initargs=arguments, env=_SETTINGS
    )


@contextmanager
def new_processes(count: int) -> Iterator[Any]:
    """Workers that have imported none of the user's code. They do not run the user's script again."""
    pool = new_pool(count, Path.cwd(), folder_first=False)
    try:
        yield pool
    except BrokenExecutor:
        raise WorkerDied(DIED) from None
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise
    finally:
        pool.shutdown()


def _enter(folder: Path, folder_first: bool, parent: int) -> None:
    """Start a worker in the user's folder. It leaves Ctrl-C to its parent, and ends with it even if that is killed."""

    def follow() -> None:
        if sys.platform == "win32":  # where an orphan gets no new parent
            multiprocessing.parent_process().join()
        while sys.platform != "win32" and os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=follow, daemon=True).start()
    if folder.is_dir():
        os.chdir(folder)
        sys.path.insert(0 if folder_first else len(sys.path), str(folder))


def imported_from_disk() -> dict[str, str]:
    """The digest of each module that came from the current folder, so that no table holds two versions of one."""
    beside = (name for path in Path().glob("*.py") if (name := path.stem) in sys.modules)
    return {name: file_digest(name) for name in beside}


_unpickled = functools.lru_cache(maxsize=64)(pickle.loads)


def run_in_worker(sent: SentTask, code: str) -> list[Outcome] | Failure:
    """The task's outcomes, or why it could not be rebuilt here."""
    if code != OUR_CODE:
        raise WorkerDied("a worker has loaded other secure-vlc code than this process has; restart whichever is older")
    try:
        task: Task = replace(_unpickled(sent.pickled), seeds=sent.seeds)
    except Exception as error:
        return Failure(f"{type(error).__name__}: {error}")
    outcomes = run_task(task)
    modules = imported_from_disk() if sent.has_users_code else {}
    return [replace(each, versions=package_versions(), modules=modules) for each in outcomes]


@functools.lru_cache(maxsize=256)
def _pool_for(run: str, folder: Path, thread: int) -> Any:
    return new_pool(1, folder, folder_first=True, idle_s=_IDLE_S)


def run_on_dask_worker(sent: SentTask) -> list[Outcome] | Failure:
    """A Dask worker outlives runs and is not ours to change, so a user's code gets a new process for each run."""
    if not sent.has_users_code:
        return run_in_worker(sent, OUR_CODE)
    try:
        return _pool_for(sent.run, sent.folder, threading.get_ident()).submit(run_in_worker, sent, OUR_CODE).result()
    except BrokenExecutor:
        raise WorkerDied(DIED) from None
