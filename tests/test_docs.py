import re

import pytest

from support import ROOT, run_examples
from vlc_agents.registry import AGENTS
from vlc_env.config.loading import SCENARIO_KEYS, named_scenarios
from vlc_experiments.reproduction.catalogue import EXPERIMENTS
from vlc_experiments.training.recipe import GeneralistRecipe, Recipe, named_recipes

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
SLOW = ("libraries.md", "README.md", "reporting.md")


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
