import re

import numpy as np
import pytest

from support import ROOT, run_examples
from vlc_agents.registry import AGENTS
from vlc_env import best_precoder, secrecy_rate
from vlc_env.config.loading import SCENARIO_KEYS, named_scenarios
from vlc_experiments.reproduction.catalogue import EXPERIMENTS
from vlc_experiments.training.recipe import GeneralistRecipe, Recipe, named_recipes

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
SLOW = ("libraries.md", "README.md", "reporting.md", "tutorial.md")


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if "```python" in page.read_text() and page.name not in SLOW],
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
    page = ROOT / "docs/problem.md"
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
