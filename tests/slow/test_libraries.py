import pytest

from support import ROOT, run_examples

pytestmark = pytest.mark.slow


def test_every_librarys_example_ends_on_the_leaderboard(scratch, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(scratch / "minari"))
    rows = run_examples(ROOT / "docs/libraries.md")["board"].rows
    assert len(rows) == 9 and sum(row["mean_esr_bps"] > 0 for row in rows) >= 8


def test_the_notebook_ends_with_a_plot_and_a_leaderboard(scratch, monkeypatch):
    import nbformat
    from nbclient import NotebookClient

    monkeypatch.delenv("MPLBACKEND")
    notebook = NotebookClient(nbformat.read(ROOT / "examples/train_and_score.ipynb", 4)).execute()
    shown = [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("image/png" in data for data in shown) and "<td>my PPO</td>" in shown[-1]["text/html"]
