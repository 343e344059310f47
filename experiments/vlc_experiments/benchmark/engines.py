"""Plays each task here, in a new local process, or on a Dask cluster. The place never changes a score."""

import json
import uuid
import warnings
from collections import Counter
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import ExitStack
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import cloudpickle

from vlc_env import InputError
from vlc_env.config.scenario import users_functions
from vlc_env.plugins import resolve
from vlc_experiments.benchmark.cluster import connected
from vlc_experiments.benchmark.identity import OUR_CODE, is_imported
from vlc_experiments.benchmark.play import Failure, Outcome, Task, run_task
from vlc_experiments.benchmark.worker import SentTask, WorkerDied, new_processes, run_in_worker

_TASKS_PER_WORKER = 4  # in flight at a time, so that memory does not grow with their number
_POLL_S = 0.2


class Executor:
    """Code of the user's that is in memory leaves this process only if `sends_memory`, and only after a trial.

    An agent's first two episodes in a scenario are played here, and the second also by a copy in a worker. The copy
    has not played the first, so the trial also finds an agent that carries something from one episode to the next.
    """

    def __init__(self, jobs: int, scheduler: str | None, wait_s: float, sends_memory: bool) -> None:
        self._jobs = jobs
        self._scheduler = scheduler
        self._wait_s = wait_s
        self._is_shared = jobs > 1 or scheduler is not None
        self._sends_memory = sends_memory and self._is_shared
        self._run = uuid.uuid4().hex
        self._stack = ExitStack()
        self._running: set[Future[Any]] = set()
        # By point and agent:
        self._pickled: dict[tuple[int, str | None], bytes | None] = {}  # None if it stays here
        self._tasks_so_far: Counter[tuple[int, str | None]] = Counter()

    def map(self, tasks: Iterable[Task]) -> Generator[Outcome, None, None]:
        """The outcomes, as they finish."""
        with self._stack:
            for task in tasks:
                yield from self._start(task)
            while self._running:
                yield from self._finished()

    def _start(self, task: Task) -> Iterator[Outcome]:
        pair = task.point, task.agent
        self._tasks_so_far[pair] += 1
        if pair not in self._pickled:
            leaves = self._sends_memory if task.has_code_in_memory else self._is_shared or task.needs_new_process
            self._pickled[pair] = _pickled(task) if leaves else None
        pickled = self._pickled[pair]
        if pickled is None or (task.has_code_in_memory and self._tasks_so_far[pair] == 1):
            yield from run_task(task)
        elif task.has_code_in_memory and self._tasks_so_far[pair] == 2:
            yield from self._trial(task, pickled)
        else:
            self._running.add(self._submit(task, pickled))
            while len(self._running) >= _TASKS_PER_WORKER * self._size():
                yield from self._finished()

    def _trial(self, task: Task, pickled: bytes) -> list[Outcome]:
        future = self._submit(task, pickled)
        here = run_task(task)
        while not wait([future], _POLL_S).done:
            self._size()
        there = _answer(future)
        if isinstance(there, Failure) or _comparable(there) != _comparable(here):
            self._pickled[task.point, task.agent] = None
            _say_kept_here(task, there.cause if isinstance(there, Failure) else "a copy of it played differently")
        return here

    @cached_property
    def _workers(self) -> Any:
        workers = new_processes(self._jobs) if self._scheduler is None else connected(self._scheduler, self._wait_s)
        return self._stack.enter_context(workers)

    def _submit(self, task: Task, pickled: bytes) -> Future[Any]:
        sent = SentTask(pickled, task.seeds, task.has_users_code, self._run, Path.cwd())
        if self._scheduler is None:
            return self._workers.submit(run_in_worker, sent, OUR_CODE)
        return self._workers.submit(sent)

    def _size(self) -> int:
        return self._jobs if self._scheduler is None else self._workers.size()

    def _finished(self) -> Iterator[Outcome]:
        done, self._running = wait(self._running, _POLL_S, FIRST_COMPLETED)
        if not done:
            self._size()  # raises once a cluster has been empty for too long
        for answer in map(_answer, done):
            if isinstance(answer, Failure):
                raise WorkerDied(f"a worker could not rebuild a task ({answer.cause})")
            yield from answer


def _answer(future: Future[Any]) -> list[Outcome] | Failure:
    answer = future.result()
    if isinstance(answer, str):
        raise WorkerDied(f"a worker {answer}; install this one on every worker, and restart them")
    return answer


def _pickled(task: Task) -> bytes | None:
    """A function that the scenario names goes as it is in memory, if it is there."""
    named = {key: given for key, given in users_functions(task.scenario).items() if isinstance(given, str)}
    loaded = {key: resolve(key, name, {}) for key, name in named.items() if is_imported(name)}
    try:
        cloudpickle.dumps(task.entrant)
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        raise InputError(f"agent {task.agent!r}: cannot be sent to other processes ({cause}); use jobs=1") from None
    try:
        return cloudpickle.dumps(replace(task, seeds=(), scenario=task.scenario.model_copy(update=loaded)))
    except Exception as error:
        _say_kept_here(task, f"{type(error).__name__}: {error}")
        return None


def _comparable(outcomes: list[Outcome]) -> str:
    return json.dumps([(each.scores | {"decision_time_s": 0}, each.failure is None) for each in outcomes])


def _say_kept_here(task: Task, cause: str) -> None:
    warnings.warn(f"{task.agent or 'the bound'} is played in this process, whatever the jobs ({cause})", stacklevel=1)
