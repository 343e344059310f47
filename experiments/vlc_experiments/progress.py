"""Progress bars, for terminals and notebooks."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm.auto import tqdm

Advance = Callable[[int], None]
Stage = Callable[[str, int], Advance]  # starts a bar with a title and a total
_LOG_INTERVAL_S = 30


@contextmanager
def progress_bars() -> Iterator[Stage]:
    """Each new bar takes the place of the last. A log file gets a line now and then, and none from a short run."""
    pace = {} if sys.stderr and sys.stderr.isatty() else {"delay": _LOG_INTERVAL_S, "mininterval": _LOG_INTERVAL_S}
    bars: list[tqdm] = []

    def stage(title: str, total: int) -> Advance:
        for bar in bars:
            bar.close()
        bars.append(tqdm(desc=title, total=total, leave=False, **pace))
        return bars[-1].update

    try:
        yield stage
    finally:
        for bar in bars:
            bar.close()
