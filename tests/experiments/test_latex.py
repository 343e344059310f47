"""The tables, as pdflatex and IEEEtran set them."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import matplotlib
import pytest

from vlc_env import InputError
from vlc_experiments import evaluate, plot_curves, record

needs_latex = pytest.mark.skipif(not (shutil.which("pdflatex") or os.environ.get("CI")), reason="no pdflatex")
SHORT = {"episodes": 2, "episode_slots": 25}
MARKUP = r"50% of $x_1^2$ & {\b} #~<|>[*] a--b"
NAMES = {"PF, α = 0.5": "pf-an", "Šťěpán, Çağ, Łukasz, naïve ß": "mr", MARKUP: "pf", "WM" * 40: "jam"}


def printed(latex):
    return "\n".join(line for line in latex.splitlines() if not line.startswith("%"))


def compiled(latex):
    """The text on the pages. Any error, overfull box or missing character fails."""
    Path("p.tex").write_text(rf"\documentclass{{IEEEtran}}\begin{{document}}Text. {latex}\end{{document}}", "utf-8")
    done = subprocess.run(["pdflatex", "-interaction=nonstopmode", "p.tex"], capture_output=True)
    log = Path("p.log").read_text(errors="replace")
    assert done.returncode == 0 and not re.findall(r"Overfull.*|Float too large.*|Missing character.*", log), log
    return " ".join(subprocess.check_output(["pdftotext", "-layout", "p.pdf", "-"], text=True).split())


@pytest.fixture(scope="module")
def board():
    return evaluate({"Qian et al.": "lyapunov", "MR": "mr"}, episodes=3, seed=0, episode_slots=60, guarantee="esr")


def test_the_table_is_for_the_papers_reader(board):
    latex = board.to_latex()
    assert "lyapunov" not in printed(latex) and "Qian" in printed(latex) and "add lyapunov-tuned" in latex
    assert "Kept" in latex and r"\begin{table}" in evaluate(["lyapunov", "mr"], episodes=3, episode_slots=9).to_latex()


def test_every_form_of_a_board_says_that_a_promise_was_broken_and_which_key_counts_it(board):
    for text in (board.to_text(), board.to_markdown(), board._repr_html_(), printed(board.to_latex())):
        assert "Kept" in text and "statistical" in text
    kept = [record("mr", seed=seed, episode_slots=60).delay_kept.all() for seed in range(3)]
    assert board.frame().set_index("agent").delay_kept["MR"] == sum(kept) / 3 < 1
    assert (
        "statistical" not in (counted := evaluate(["mr"], episodes=3, episode_slots=60).to_text())
        and "Kept" not in counted
    )
    assert "Kept" not in evaluate(["mr"], "deadline", 1, episode_slots=20).to_text()


def test_columns_a_caption_and_a_label_may_be_chosen(board):
    latex = board.to_latex(["jain_index", "guaranteed_esr_bps"], "Ours & theirs", "tab:main")
    assert r"\caption{Ours \& theirs}" in latex and r"\label{tab:main}" in latex and "Met" not in latex
    assert f"MR & {board.frame().set_index('agent').jain_index['MR']:.2f} & " in latex
    for keys, message in (
        ({"columns": ["jain"]}, "jain_index"),
        ({"columns": "x"}, "a list"),
        ({"label": "a}"}, "label"),
    ):
        with pytest.raises(InputError, match=message):
            board.to_latex(**keys)


def test_a_sweep_is_one_table_with_a_column_for_each_value():
    swept = evaluate(["mr", "pf"], episodes=1, episode_slots=20, sweep={"n_users": [3, 2, 4]})
    scores = swept.frame().query("agent == 'pf'").guaranteed_esr_bps / 1e6
    latex = swept.to_latex()
    assert latex.count(r"\caption") == 1 and "& 3 & 2 & 4" in latex
    assert "pf & " + " & ".join(f"{score:.1f}" for score in scores) in latex


def test_a_character_that_cannot_be_set_is_reported():
    with pytest.warns(UserWarning, match=r"中 \(U\+4E2D\)"):
        assert printed(evaluate({"中 é": "mr"}, **SHORT).to_latex()).isascii()


@pytest.mark.slow
@needs_latex
@pytest.mark.parametrize(
    "keys",
    [
        {"agents": ["lyapunov", "lyapunov-tuned", "ppo-full", "mr"], "bound": True},
        {"agents": {"Qian et al.": "lyapunov", "two runs": ["mr", "pf"]}, "scenario": "office"},
        {"agents": ["lyapunov", "planner", "jam"], "scenario": "outage"},
        {"agents": NAMES, "sweep": {"qos_exponent": [1e-8, 1e-7], "n_users": list(range(1, 17))}},
        {"agents": ["mr"], "sweep": {"n_users": list(range(1, 61)), "fov_deg": [100]}, "episodes": 1},
        {"agents": {f"agent {index}": "mr" for index in range(70)}},
        {
            "agents": {"L" * 90: "lyapunov"},
            "metrics": {f"metric_{n}_" * n: lambda episode: -1e-9 for n in range(1, 12)},
        },
        {"agents": ["lyapunov", "pf"], "scenarios": {"a_b": "paper", "c%": {"guarantee": "esr"}}},
    ],
    ids=["plain", "methods", "committed rates", "a sweep", "many tables", "many rows", "many columns", "scenarios"],
)
def test_every_table_compiles_and_fits(scratch, keys):
    assert "TABLE I" in compiled(evaluate(**SHORT | keys).to_latex(label="tab:a"))


@pytest.mark.slow
@needs_latex
def test_the_suites_tables_compile_and_names_stay_text(scratch):
    evaluate(["lyapunov", "pf"], "suite-v2", 1, out="out")
    assert "hall" in compiled(Path("out/suite.tex").read_text() + Path("out/leaderboard.tex").read_text())
    text = compiled(evaluate(NAMES, **SHORT).to_latex())
    assert all(part in text for part in ("α = 0.5", "50% of $x", "& {\\b}", "a--b", "ß"))


@pytest.mark.slow
@needs_latex
def test_figures_are_set_through_latex_with_whole_labels(scratch):
    with matplotlib.rc_context({"text.usetex": True}):
        swept = evaluate({MARKUP: "mr"}, sweep={"qos_exponent": [1e-8, 1e-7]}, out="out", **SHORT)
        episode = record("mr", episode_slots=20)
        figures = swept.plot("qos_exponent", "guarantees_met"), plot_curves({MARKUP: ([1, 2, 3], [1, 2, 3])})
        for index, figure in enumerate([*figures, episode.plot(), episode.plot_delay()]):
            figure.savefig(f"{index}.pdf")
    text = subprocess.check_output(["pdftotext", "0.pdf", "-"], text=True)
    assert "Guarantees met (%)" in text and "(s/bit)" in text and "50% of" in text and list(Path("out").glob("*.pdf"))
