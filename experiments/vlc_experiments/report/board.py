"""A finished run as its leaderboards, and the files that are made from them."""

import itertools
import os
from pathlib import Path
from typing import Any

from vlc_env import InputError
from vlc_env.arrays import Floats
from vlc_env.errors import unknown_name
from vlc_experiments.benchmark.ranking import SCORE, compare
from vlc_experiments.benchmark.results import Results, read_results
from vlc_experiments.benchmark.statistics import Comparison
from vlc_experiments.files import Row, write_csv, write_text
from vlc_experiments.report.formats import as_latex, as_markdown, as_text, markdown_text, wrapped
from vlc_experiments.report.table import Table, scenario_table, suite_table, with_runs
from vlc_experiments.suite.score import compare_on_suite, shares

REPORT_FILE, FAILURES_FILE = "report.html", "failures.txt"


class Board:
    """What `evaluate` returns. It prints as a table, and a notebook shows it as HTML.

    Attributes:
        rows: A dict for each method, best first, with the columns of `leaderboard.csv` or `suite.csv`.
        results: Every episode's scores, as `load_results` gives them.
    """

    def __init__(self, results: Results) -> None:
        self.results = RankableResults(**vars(results))
        points = range(len(results.study.points))
        self._by_scenario = [each for point in points for each in with_runs(results, scenario_table(results, point))]
        self._shown = with_runs(results, suite_table(results)) if results.study.suite else self._by_scenario
        self.rows: list[Row] = [row for table in self._shown for row in table.rows]

    def scores(self, method: str, scenario: str | None = None) -> Floats:
        """One method's scores, run by run.

        Args:
            method: Its name on the board.
            scenario: The label of one task of the suite, or of one point of a sweep.

        Returns:
            Guaranteed ESR in bit/s, (runs, episodes); or for the whole suite, percent of the ceiling, (runs, tasks).
            Divide those by 100 for rliable, whose optimality gap and profiles take shares.
        """
        point = self._point(scenario, method)
        return 100 * shares(self.results, method) if point is None else self.results.by_run(point, method, SCORE)

    def compare(self, method: str, rival: str, scenario: str | None = None) -> Comparison:
        """Compare two methods on the same episodes.

        Args:
            method: A name on the board.
            rival: The name of the one to divide by.
            scenario: As for `scores`.

        Returns:
            The `ratio` of their scores, its 95% interval from `low` to `high`, and the `probability_of_improvement`.
        """
        point = self._point(scenario, method, rival)
        return (
            compare_on_suite(self.results, method, rival)
            if point is None
            else compare(self.results, point, method, rival)
        )

    def frame(self, table: str = "leaderboard") -> Any:
        """A table as a pandas DataFrame. Each swept key is a column, in which a list becomes a tuple.

        Args:
            table: `"leaderboard"` has the dicts of `rows`, `"episodes"` a row for each agent and episode, and `"users"`
                one for each user in each of those. For the suite, `"tasks"` has each task's own leaderboard.
        """
        import pandas

        tables: dict[str, Any] = {
            "leaderboard": lambda: self.rows,
            "episodes": self.results.episode_rows,
            "users": self.results.user_rows,
            "tasks": lambda: [row for each in self._by_scenario for row in each.rows],
        }
        if table not in tables:
            raise unknown_name("table", table, tables)
        lists = {
            point.label: {key: _as_tuples(value) for key, value in point.swept.items() if isinstance(value, list)}
            for point in self.results.study.points
        }
        return pandas.DataFrame([row | lists.get(row.get("scenario", ""), {}) for row in tables[table]()])

    def plot(self, x: str, y: str = SCORE, ax: Any = None) -> Any:
        """Draw a column against a swept key, with 95% intervals. Any other swept key gets lines of its own.

        Args:
            x: A swept key; or `"scenario"`, where several were played.
            y: A metric of your own, or another column of numbers in `frame("episodes")`.
            ax: Matplotlib axes to draw on. By default, a new figure as wide as an IEEE column.

        Returns:
            The figure. Its `savefig` writes PDF with no Type 3 font.
        """
        from vlc_experiments.report import charts

        with charts.chart(ax) as axes:
            charts.draw_sweep(axes, self.results, x, y)
        return charts.figure_of(axes)

    def plot_cdf(self, column: str, ax: Any = None, scenario: str | None = None) -> Any:
        """Draw each method's distribution of a column, in a 95% band.

        Args:
            column: One of `frame("episodes")`, for its distribution over episodes; or else one with a value for each
                user, such as `esr_bps`, for that over users.
            ax: As for `plot`.
            scenario: The label of one task, or of one point of a sweep. By default each has a line of its own.

        Returns:
            The figure, as for `plot`.
        """
        from vlc_experiments.report import charts

        points = None if scenario is None else [self._point(scenario)]
        with charts.chart(ax) as axes:
            charts.draw_column_cdf(axes, self.results, column, points)
        return charts.figure_of(axes)

    def _point(self, scenario: str | None, *methods: str) -> int | None:
        """Which of the study's scenarios is meant, or None for the whole suite."""
        study = self.results.study
        labels = [point.label for point in study.points]
        for method in set(methods) - study.methods.keys():
            raise unknown_name("agent", method, study.methods)
        if scenario is None and study.suite:
            return None
        if scenario is None and len(labels) > 1:
            raise InputError(f"scenario: this run has several, so name one of them, such as {labels[0]!r}")
        if scenario is not None and scenario not in labels:
            raise unknown_name("scenario", scenario, labels)
        point = labels.index(scenario) if scenario else 0
        for method in methods:
            if not self.results.is_complete(point, method):
                raise InputError(f"agent {method!r} did not finish every episode of {labels[point]}")
        return point

    def to_text(self, width: int = 80) -> str:
        """The table and its notes as plain text.

        Args:
            width: The longest line, in characters.
        """
        texts = (
            wrapped([each.title], width) + as_text(each.headers, each.cells, width) + wrapped(each.notes, width)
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
        boards = {"leaderboard": self._by_scenario}
        if results.study.suite:
            boards["suite"] = self._shown
        for name, tables in boards.items():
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


class RankableResults(Results):
    """A run's scores, from which its leaderboard can be made."""

    def board(self) -> Board:
        """The leaderboard, as `evaluate` returned it."""
        return Board(self)


def load_results(folder: str | os.PathLike[str]) -> RankableResults:
    """Open a result folder, finished or not, from this release or any earlier one. It needs no file outside it.

    Args:
        folder: What `out` or `--out` named.

    Returns:
        The run's scores. `board()` gives its leaderboard, and `episode_rows()`, `user_rows()` and `bound_rows()` give
        the rows of its CSV files as dicts.
    """
    return RankableResults(**vars(read_results(folder)))


def _as_tuples(value: Any) -> Any:
    return tuple(map(_as_tuples, value)) if isinstance(value, list) else value


def _markdown(tables: list[Table]) -> str:
    parts = (
        part
        for each in tables
        for part in (
            f"**{markdown_text(each.title)}**\n",
            as_markdown(each.headers, each.cells),
            *(f"{markdown_text(note)}\n" for note in each.notes),
        )
    )
    return "\n".join(parts)


def _latex(tables: list[Table]) -> str:
    return "\n".join(as_latex(each.title, each.headers, each.cells, each.notes) for each in tables)
