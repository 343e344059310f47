"""The processes that play episodes, and what runs inside them."""

import functools
import multiprocessing
import os
import signal
import sys
import threading
import time
from concurrent.futures import BrokenExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import loky
from loky.backend.context import LokyContext
from loky.backend.process import LokyProcess

from vlc_env.plugins import ignore_users_bytecode
from vlc_experiments.benchmark.identity import OUR_CODE, fingerprints, package_versions, users_modules
from vlc_experiments.benchmark.pickling import CannotBeSent, sent_modules, unpacked
from vlc_experiments.benchmark.play import Outcome, Task, run_task

DIED = "a worker process died, perhaps out of memory or in an agent's native code"
_IDLE_S = 20
_SETTINGS = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_SETTINGS["LOKY_MAX_MEMORY_LEAK_SIZE"] = "1e15"  # loky would take an agent's weights for a leak, and restart its worker
_STARTING = threading.Lock()


class WorkerDied(RuntimeError):
    """A worker, or the scheduler, ended without an answer or cannot give one."""


class SentTask(NamedTuple):
    """A task on its way to a worker. What may hold the user's code is packed apart, and is unpacked only once."""

    rest: Task  # its other fields
    packed: dict[str, bytes]  # by the name of the field
    run: str  # tells this run's tasks from an earlier one's
    folder: Path  # where the user's modules and files are


class Answer(NamedTuple):
    task: Task  # the `rest` that was sent
    outcomes: list[Outcome]
    not_sent: str = ""  # why the worker could not rebuild the task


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
    ignore_users_bytecode()
    if folder.is_dir():
        os.chdir(folder)
        sys.path.insert(0 if folder_first else len(sys.path), str(folder))


@functools.cache
def _digest_at_import(name: str) -> str:
    return fingerprints(name).get(name, "missing")


def imported_from_disk() -> dict[str, str]:
    """The digest of each module of the user's, so that no table holds two versions of one."""
    return {name: _digest_at_import(name) for name in users_modules().keys() - sent_modules}


def run_in_worker(sent: SentTask, code: str) -> Answer:
    if code != OUR_CODE:
        raise WorkerDied("a worker has loaded other secure-vlc code than this process has; restart whichever is older")
    try:
        task = replace(sent.rest, **{name: unpacked(data) for name, data in sent.packed.items()})
    except CannotBeSent as cause:
        return Answer(sent.rest, [], str(cause))
    outcomes = run_task(task)
    modules = {} if task.is_reusable else imported_from_disk()
    return Answer(sent.rest, [replace(each, versions=package_versions(), modules=modules) for each in outcomes])


@functools.lru_cache(maxsize=256)
def _pool_for(run: str, folder: Path, thread: int) -> Any:
    return new_pool(1, folder, folder_first=True, idle_s=_IDLE_S)


def run_on_dask_worker(sent: SentTask) -> Answer:
    """A Dask worker outlives runs and is not ours to change, so a user's code gets a new process for each run."""
    if sent.rest.is_reusable:
        return run_in_worker(sent, OUR_CODE)
    try:
        return _pool_for(sent.run, sent.folder, threading.get_ident()).submit(run_in_worker, sent, OUR_CODE).result()
    except BrokenExecutor:
        raise WorkerDied(DIED) from None
