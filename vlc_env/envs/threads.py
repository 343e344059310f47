"""Shares a batch's work among plain threads, for as long as that pays.

Kernels release the GIL. Numba's own pool is not used: it changes other libraries' thread counts, does not survive
a fork, and spins for long while it waits for a core that another process holds.
"""

import functools
import os
import threading
import time
import weakref
from collections.abc import Callable, Sequence
from queue import SimpleQueue
from typing import Any

import numpy as np

from vlc_env.arrays import Ints
from vlc_env.jit import kernel

_CREDIT_S = 0.03  # past gains excuse this much loss, so one hiccup does not end the sharing
_REST_PER_LOSS, _LONGEST_REST_S = 40, 1.0
# Waking a thread takes a third of a step, so one that waits stays awake this long. A helper then lets the caller start
# first, or the two would meet at the GIL and one would sleep after all.
_AWAKE_S, _HEAD_START_S = 200e-6, 10e-6
_POSTED, _DONE, _TICKS = 0, 16, 8  # places in a helper's counts, each on a cache line of its own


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

    @property
    def taken(self) -> bool:
        return self._lock.locked()

    def finish(self) -> None:
        with self._lock:
            work, self._work = self._work, None
            try:
                if work:
                    work()
            except BaseException as error:
                self.error = error  # type: ignore[assignment]


@kernel
def _watch(counts: Ints, watched: int, wanted: int, own: int, ticks: int, extra: int) -> None:
    """Spin until `counts[watched]` reaches `wanted`, and `extra` ticks more. It is a hint: locks keep the order."""
    for tick in range(ticks):
        counts[own + _TICKS] = tick  # this might be the watched place, so the compiler must read that again
        extra -= counts[watched] >= wanted
        if extra < 0:
            return


@functools.cache
def _ticks_a_second() -> float:
    def seconds() -> float:
        started = time.perf_counter()
        _watch(np.zeros(2 * _DONE, np.int64), _POSTED, 1, _DONE, 50_000, 0)
        return time.perf_counter() - started

    return 50_000 / min(seconds() for _ in range(4))


class _Helper:
    def __init__(self) -> None:
        self.jobs: SimpleQueue[_Job | None] = SimpleQueue()
        self._counts = np.zeros(2 * _DONE, np.int64)
        self._awake, self._head_start = (int(each * _ticks_a_second()) for each in (_AWAKE_S, _HEAD_START_S))
        threading.Thread(target=self._help, daemon=True).start()

    def _help(self) -> None:
        while job := self.jobs.get():
            job.finish()
            self._counts[_DONE] += 1
            _watch(self._counts, _POSTED, self._counts[_DONE] + 1, _DONE, self._awake, self._head_start)

    def post(self, job: _Job) -> None:
        self.jobs.put(job)
        self._counts[_POSTED] += 1

    def collect(self, job: _Job) -> None:
        if job.taken:
            _watch(self._counts, _DONE, self._counts[_POSTED], _POSTED, self._awake, self._head_start // 4)
        job.finish()


class Team:
    """The calling thread, and helpers that start when they are first needed."""

    def __init__(self) -> None:
        self._started: list[_Helper] = []
        self._process, self._balance_s, self._alone_until = 0, 0.0, 0.0

    def run(self, works: Sequence[Callable[[], None]]) -> None:
        """Run equal pieces of work. Time lost to sharing, as on a busy machine, is followed by a rest from it."""
        if len(works) == 1 or time.perf_counter() < self._alone_until:
            for work in works:
                work()
            return
        own, *others = jobs = list(map(_Job, works))
        shared = list(zip(self._helpers(len(others)), others, strict=False))
        started, cpu_s = time.perf_counter(), time.thread_time()
        for helper, job in shared:
            helper.post(job)
        own.finish()
        alone_s = min(time.thread_time() - cpu_s, time.perf_counter() - started) * len(jobs)
        for helper, job in reversed(shared):
            helper.collect(job)
        now = time.perf_counter()
        self._balance_s = min(self._balance_s + 0.9 * alone_s - (now - started), _CREDIT_S)
        if self._balance_s < -_CREDIT_S / 10:
            self._alone_until, self._balance_s = now + min(-_REST_PER_LOSS * self._balance_s, _LONGEST_REST_S), 0.0
        for job in jobs:
            if job.error:
                raise job.error

    def _helpers(self, count: int) -> list[_Helper]:
        if self._process != os.getpid():  # threads do not survive a fork
            self._process, self._started = os.getpid(), []
        while len(self._started) < count:
            self._started.append(_Helper())
            weakref.finalize(self, self._started[-1].jobs.put, None)
        return self._started

    def __reduce__(self) -> tuple[Any, ...]:
        return Team, ()
