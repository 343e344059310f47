import io
from pathlib import Path

import matplotlib
import numpy as np
import pandas
import pytest
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from scipy.spatial.distance import pdist

from support import ROOT, python, read_csv
from vlc_env import InputError
from vlc_experiments import evaluate, load_results, plot_curves, record
from vlc_experiments.report import charts
from vlc_experiments.style import chart


@pytest.fixture(scope="module")
def board():
    agents = {"pf": "pf", "_mine $1$": "mr", "other": ["mr-an", "pf-an"]}
    return evaluate(agents, episodes=4, episode_slots=5, sweep={"n_users": [6, 3]}, metrics={"one": lambda episode: 1})


def labelled_lines(figure):
    return {
        line.get_label().strip().replace(r"\$", "$"): line
        for line in figure.axes[0].lines
        if not line.get_label().startswith("_")
    }


def pdf_of(figure):
    figure.savefig(file := io.BytesIO(), format="pdf")
    return file.getvalue()


def test_frames_have_typed_swept_keys(board, scratch):
    table, episodes, users = board.frame(), board.frame("episodes"), board.frame("users")
    assert [each.n_users.dtype.kind for each in (table, episodes, users)] == ["i"] * 3 and len(users) == 4 * 4 * 9
    means = episodes.groupby(["n_users", "agent"]).mean_esr_bps.mean()
    assert table.set_index(["n_users", "agent"]).mean_esr_bps.to_dict() == pytest.approx(means.to_dict())
    grids = evaluate(["pf"], episodes=1, episode_slots=2, sweep={"ap_grid": [(8, 8), (7, 8)]}, out="out")
    assert grids.frame().ap_grid.tolist() == grids.frame("episodes").ap_grid.tolist() == [(8, 8), (7, 8)]
    assert read_csv("out/leaderboard.csv")[1]["ap_grid"] == "[7, 8]"
    assert all(b"/Type3" not in path.read_bytes() for path in Path("out").glob("*.pdf")) and list(
        Path("out").glob("*.pdf")
    )


def test_a_sweep_is_drawn_for_print_with_the_leaderboards_values_and_intervals(board):
    figure = board.plot("n_users", "mean_esr_bps")
    lines, table = labelled_lines(figure), board.frame().sort_values("n_users")
    for (name, line), bars in zip(lines.items(), figure.axes[0].containers, strict=True):
        own = table[table.agent == name]
        assert line.get_xydata() == pytest.approx(np.column_stack([own.n_users, own.mean_esr_bps / 1e6]))
        ends = np.array(bars.lines[2][0].get_segments())[..., 1]
        assert ends == pytest.approx(np.column_stack([own.esr_low_bps, own.esr_high_bps]) / 1e6)
    assert (
        len({line.get_marker() for line in lines.values()})
        == len({line.get_linestyle() for line in lines.values()})
        == 3
    )
    assert figure.get_figwidth() == 3.5 and len(figure.legends[0].get_texts()) == 3
    assert (figure.axes[0].get_xlabel(), figure.axes[0].get_ylabel()) == (
        "Number of users",
        "Mean ESR per user (Mbit/s)",
    )
    assert (
        b"/Type3" not in pdf_of(figure) and b"/FontFile2" in pdf_of(figure) and b"/Subtype /Image" not in pdf_of(figure)
    )


def test_a_cdf_is_over_users_or_episodes_and_may_go_on_the_users_axes(board):
    settings, figure = dict(matplotlib.rcParams), Figure()
    assert board.plot_cdf("esr_bps", figure.subplots(), scenario="paper n_users=3") is figure
    values = board.frame("users").query("agent == 'pf' and n_users == 3").esr_bps.sort_values() / 1e6
    assert labelled_lines(figure)["pf"].get_xydata()[1:] == pytest.approx(
        np.column_stack([values, np.arange(1, 13) / 12])
    )
    assert b"/Type3" not in pdf_of(figure) and dict(matplotlib.rcParams) == settings
    assert len(labelled_lines(board.plot_cdf("one"))["pf, paper n_users=6"].get_xdata()) == 5


def test_importing_changes_no_setting_of_matplotlib():
    code = (
        "import matplotlib as m; a = dict(m.rcParams); import vlc_experiments.report.page; print(a == dict(m.rcParams))"
    )
    assert python(code) == "True"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda board: board.plot("fov_deg"), "Choose from: n_users"),
        (lambda board: board.plot("n_users", "mean_esr"), "did you mean 'mean_esr_bps'"),
        (lambda board: board.plot_cdf("speed"), "unknown column"),
        (lambda board: board.frame("user"), "did you mean 'users'"),
    ],
)
def test_a_wrong_name_is_refused(board, call, message):
    with pytest.raises(InputError, match=message):
        call(board)


def test_the_guarantees_axis_has_no_tick_past_100(board):
    with chart() as axes:
        charts.draw_trade_off(axes, board.results, 0)
    for axis in (axes.xaxis, board.plot("n_users", "guarantees_met").axes[0].yaxis):
        assert max(tick for tick in axis.get_ticklocs() if tick <= axis.get_view_interval()[1]) <= 100


def test_several_scenarios_each_get_the_leaderboard_that_they_have_alone(scratch):
    scenarios = ["exposed", ROOT / "examples/lecture_hall/room.toml", {"n_users": 3}]
    board = evaluate(["pf"], scenarios=scenarios, episodes=2, episode_slots=4, out="out")
    alone = [evaluate(["pf"], each, 2, episode_slots=4).rows[0]["mean_esr_bps"] for each in scenarios]
    assert load_results("out").board().frame().set_index("scenario").mean_esr_bps.to_dict() == dict(
        zip(("exposed", "room", "custom-2"), alone, strict=True)
    )
    assert labelled_lines(board.plot("scenario", "mean_esr_bps"))["pf"].get_ydata() == pytest.approx(
        np.divide(alone, 1e6)
    )
    with pytest.raises(InputError, match="different run"):
        evaluate(["pf"], scenarios=scenarios[:2], episodes=2, episode_slots=4, out="out")
    with pytest.raises(InputError, match="only one of the two"):
        evaluate(["pf"], "dense", scenarios=scenarios)


STEPS, SCORES = [0, 1e6, 3e6], [1e6, 2e6, 5e6]
TABLE = {"steps": STEPS, "guaranteed_esr_bps": SCORES}


@pytest.mark.parametrize(
    "run",
    [
        (STEPS, SCORES),
        np.transpose([STEPS, SCORES]),
        TABLE,
        pandas.DataFrame(TABLE),
        pandas.DataFrame(TABLE).to_dict("records"),
    ],
    ids=["pair", "points", "dict", "frame", "rows"],
)
def test_curves_take_plain_data(run):
    for runs in (run, [run, run]):
        assert labelled_lines(plot_curves({"a": runs}))["a"].get_xydata().tolist() == [[0, 1], [1, 2], [3, 5]]


def test_curves_draw_no_point_that_was_not_measured():
    figure = plot_curves({"a": [(STEPS, SCORES), ([0, 2e6], [0, 4e6])]})
    assert [line.get_xydata().tolist() for line in figure.axes[0].lines] == [[[0, 1], [1, 2], [3, 5]], [[0, 0], [2, 4]]]


def test_a_returned_figure_sets_mathematics_shows_in_a_notebook_and_has_nothing_transparent(board):
    episode = record("mr", episode_slots=20)
    curves = plot_curves({"$a$": [([1, 2, 3], [1, 2, 3]), ([1, 2, 3], [2, 3, 4])]})
    for figure in (board.plot("n_users"), board.plot_cdf("esr_bps"), curves, episode.plot_delay()):
        assert figure.axes[0].set_ylabel("$K$").get_parse_math() and figure.get_figwidth() == 3.5
        assert all(each.get_alpha() in (None, 1) for each in figure.findobj() if each.get_visible())
        assert figure._repr_png_()[1:4] == b"PNG"
    assert curves.legends[0].get_texts()[0].get_text() == r"\$a\$"


def test_the_delay_plot_draws_each_tail_beside_its_promise():
    episode = record("mr", seed=1)
    (axes,) = episode.plot_delay().axes
    tail, promise = (line.get_ydata() for line in axes.lines[-2:])
    assert np.nan_to_num(tail) == pytest.approx(episode.delay_tail[:, -1]) and axes.get_yscale() == "log"
    assert promise == pytest.approx(np.exp(-0.1 * np.arange(1, 150)))


def test_agents_in_one_chart_have_whole_names_clear_colours_and_bars_apart():
    agents = {name: name for name in ("pf", "lyapunov", "planner", "mlwdf")} | {
        f"{n} " + "long " * 12: "mr" for n in "ab"
    }
    figure = evaluate(agents, episodes=2, episode_slots=3, sweep={"n_users": [2, 3]}).plot("n_users")
    lines = labelled_lines(figure)
    assert [name.split() for name in lines] == [name.split() for name in agents]
    assert pdist([to_rgb(line.get_color()) for line in lines.values()]).min() > 0.3
    assert len({bars.lines[2][0].get_segments()[0][0, 0] for bars in figure.axes[0].containers}) == 6


def test_a_chart_that_fails_costs_no_board(scratch, monkeypatch):
    monkeypatch.setattr(charts, "draw_users", lambda *arguments: 1 / 0)
    with pytest.warns(UserWarning, match="could not be drawn"):
        assert evaluate(["mr"], episodes=1, episode_slots=2, out="out").rows
    assert "ZeroDivisionError" in Path("out/report.html").read_text()
