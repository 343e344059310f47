"""The benchmark, the bound, training, the paper's figures and the command line."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from vlc_experiments.bound.episode import esr_bound
    from vlc_experiments.episode.record import Episode
    from vlc_experiments.evaluation import evaluate
    from vlc_experiments.recording import record, replay
    from vlc_experiments.report.board import load_results
    from vlc_experiments.report.curves import plot_curves

__all__ = ["Episode", "esr_bound", "evaluate", "load_results", "plot_curves", "record", "replay"]
_HOMES = {
    "Episode": "episode.record",
    "record": "recording",
    "replay": "recording",
    "esr_bound": "bound.episode",
    "evaluate": "evaluation",
    "load_results": "report.board",
    "plot_curves": "report.curves",
}


def __getattr__(name: str) -> Any:
    """The names are imported on first use, so that `securevlc --help` need not wait for SciPy."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*globals(), *__all__]
