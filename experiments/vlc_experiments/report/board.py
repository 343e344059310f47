"""A finished run as its leaderboards, and the files that are made from them."""

import itertools
from pathlib import Path

from vlc_experiments.benchmark.results import Results
from vlc_experiments.files import Row, write_csv, write_text
from vlc_experiments.report.formats import as_latex, as_markdown, as_text, markdown_text, wrapped
from vlc_experiments.report.table import Table, scenario_table, suite_table

REPORT_FILE, FAILURES_FILE = "report.html", "failures.txt"


class Board:
    """What `evaluate` returns. It prints as a table, and a notebook shows it as HTML.

    Attributes:
        rows: A dict for each agent, best first, with the columns of `leaderboard.csv`, or for the suite of `suite.csv`.
        results: Every episode's scores, as `load_results` gives them.
    """

    def __init__(self, results: Results) -> None:
        self.results = results
        self._by_scenario = [scenario_table(results, point) for point in range(len(results.study.points))]
        self._shown = [suite_table(results)] if results.study.suite else self._by_scenario
        self.rows: list[Row] = [row for table in self._shown for row in table.rows]

    def to_text(self, width: int = 80) -> str:
        """The table within `width` columns."""
        texts = (
            wrapped([each.title], width) + as_text(*each[1:3], width) + wrapped(each.notes, width)
            for each in self._shown
        )
        return "\n".join(texts).rstrip()

    def to_markdown(self) -> str:
        """The table as Markdown."""
        return _markdown(self._shown)

    def to_latex(self) -> str:
        """The table as LaTeX that needs no package."""
        return _latex(self._shown)

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_html_(self) -> str:
        from vlc_experiments.report.templates import render

        return render("tables.html", tables=self._shown)

    def write(self, folder: Path) -> None:
        """The tables, and then the report."""
        from vlc_experiments.report.page import write_report

        results = self.results
        for name, rows in (
            ("episodes", results.episode_rows),
            ("users", results.user_rows),
            ("bounds", results.bound_rows),
        ):
            if columns := dict.fromkeys(itertools.chain.from_iterable(rows())):
                write_csv(folder / f"{name}.csv", rows(), columns)
        for name, tables in {
            "leaderboard": self._by_scenario,
            **({"suite": self._shown} if results.study.suite else {}),
        }.items():
            write_csv(folder / f"{name}.csv", [row for table in tables for row in table.rows])
            write_text(folder / f"{name}.md", _markdown(tables))
            write_text(folder / f"{name}.tex", _latex(tables))
        (folder / FAILURES_FILE).unlink(missing_ok=True)
        if results.failures:
            entries = (
                f"{agent or 'the bound'}, {results.study.points[point].label}, seed {seed}:\n"
                + (failure.trace or failure.cause)
                for (point, agent, seed), failure in results.failures.items()
            )
            write_text(folder / FAILURES_FILE, "\n".join(entries))
        write_report(folder / REPORT_FILE, results)


def _markdown(tables: list[Table]) -> str:
    parts = (
        part
        for each in tables
        for part in (
            f"**{markdown_text(each.title)}**\n",
            as_markdown(*each[1:3]),
            *(f"{markdown_text(note)}\n" for note in each.notes),
        )
    )
    return "\n".join(parts)


def _latex(tables: list[Table]) -> str:
    return "\n".join(as_latex(*each[:4]) for each in tables)
