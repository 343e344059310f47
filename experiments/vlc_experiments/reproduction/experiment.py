"""What every experiment takes and gives."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from vlc_env import InputError
from vlc_env.arrays import Floats
from vlc_env.plugins import find
from vlc_experiments.benchmark.checks import checked_study
from vlc_experiments.benchmark.entrants import Methods, methods_of
from vlc_experiments.benchmark.play import Recording
from vlc_experiments.benchmark.points import grid_of
from vlc_experiments.benchmark.results import Results
from vlc_experiments.benchmark.runner import run_in_memory
from vlc_experiments.benchmark.statistics import ratio_interval
from vlc_experiments.benchmark.study import REFERENCE_AGENT, new_study
from vlc_experiments.files import Row, replacing, write_csv, write_text
from vlc_experiments.report.formats import as_markdown
from vlc_experiments.reproduction.catalogue import COMPARISONS, EXPERIMENTS
from vlc_experiments.style import style_for_files

PAPER_AGENTS = ("lyapunov", "mr-an", "pf-an", "mr", "pf")
PAPER_SWEEPS: dict[str, list[Any]] = {"fov_deg": [80, 90, 100, 110, 120], "n_users": [5, 10, 15, 20, 25]}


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
    own_agents: Methods | None = None  # the user's methods by name, for the figures that compare methods

    def compared(self) -> Methods:
        """The paper's five methods, and then the user's."""
        return methods_of(PAPER_AGENTS) | (self.own_agents or {})

    def play(
        self,
        agents: Sequence[str] | Methods,
        keep: tuple[str, ...] = (),
        share: float = 1.0,
        base: str = "paper",
        sweep: dict[str, list[Any]] | None = None,
        **overrides: Any,
    ) -> Results:
        """Play seeds 0, 1, ... with the benchmark's runner, on `share` of the layouts.

        As in the paper, guarantees rest on the ESR alone, unless `overrides` name another kind.
        """
        overrides = {"guarantee": "esr"} | overrides
        episodes = max(round(self.layouts * share), 2)
        methods = agents if isinstance(agents, dict) else methods_of(agents)
        study = new_study(grid_of({base: base}, overrides, sweep), methods, episodes, 0, recording=Recording(keep))
        # Starting workers takes longer than a few dozen episodes do.
        return run_in_memory(study, self.jobs if study.n_episodes > 40 else 1)


def own_agents(text: str, chosen: Sequence[str]) -> Methods:
    """The methods of `--agents`, checked now for each figure that they are to join."""
    if not set(chosen) & set(COMPARISONS):
        raise InputError(f"--agents: only {', '.join(COMPARISONS)} compare methods; choose one of those")
    methods = methods_of(text)
    for name, runs in methods.items():
        if name in PAPER_AGENTS and [run.source for run in runs] != [name]:
            raise InputError(f"--agents: {name} is the name of one of the paper's methods; choose another")
        if any(run.stored for run in runs):
            raise InputError(f"--agents: {name} holds only stored scores, and these figures need every slot")
    for key, values in PAPER_SWEEPS.items() if "fov-and-users" in chosen else ():
        try:
            checked_study(new_study(grid_of({"paper": "paper"}, {}, {key: values}), methods, 1, 0))
        except InputError as error:
            raise InputError(
                f"--agents: fov-and-users varies {key}, and {error}. Or name only the experiments in the "
                "paper's own room: securevlc reproduce rate-cdf esr-over-time --agents ..."
            ) from None
    return methods


def run_experiment(name: str, budget: Budget, folder: Path) -> list[Claim]:
    """Write NAME.png, .pdf and .csv, and NAME.md with the verdicts and any summary table."""
    folder.mkdir(parents=True, exist_ok=True)
    with style_for_files():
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
    """The best of the paper's baselines on a score, and its agent's paired ratio to that, with a 95% interval."""
    columns = {agent: results.column(point, agent, score) for agent in PAPER_AGENTS}
    ours = columns.pop(REFERENCE_AGENT)
    rival = max(columns, key=lambda agent: columns[agent].mean())
    return rival, *ratio_interval(ours, columns[rival])


def falls(values: Floats | Sequence[float]) -> bool:
    return bool((np.diff(values) < 0).all())


def listed(values: Floats | Sequence[float], style: str = ".1f") -> str:
    return ", ".join(f"{value:{style}}" for value in values)
