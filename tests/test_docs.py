import re

import numpy as np
import pytest

from support import ROOT, run_examples
from vlc_agents.registry import AGENTS
from vlc_env import best_precoder, secrecy_rate
from vlc_env.config.loading import SCENARIO_KEYS, named_scenarios
from vlc_experiments import record
from vlc_experiments.reproduction.catalogue import EXPERIMENTS
from vlc_experiments.training.recipe import GeneralistRecipe, Recipe, named_recipes

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
TESTED_APART = ("compare.md", "episodes.md", "index.md", "libraries.md", "README.md", "reporting.md", "tutorial.md")


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if "```python" in page.read_text() and page.name not in TESTED_APART],
    ids=lambda page: page.name,
)
def test_the_examples_run(page, scratch):
    assert len(run_examples(page)) > 1


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("scenarios", [*SCENARIO_KEYS, *named_scenarios()]),
        ("agents", AGENTS),
        ("training", [*Recipe.model_fields, *GeneralistRecipe.model_fields, *named_recipes()]),
        ("paper", EXPERIMENTS),
    ],
)
def test_the_manual_covers_every_name(page, names):
    text = (ROOT / "docs" / f"{page}.md").read_text()
    assert [name for name in names if f"`{name}`" not in text] == []


def test_the_worked_slot_follows_from_its_formulas_and_is_what_the_environment_plays():
    page = ROOT / "docs/index.md"
    played = run_examples(page)
    h, e = played["gains"] * 0.14 / np.sqrt(1e-22 * 2e7)
    w, jamming, constant = h / np.linalg.norm(h), np.array([-h[1], h[0]]) / h.sum(), 4 / (2 * np.pi * np.e)
    s0, s1, j = 0.7 * h @ w, 0.7 * e @ w, 0.3 * e @ jamming
    received, overheard = np.log2(1 + constant * s0**2), np.log2((1 + (s1**2 + j**2) / 3) / (1 + constant * j**2))
    rate_bps = 1e7 * (received - overheard)
    service, need = 1 - np.exp(-1e-8 * rate_bps), 1 - np.exp(-1e-8 * 5e6)
    worked = [
        *h,
        *e,
        *w,
        *jamming,
        s0,
        s1,
        j,
        received,
        overheard,
        rate_bps / 1e6,
        service,
        need,
        0,
        need,
        rate_bps / 2e7,
    ]
    table = page.read_text().partition("| Step | Formula | Value |")[2].partition("\n\n")[0]
    printed = re.findall(r"-?\d+\.\d+", " ".join(row.split("|")[-2] for row in table.strip().splitlines()))
    assert [f"{value:.{len(text.partition('.')[2])}f}" for value, text in zip(worked, printed, strict=True)] == printed
    info = played["info"]
    assert [*info["secrecy_rate_bps"], *info["queue"], played["reward"]] == pytest.approx(
        [rate_bps, 0, 0, need, rate_bps / 2e7], rel=1e-5
    )
    own, other = played["gains"]
    for other_rate_bps in (secrecy_rate(own, [other], 1, w), best_precoder(own, [other])[2]):
        assert f" {other_rate_bps / 1e6:.1f}" in page.read_text()


def test_the_recipes_for_metrics_and_collusion_follow_their_definitions(scratch):
    names = run_examples(ROOT / "docs/episodes.md")
    episodes = [record("mr", seed=500_000 + seed) for seed in range(5)]
    row = next(row for row in names["board"].rows if row["agent"] == "mr")
    sent = [each.frame().query("scheduled") for each in episodes]
    assert row["outage"] == pytest.approx(np.mean([np.mean(each.secrecy_rate_bps < 2e7) for each in sent]))
    # MRT has a precoder of unit length and no jamming, so a cell that sends spends A² / 3.
    spent = [0.14**2 / 3 * each.precoders.any(axis=-1).sum() for each in episodes]
    bits = [each.secrecy_rate_bps.sum() for each in episodes]
    assert row["bits_per_joule"] == pytest.approx(np.mean(np.divide(bits, spent)), rel=1e-5)

    two_users = record("jam", user_positions_m=[(7, 7), (8.5, 8)])
    assert two_users.overheard_rate_bps.max() > 1e6
    assert names["colluding"](two_users) == pytest.approx(two_users.secrecy_rate_bps, abs=10)
    crowd = record("mr", "dense", episode_slots=20)  # with no jamming, the listeners' powers simply add
    amplitudes = np.einsum("tca,tla->tcl", crowd.precoders, crowd.gains / crowd.scenario.noise_gain)
    overheard = 1e7 * np.log2(1 + (amplitudes**2 * (1 - np.eye(21))).sum(axis=-1) / 3)
    assert names["colluding"](crowd) == pytest.approx((crowd.receiver_rate_bps - overheard).clip(0), abs=10)
    assert (names["colluding"](crowd) < crowd.secrecy_rate_bps - 1e5).any()


@pytest.mark.slow
def test_a_precoder_of_ones_own_becomes_a_figure_and_a_table_in_under_40_lines(scratch):
    board = run_examples(ROOT / "docs/compare.md")["board"]
    assert len((scratch / "compare.py").read_text().splitlines()) < 40
    scores = board.frame().pivot(index="n_users", columns="agent", values="mean_esr_bps")
    assert scores.shape == (3, 4) and (scores.diff().dropna() < 0).all(axis=None)
    assert scores.nunique(axis=1).eq(4).all()
    assert all(b"/Type3" not in (scratch / name).read_bytes() for name in ("users.pdf", "cdf.pdf"))
    assert "Proposed" in (scratch / "table.tex").read_text(encoding="utf-8")
