"""A Dask cluster as a pool of workers."""

import pickle
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager
from typing import Any

from vlc_env import InputError
from vlc_env.errors import install_advice
from vlc_experiments.benchmark.identity import OUR_CODE
from vlc_experiments.benchmark.worker import SentTask, WorkerDied

_CONNECT_TIMEOUT_S = 10


def _remote_function() -> Callable[[bytes, str], Any]:
    """A nested function is sent by value, and tasks go as bytes, so a worker without our code can still say so."""

    def play_episode(task: bytes, code: str) -> Any:
        try:
            from vlc_experiments.benchmark import worker

            if code == worker.OUR_CODE:
                return worker.run_on_dask_worker(pickle.loads(task))
        except (ImportError, AttributeError) as error:
            return f"has another release of secure-vlc, or none ({error})"
        return "has loaded another release or version of secure-vlc"

    return play_episode


class Cluster:
    def __init__(self, client: Any, wait_s: float) -> None:
        self._client = client
        self._executor = client.get_executor(pure=False)
        self._wait_s = wait_s
        self._had_workers_at = time.monotonic()

    def submit(self, sent: SentTask) -> Future[Any]:
        return self._executor.submit(_remote_function(), pickle.dumps(sent), OUR_CODE)

    def size(self) -> int:
        """How many tasks it can play at once. Workers come and go, so ask often."""
        if threads := sum(self._client.nthreads().values()):
            self._had_workers_at = time.monotonic()
        elif time.monotonic() - self._had_workers_at >= self._wait_s:
            raise WorkerDied(f"the cluster has had no worker for {self._wait_s:g} s; start one, or raise --wait")
        return max(threads, 2)


@contextmanager
def connected(address: str, wait_s: float) -> Iterator[Cluster]:
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError(install_advice("--scheduler", "cluster")) from None
    try:
        client = Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler: cannot reach a Dask scheduler at {address} ({error})") from None
    with client:
        try:
            yield Cluster(client, wait_s)
        except (KilledWorker, CancelledError, OSError) as error:
            raise WorkerDied(f"the cluster lost a task: {error}") from None
