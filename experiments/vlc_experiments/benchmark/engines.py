"""Plays tasks in new local processes or on a Dask cluster. Outcomes come back as they finish."""

import itertools
import pickle
import time
import uuid
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from vlc_env import InputError, Scenario
from vlc_env.errors import install_advice
from vlc_experiments.benchmark.identity import OUR_CODE
from vlc_experiments.benchmark.pickling import CannotBeSent, packed, packed_scenario, require_picklable
from vlc_experiments.benchmark.play import Outcome, Task
from vlc_experiments.benchmark.worker import DIED, Answer, SentTask, WorkerDied, new_pool, run_in_worker

_CONNECT_TIMEOUT_S = 10
_TASKS_PER_WORKER = 4  # in flight at a time
Pair = tuple[int, str | None]  # a point and an agent


class Dispatch:
    """Sends the tasks of one run to other processes.

    Attributes:
        returned: The tasks that a worker could not rebuild, which are still to be played.
    """

    def __init__(self) -> None:
        self.returned: list[Task] = []
        self._first_tasks: dict[Pair, tuple[Task, SentTask]] = {}
        self._packed: dict[int, bytes] = {}  # by the identity of a scenario, an entrant or the metrics
        self._run = uuid.uuid4().hex

    def accepts(self, task: Task) -> bool:
        """Pack an agent's first task at a point. If it cannot go with all that it needs, say so, and refuse it."""
        try:
            fields = {name: self._pack(getattr(task, name)) for name in ("entrant", "metrics", "scenario")}
        except CannotBeSent as cause:
            require_picklable(str(task.agent), task.entrant)
            _warn_kept_here(task.agent, str(cause))
            return False
        rest = replace(task, **dict.fromkeys(fields))  # type: ignore[arg-type]
        self._first_tasks[task.point, task.agent] = task, SentTask(rest, fields, self._run, Path.cwd())
        return True

    def _pack(self, value: Any) -> bytes:
        if id(value) not in self._packed:
            self._packed[id(value)] = packed_scenario(value) if isinstance(value, Scenario) else packed(value)
        return self._packed[id(value)]

    def play(
        self, tasks: Iterable[Task], jobs: int, scheduler: str | None, wait_s: float
    ) -> Generator[Outcome, None, None]:
        """Only a few tasks are in flight at a time, so memory does not grow with their number."""
        sent = map(self._sent, tasks)
        answers = _in_processes(sent, jobs) if scheduler is None else _on_cluster(sent, scheduler, wait_s)
        with closing(answers):
            for answer in answers:
                yield from answer.outcomes
                if answer.not_sent:
                    _warn_kept_here(answer.task.agent, answer.not_sent)
                    first, _ = self._first_tasks[answer.task.point, answer.task.agent]
                    self.returned.append(replace(first, seeds=answer.task.seeds))

    def _sent(self, task: Task) -> SentTask:
        _, first = self._first_tasks[task.point, task.agent]
        return first._replace(rest=replace(first.rest, seeds=task.seeds))


def _warn_kept_here(name: str | None, cause: str) -> None:
    warnings.warn(f"{name or 'the bound'} is played in this process, whatever the jobs ({cause})", stacklevel=1)


def _in_processes(waiting: Iterator[SentTask], jobs: int) -> Generator[Answer, None, None]:
    running: set[Future[Answer]] = set()
    with new_processes(jobs) as pool:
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


def _on_cluster(tasks: Iterator[SentTask], address: str, wait_s: float) -> Generator[Answer, None, None]:
    with _connect(address) as client:
        from distributed import KilledWorker, as_completed
        from distributed.client import FutureCancelledError

        running = as_completed(loop=client.loop)
        play = _remote_function()
        had_workers_at = time.monotonic()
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
