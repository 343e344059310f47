"""Runs tasks here, in local processes or on a Dask cluster. Outcomes come back as they finish."""

import functools
import itertools
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
import types
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from typing import Any

from threadpoolctl import threadpool_limits

from vlc_env import InputError
from vlc_env.envs.threads import available_threads
from vlc_env.errors import install_advice, whole_number
from vlc_experiments.benchmark.episode import Outcome, Task, run_task
from vlc_experiments.benchmark.identity import OUR_CODE

DEFAULT_WAIT_S = 30.0
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_CONNECT_TIMEOUT_S = 10


class WorkerDied(RuntimeError):
    """A worker, or the scheduler, ended without an answer or cannot give one."""


def checked_jobs(jobs: object) -> int:
    return whole_number("jobs", jobs, 1, 61 if sys.platform == "win32" else 256)  # Windows waits on few processes


def default_jobs(n_tasks: int) -> int:
    """A process takes seconds to start, so short runs get none. Nor is a large shared machine taken over unasked."""
    return max(min(n_tasks // 500, available_threads(), 4), 1)


def run_tasks(
    tasks: Iterable[Task], jobs: int = 1, scheduler: str | None = None, wait_s: float = DEFAULT_WAIT_S
) -> Generator[Outcome, None, None]:
    """Only a few tasks are in flight at a time, so memory does not grow with their number."""
    if scheduler is not None:
        yield from _on_cluster(iter(tasks), scheduler, wait_s)
    elif checked_jobs(jobs) > 1:
        yield from _in_processes(iter(tasks), jobs)
    else:
        with threadpool_limits(1):
            yield from map(run_task, tasks)


@functools.cache
def _use_one_thread() -> None:
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))  # for libraries that are not loaded yet
    threadpool_limits(1)


def run_in_worker(task: Task, code: str) -> Outcome:
    if code != OUR_CODE:
        raise WorkerDied("a worker has loaded other secure-vlc code than this process has; restart whichever is older")
    _use_one_thread()
    return run_task(task, in_worker=True)


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end with it even if it is killed."""

    def watch() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _in_processes(tasks: Iterator[Task], jobs: int) -> Iterator[Outcome]:
    others = set(multiprocessing.active_children())
    running: set[Future[Outcome]] = set()
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _follow_parent) as pool:
        try:
            while running := running | {
                _submit(pool, task) for task in itertools.islice(tasks, 4 * jobs - len(running))
            }:
                finished, running = wait(running, return_when=FIRST_COMPLETED)
                yield from (future.result() for future in finished)
        except BrokenProcessPool:
            raise WorkerDied("a worker process died, perhaps out of memory or in an agent's native code") from None
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()
            raise


def _submit(pool: ProcessPoolExecutor, task: Task) -> Future[Outcome]:
    """A new worker would run the user's script again, training and all, so it is not shown one."""
    script, sys.modules["__main__"] = sys.modules["__main__"], types.ModuleType("__main__")
    try:
        return pool.submit(run_in_worker, task, OUR_CODE)
    finally:
        sys.modules["__main__"] = script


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
                return pickle.dumps(engines.run_in_worker(pickle.loads(task), code))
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
