"""Shares a batch's work among plain threads, for as long as that pays.

Kernels release the GIL. Numba's own pool is not used: it changes other libraries' thread counts, does not survive
a fork, and spins while it waits for a core that another process holds.
"""

import os
import threading
import time
import weakref
from collections.abc import Callable, Sequence
from queue import SimpleQueue
from typing import Any

_CREDIT_S = 0.004  # past gains excuse this much loss, so one hiccup does not end the sharing
_REST_PER_LOSS, _LONGEST_REST_S = 40, 1.0


def available_threads() -> int:
    """The cores that this process may use, or `NUMBA_NUM_THREADS` if that is fewer."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    asked = os.environ.get("NUMBA_NUM_THREADS", "")
    return max(min(cores, int(asked)), 1) if asked.isdigit() else cores


class _Job:
    """Whichever thread comes first runs it, so nobody waits for a helper that has not woken."""

    def __init__(self, work: Callable[[], None]) -> None:
        self._work: Callable[[], None] | None = work
        self._lock, self.error = threading.Lock(), None

    def finish(self) -> None:
        with self._lock:
            work, self._work = self._work, None
            try:
                if work:
                    work()
            except BaseException as error:
                self.error = error  # type: ignore[assignment]


def _help(jobs: "SimpleQueue[_Job | None]") -> None:
    while job := jobs.get():
        job.finish()


class Team:
    """The calling thread, and helpers that start when they are first needed."""

    def __init__(self) -> None:
        self._queues: list[SimpleQueue[_Job | None]] = []
        self._process, self._balance_s, self._alone_until = 0, _CREDIT_S, 0.0

    def run(self, works: Sequence[Callable[[], None]]) -> None:
        """Run equal pieces of work. Time lost to sharing, as on a busy machine, is followed by a rest from it."""
        started = time.perf_counter()
        if len(works) == 1 or started < self._alone_until:
            for work in works:
                work()
            return
        jobs = list(map(_Job, works))
        for queue, job in zip(self._helpers(len(jobs) - 1), jobs[1:], strict=False):
            queue.put(job)
        cpu_s = time.thread_time()
        jobs[0].finish()
        alone_s = min(time.thread_time() - cpu_s, time.perf_counter() - started) * len(jobs)
        for job in reversed(jobs):
            job.finish()
        now = time.perf_counter()
        self._balance_s = min(self._balance_s + 0.9 * alone_s - (now - started), _CREDIT_S)
        if self._balance_s < -_CREDIT_S / 4:
            self._alone_until, self._balance_s = now + min(-_REST_PER_LOSS * self._balance_s, _LONGEST_REST_S), 0.0
        for job in jobs:
            if job.error:
                raise job.error

    def _helpers(self, count: int) -> list[Any]:
        if self._process != os.getpid():  # threads do not survive a fork
            self._process, self._queues = os.getpid(), []
        while len(self._queues) < count:
            self._queues.append(SimpleQueue())
            threading.Thread(target=_help, args=self._queues[-1:], daemon=True).start()
            weakref.finalize(self, self._queues[-1].put, None)
        return self._queues

    def __reduce__(self) -> tuple[Any, ...]:
        return Team, ()
