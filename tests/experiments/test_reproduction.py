from pathlib import Path

import numpy as np
import pandas
import pytest
from PIL import Image

from support import read_csv, rollout
from vlc_experiments import record
from vlc_experiments.reproduction import stability
from vlc_experiments.reproduction.catalogue import EXPERIMENTS


@pytest.mark.slow
@pytest.mark.parametrize("name", EXPERIMENTS)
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


def test_the_figures_over_time_hold_the_records_and_a_users_agent_joins_them(cli):
    assert cli("reproduce", "rate-cdf", "esr-over-time", "queues", "--layouts", 2, "--agents", "mine=jam")[0] == 0
    cdf, esr, queues = (pandas.read_csv(f"figures/{name}.csv") for name in ("rate-cdf", "esr-over-time", "queues"))
    for name, agent in (("pf", "pf"), ("mine", "jam")):
        episodes = [record(agent, seed=seed) for seed in range(2)]
        rates, theta = np.array([each.secrecy_rate_bps for each in episodes]), episodes[0].scenario.user_qos_exponents
        assert cdf[cdf.agent == name].rate_bps.iloc[100] == pytest.approx(np.median(rates.mean(axis=-1)))
        so_far = -np.log(np.exp(-theta * rates).cumsum(axis=1) / np.arange(1, 151)[:, None]) / theta
        assert esr[esr.agent == name].mean_esr_bps.tolist() == pytest.approx(so_far.mean(axis=(0, 2)), rel=1e-6)
    assert queues.queue.tolist() == pytest.approx(rollout("lyapunov")["queue"].ravel())
    assert (
        b"/Type3" not in Path("figures/rate-cdf.pdf").read_bytes()
        and "mine" not in Path("figures/rate-cdf.md").read_text()
    )
    code, output = cli("reproduce", "swarm", "--agents", "jam")
    assert code == 2 and "rate-cdf" in output


def test_the_sweeps_hold_the_benchmarks_scores(cli):
    cli("reproduce", "fov-and-users", "--layouts", 2, "--jobs", 1, "--agents", "round-robin")
    table = pandas.read_csv("figures/fov-and-users.csv")
    for key, value in (("fov_deg", 80), ("n_users", 25)):
        expected = np.mean([rollout("round-robin", seed, **{key: value})["mean_esr_bps"] for seed in range(2)])
        assert table[(table[key] == value) & (table.agent == "round-robin")].mean_esr_bps.item() == pytest.approx(
            expected
        )


def test_the_exact_esr_lies_below_the_ergodic_rate_and_meets_it_at_a_loose_exponent(cli):
    cli("reproduce", "qos-exponent", "--layouts", 2, "--jobs", 1)
    table = pandas.read_csv("figures/qos-exponent.csv").dropna(subset="ergodic_bps")
    shares = table.exact_esr_bps / table.ergodic_bps
    assert (shares < 1).all() and (shares[table.qos_exponent < 1.1e-11] > 0.999).all()
    drawn = np.mean([rollout("mr-an", seed, episode_slots=3_000)["secrecy_rate_bps"].mean() for seed in range(2)])
    assert table[table.unblocked_probability == 0.7].ergodic_bps.iloc[0] == pytest.approx(drawn, rel=0.02)
