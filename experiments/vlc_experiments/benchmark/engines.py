"""Runs tasks in new local processes or on a Dask cluster. Outcomes come back as they finish."""

import itertools
import pickle
import sys
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from vlc_env import InputError
from vlc_env.envs.threads import available_threads
from vlc_env.errors import install_advice, whole_number
from vlc_experiments.benchmark.episode import Outcome, Task
from vlc_experiments.benchmark.identity import OUR_CODE
from vlc_experiments.benchmark.worker import DIED, WorkerDied, new_pool, run_in_worker

DEFAULT_WAIT_S = 30.0
_CONNECT_TIMEOUT_S = 10
_TASKS_PER_WORKER = 4  # in flight at a time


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
        while True:
            for task in itertools.islice(waiting, _TASKS_PER_WORKER * jobs - len(running)):
                running.add(pool.submit(run_in_worker, task, OUR_CODE))
            if not running:
                return
            finished, running = wait(running, return_when=FIRST_COMPLETED)
            yield from (future.result() for future in finished)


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
            from vlc_experiments.benchmark import worker

            if code == worker.OUR_CODE:
                return pickle.dumps(worker.run_on_dask_worker(pickle.loads(task)))
        except (ImportError, AttributeError) as error:
            return f"has another release of secure-vlc, or none ({error})"
        return "has loaded another release or version of secure-vlc"

    return play_episode


def _on_cluster(tasks: Iterator[Task], address: str, wait_s: float) -> Iterator[Outcome]:
    with _connect(address) as client:
        from distributed import KilledWorker, as_completed
        from distributed.client import FutureCancelledError

        running, play, had_workers_at = as_completed(loop=client.loop), _remote_function(), time.monotonic()
        try:
            while True:
                # Workers come and go, so the window follows the size of the cluster.
                if threads := sum(client.nthreads().values()):
                    had_workers_at = time.monotonic()
                window = _TASKS_PER_WORKER * max(threads, 2)
                for task in itertools.islice(tasks, max(window - running.count(), 0)):
                    running.add(client.submit(play, pickle.dumps(task), OUR_CODE, pure=False))
                if running.is_empty():
                    return
                if time.monotonic() - had_workers_at > wait_s:
                    raise WorkerDied(f"the cluster has had no worker for {wait_s:g} s; start one, or raise --wait")
                if not running.has_ready():
                    time.sleep(0.02)
                for answer in client.gather(running.next_batch(block=False)):
                    if isinstance(answer, str):
                        raise WorkerDied(f"a worker {answer}; install this one on every worker, and restart them")
                    yield pickle.loads(answer)
        except (KilledWorker, FutureCancelledError, OSError) as error:
            raise WorkerDied(f"the cluster lost a task: {error}") from None
