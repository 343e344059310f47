"""Runs tasks here, in new local processes or on a Dask cluster. Outcomes come back as they finish."""

import functools
import itertools
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import loky

from vlc_env import InputError
from vlc_env.envs.threads import available_threads
from vlc_env.errors import install_advice, whole_number
from vlc_experiments.benchmark.episode import Outcome, Task, run_task
from vlc_experiments.benchmark.identity import OUR_CODE, module_digest, users_modules
from vlc_experiments.benchmark.isolation import PROCESS_STATE
from vlc_experiments.benchmark.players import sent_modules

DEFAULT_WAIT_S = 30.0
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_CONNECT_TIMEOUT_S, _IDLE_S = 10, 20
_DIED = "a worker process died, perhaps out of memory or in an agent's native code"


class WorkerDied(RuntimeError):
    """A worker, or the scheduler, ended without an answer or cannot give one."""


def checked_jobs(jobs: object) -> int:
    return whole_number("jobs", jobs, 1, 61 if sys.platform == "win32" else 256)  # Windows waits on few processes


def default_jobs(n_tasks: int) -> int:
    """A process takes seconds to start, so short runs get none. Nor is a large shared machine taken over unasked."""
    return max(min(n_tasks // 500, available_threads(), 4), 1)


def run_tasks(
    tasks: Iterable[Task], jobs: int, scheduler: str | None = None, wait_s: float = DEFAULT_WAIT_S
) -> Generator[Outcome, None, None]:
    """In other processes. Only a few tasks are in flight at a time, so memory does not grow with their number."""
    if scheduler is not None:
        yield from _on_cluster(iter(tasks), scheduler, wait_s)
        return
    waiting, running = iter(tasks), set[Future[Outcome]]()
    with new_processes(checked_jobs(jobs)) as pool:
        while running := running | {
            pool.submit(_run_in_worker, task, OUR_CODE) for task in itertools.islice(waiting, 4 * jobs - len(running))
        }:
            finished, running = wait(running, return_when=FIRST_COMPLETED)
            yield from (future.result() for future in finished)


@contextmanager
def new_processes(count: int) -> Iterator[Any]:
    """Workers that have imported none of the user's code. They do not run the user's script again."""
    pool = loky.ProcessPoolExecutor(
        count, initializer=_enter, initargs=(Path.cwd(), False, os.getpid()), env=_ONE_THREAD
    )
    try:
        yield pool
    except BrokenExecutor:
        raise WorkerDied(_DIED) from None
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise
    finally:
        pool.shutdown()


def _enter(folder: Path, first: bool, parent: int) -> None:
    """Start a worker in the user's folder. It leaves Ctrl-C to its parent, and ends with it even if that is killed."""

    def follow() -> None:
        if sys.platform == "win32":  # where an orphan gets no new parent
            multiprocessing.parent_process().join()
        while sys.platform != "win32" and os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=follow, daemon=True).start()
    sys.dont_write_bytecode = True  # Python takes an edit within the same second for none
    if folder.is_dir():
        os.chdir(folder)
        sys.path.insert(0 if first else len(sys.path), str(folder))


_digest_at_import = functools.cache(module_digest)


def imported_from_disk() -> dict[str, str]:
    """In a worker: the digest of each module of the user's, so that no table holds two versions of one."""
    return {name: _digest_at_import(name) for name in users_modules().keys() - sent_modules}


def _run_in_worker(task: Task, code: str) -> Outcome:
    if code != OUR_CODE:
        raise WorkerDied("a worker has loaded other secure-vlc code than this process has; restart whichever is older")
    outcome = run_task(task)
    return outcome if task.sealed else replace(outcome, modules=imported_from_disk())


@functools.lru_cache(maxsize=256)
def _process_for(run: str, folder: Path, thread: int) -> Any:
    return loky.ProcessPoolExecutor(
        1, timeout=_IDLE_S, initializer=_enter, initargs=(folder, True, os.getpid()), env=_ONE_THREAD
    )


def run_on_dask_worker(task: Task) -> Outcome:
    """A Dask worker outlives runs and is not ours to change, so a user's code gets a new process for each run."""
    if task.sealed:
        return run_task(task)
    with PROCESS_STATE:  # Dask marks its workers as daemons, which Python forbids to have children
        worker = multiprocessing.current_process()
        daemon, worker.daemon = worker.daemon, False
        try:
            future = _process_for(task.run, task.folder, threading.get_ident()).submit(_run_in_worker, task, OUR_CODE)
        finally:
            worker.daemon = daemon
    try:
        return future.result()
    except BrokenExecutor:
        raise WorkerDied(_DIED) from None


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(install_advice("--scheduler", "cluster")) from None
    try:
        return Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler: cannot reach a Dask scheduler at {address} ({error})") from None


def _remote_function() -> Callable[[bytes, str], bytes | str]:
    """A nested function is sent by value, and tasks go as bytes, so a worker without our code can still say so."""

    def play_episode(task: bytes, code: str) -> bytes | str:
        try:
            from vlc_experiments.benchmark import engines

            if code == engines.OUR_CODE:
                return pickle.dumps(engines.run_on_dask_worker(pickle.loads(task)))
        except (ImportError, AttributeError) as error:
            return f"has another release of secure-vlc, or none ({error})"
        return "has loaded another release or version of secure-vlc"

    return play_episode


def _on_cluster(tasks: Iterator[Task], address: str, wait_s: float) -> Iterator[Outcome]:
    with _connect(address) as client:
        from distributed import KilledWorker, as_completed
        from distributed.client import FutureCancelledError

        running, play, staffed_at = as_completed(loop=client.loop), _remote_function(), time.monotonic()
        try:
            while True:
                # Workers come and go, so the window follows the size of the cluster.
                if threads := sum(client.nthreads().values()):
                    staffed_at = time.monotonic()
                for task in itertools.islice(tasks, max(max(4 * threads, 8) - running.count(), 0)):
                    running.add(client.submit(play, pickle.dumps(task), OUR_CODE, pure=False))
                if running.is_empty():
                    return
                if time.monotonic() - staffed_at > wait_s:
                    raise WorkerDied(f"the cluster has had no worker for {wait_s:g} s; start one, or raise --wait")
                if not running.has_ready():
                    time.sleep(0.02)
                for answer in client.gather(running.next_batch(block=False)):
                    if isinstance(answer, str):
                        raise WorkerDied(f"a worker {answer}; install this one on every worker, and restart them")
                    yield pickle.loads(answer)
        except (KilledWorker, FutureCancelledError, OSError) as error:
            raise WorkerDied(f"the cluster lost a task: {error}") from None
