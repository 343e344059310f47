"""A finished run as its leaderboards, and the files that are made from them."""

import itertools
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from vlc_env import InputError
from vlc_env.arrays import Floats
from vlc_env.errors import require_known, unknown_name
from vlc_experiments.benchmark.folder import read_results
from vlc_experiments.benchmark.ranking import SCORE, compare
from vlc_experiments.benchmark.results import Results
from vlc_experiments.benchmark.statistics import Comparison
from vlc_experiments.benchmark.written import FolderWriter
from vlc_experiments.files import Row, write_csv, write_text
from vlc_experiments.report.formats import as_markdown, as_text, markdown_text, wrapped
from vlc_experiments.report.table import Table, pooled_table, scenario_table, suite_table, with_runs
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
        # Each leaderboard, with any table of its training runs after it.
        self._by_scenario = [with_runs(results, scenario_table(results, point)) for point in points]
        self._groups = [with_runs(results, suite_table(results))] if results.study.suite else self._by_scenario
        self.rows: list[Row] = _rows(self._groups)
        if results.study.pools_scenarios:
            self._groups = [*self._groups, [pooled_table(results)]]
        self._shown = list(itertools.chain(*self._groups))

    def scores(self, method: str, scenario: str | None = None) -> Floats:
        """One method's scores, run by run.

        Args:
            method: Its name on the board.
            scenario: The label of one task of the suite, or of one point of a sweep.

        Returns:
            Guaranteed ESR in bit/s, (runs, episodes); or for the whole suite, percent of the reference, (runs, tasks).
            Divide those by 100 for rliable, whose optimality gap and profiles take shares.
        """
        point = self._point(scenario, method)
        return 100 * shares(self.results, method) if point is None else self.results.by_run(point, method, SCORE)

    def compare(self, method: str, rival: str, scenario: str | None = None) -> Comparison:
        """Compare two methods on the same episodes.

        Args:
            method: A name on the board.
            rival: The name of the one to divide by.
            scenario: As for `scores`. Without it, several `scenarios` are pooled: the ratio is of the summed scores,
                and its interval takes the scenarios for a sample of more.

        Returns:
            The `ratio` of their scores, its 95% interval from `low` to `high`, and the `probability_of_improvement`.
        """
        study = self.results.study
        if scenario is None and study.pools_scenarios:
            for each in study.points:
                self._point(each.label, method, rival)
            return compare(self.results, range(len(study.points)), method, rival)
        point = self._point(scenario, method, rival)
        if point is None:
            return compare_on_suite(self.results, method, rival)
        return compare(self.results, [point], method, rival)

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
            "tasks": lambda: _rows(self._by_scenario),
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
            The figure. Its `savefig` writes PDF and EPS with no Type 3 font. Through `PdfPages` it cannot keep those
            out, so set `matplotlib.rcParams["pdf.fonttype"] = 42` there.
        """
        from vlc_experiments import style
        from vlc_experiments.report import charts

        with style.chart(ax) as axes:
            charts.draw_sweep(axes, self.results, x, y)
        return style.figure_of(axes)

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
        from vlc_experiments import style
        from vlc_experiments.report import charts

        points = None if scenario is None else [self._point(scenario)]
        with style.chart(ax) as axes:
            charts.draw_column_cdf(axes, self.results, column, points)
        return style.figure_of(axes)

    def _point(self, scenario: str | None, *methods: str) -> int | None:
        """Which of the study's scenarios is meant, or None for the whole suite."""
        study = self.results.study
        labels = [point.label for point in study.points]
        require_known("agent", methods, study.methods)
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
            wrapped([each.title], width)
            + as_text(each.headers, each.cells, width)
            + wrapped(each.notes + each.advice, width)
            for each in self._shown
        )
        return "\n".join(texts).rstrip()

    def to_markdown(self) -> str:
        """The table as Markdown."""
        return _markdown(self._shown)

    def to_latex(
        self, columns: Sequence[str] | None = None, caption: str | None = None, label: str | None = None
    ) -> str:
        """The table as LaTeX for IEEEtran, which needs no package. What cannot fit one column is a `table*`.

        A swept key has a column for each value. Names stay text. A character that pdflatex cannot set gives a warning.

        Args:
            columns: Which to print, by their names in `frame()`, such as `["guaranteed_esr_bps", "delay_kept"]`. Each
                keeps its interval. By default, those of `to_text`; or for a sweep, the score.
            caption: Plain text, in place of the title. Greek letters are typeset, and markup is printed as it is.
            label: For `\\ref`. If there are several tables, the later ones add -2, -3 and so on.
        """
        from vlc_experiments.report.latex_tables import board_as_latex

        return board_as_latex(self.results, self._groups, columns, caption, label)

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_html_(self) -> str:
        from vlc_experiments.templates import render

        return render(Path(__file__).parent / "html/tables.html", tables=self._shown)

    def write(self, folder: Path) -> None:
        """The tables, and the report that links to them."""
        from vlc_experiments.report.latex_tables import board_as_latex
        from vlc_experiments.report.page import write_report

        results = self.results
        writer = FolderWriter(folder)
        paths = []
        boards = {"leaderboard": self._groups}
        if results.study.suite:
            boards = {"suite": self._groups, "leaderboard": self._by_scenario}
        for name, groups in boards.items():
            as_csv, as_md, as_tex = (writer.draft(f"{name}.{kind}") for kind in ("csv", "md", "tex"))
            write_csv(as_csv, self.rows if groups is self._groups else _rows(groups))
            write_text(as_md, _markdown(list(itertools.chain(*groups))))
            write_text(as_tex, board_as_latex(results, groups))
            paths += [as_csv, as_md, as_tex]
        streams = {"episodes": results.episode_rows, "users": results.user_rows, "bounds": results.bound_rows}
        for name, rows in streams.items():
            if columns := dict.fromkeys(itertools.chain.from_iterable(rows())):
                write_csv(path := writer.draft(f"{name}.csv"), rows(), columns)
                paths.append(path)
        if results.failures:
            paths.append(self._draft_failures(writer))
        write_report(writer.draft(REPORT_FILE), results, [path.name for path in paths], writer)
        writer.commit()

    def write_failures(self, folder: Path) -> None:
        """Only the tracebacks, beside the tables of an earlier run."""
        writer = FolderWriter(folder)
        self._draft_failures(writer)
        writer.commit(deletes_the_rest=False)

    def _draft_failures(self, writer: FolderWriter) -> Path:
        entries = (
            f"{agent or 'the bound'}, {self.results.study.points[point].label}, seed {seed}:\n"
            + (failure.trace or failure.cause)
            for (point, agent, seed), failure in self.results.failures.items()
        )
        write_text(path := writer.draft(FAILURES_FILE), "\n".join(entries))
        return path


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
            *(f"{markdown_text(note)}\n" for note in each.notes + each.advice),
        )
    )
    return "\n".join(parts)


def _rows(groups: list[list[Table]]) -> list[Row]:
    return [row for leaderboard, *_ in groups for row in leaderboard.rows]
