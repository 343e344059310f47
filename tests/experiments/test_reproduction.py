from pathlib import Path

import pytest
from PIL import Image

from support import read_csv, slow
from vlc_experiments.reproduction import stability
from vlc_experiments.reproduction.catalogue import EXPERIMENTS


@pytest.mark.parametrize("name", [slow(name) if name == "delay" else name for name in EXPERIMENTS])
def test_each_experiment_writes_its_figure_data_and_verdicts(cli, monkeypatch, name):
    monkeypatch.setattr(stability, "_SLOTS", 300)
    assert cli("reproduce", name, "--layouts", "2", "--jobs", "1")[0] == 0
    with Image.open(f"figures/{name}.png") as picture:
        assert picture.width > 600
    assert Path(f"figures/{name}.pdf").read_bytes().startswith(b"%PDF")
    assert len(read_csv(f"figures/{name}.csv")) > 5 and Path(f"figures/{name}.md").read_text().count("\n") >= 3


def test_the_power_split_has_the_prototypes_shape_and_its_verdicts_follow_the_data(cli):
    cli("reproduce", "1", "--layouts", "30", "--jobs", "1")
    rates = [float(row["all_ones_bps"]) for row in read_csv("figures/power-split.csv")]
    assert max(rates) == pytest.approx(60e6, rel=0.1) and max(rates) / rates[-1] == pytest.approx(1.13, abs=0.08)
    verdicts = [line.split()[-2] for line in Path("figures/power-split.md").read_text().splitlines()[2:]]
    assert verdicts == ["yes", "yes", "no", "no"]
