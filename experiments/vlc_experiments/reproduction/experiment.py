"""What every experiment takes and gives."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from vlc_env import load_scenario
from vlc_env.arrays import Floats
from vlc_env.plugins import find
from vlc_experiments.benchmark.results import Results
from vlc_experiments.benchmark.runner import run_in_memory
from vlc_experiments.benchmark.statistics import ratio_interval
from vlc_experiments.benchmark.study import REFERENCE_AGENT, new_study
from vlc_experiments.files import Row, replacing, write_csv, write_text
from vlc_experiments.report.formats import as_markdown
from vlc_experiments.report.style import house_style
from vlc_experiments.reproduction.catalogue import EXPERIMENTS

PAPER_AGENTS = ("lyapunov", "mr-an", "pf-an", "mr", "pf")


class Claim(NamedTuple):
    """A statement, what was measured, and the verdict that the data gave."""

    statement: str
    measured: str
    holds: bool

    @property
    def verdict(self) -> str:
        return "yes" if self.holds else "no"


class Output(NamedTuple):
    figure: Figure
    data: list[Row]
    claims: list[Claim]
    table: Sequence[Row] = ()  # a summary, where the data are too many to read


class Budget(NamedTuple):
    layouts: int
    jobs: int

    def play(
        self,
        agents: Sequence[str] | dict[str, Any],
        keep: tuple[str, ...] = (),
        share: float = 1.0,
        base: str = "paper",
        sweep: dict[str, list[Any]] | None = None,
        **overrides: Any,
    ) -> Results:
        """Play seeds 0, 1, ... with the benchmark's runner, on `share` of the layouts."""
        episodes = max(round(self.layouts * share), 2)
        study = new_study(base, load_scenario(base, **overrides), agents, episodes, sweep=sweep)
        # Starting workers takes longer than a few dozen episodes do.
        return run_in_memory(study, self.jobs if study.n_tasks > 40 else 1, keep)


def run_experiment(name: str, budget: Budget, folder: Path) -> list[Claim]:
    """Write NAME.png, .pdf and .csv, and NAME.md with the verdicts and any summary table."""
    folder.mkdir(parents=True, exist_ok=True)
    with house_style():
        output = find("experiment", f"{__package__}.{EXPERIMENTS[name][0]}", ())(budget)
        for kind in ("png", "pdf"):
            with replacing(folder / f"{name}.{kind}") as file:
                output.figure.savefig(file, format=kind, dpi=130)
    write_csv(folder / f"{name}.csv", output.data)
    verdicts = [
        {"Claim": claim.statement, "Measured": claim.measured, "Holds": claim.verdict} for claim in output.claims
    ]
    write_text(
        folder / f"{name}.md",
        "\n".join(
            as_markdown(list(rows[0]), (list(row.values()) for row in rows))
            for rows in (verdicts, output.table)
            if rows
        ),
    )
    return output.claims


def lead_over_rivals(results: Results, point: int, score: str) -> tuple[str, float, float, float]:
    """The best other agent on a score, and the paper's agent's paired ratio to it with its 95% interval."""
    columns = {agent: results.column(point, agent, score) for agent in results.study.agents}
    ours = columns.pop(REFERENCE_AGENT)
    rival = max(columns, key=lambda agent: columns[agent].mean())
    return rival, *ratio_interval(ours, columns[rival])


def falls(values: Floats | Sequence[float]) -> bool:
    return bool((np.diff(values) < 0).all())


def listed(values: Floats | Sequence[float], style: str = ".1f") -> str:
    return ", ".join(f"{value:{style}}" for value in values)
