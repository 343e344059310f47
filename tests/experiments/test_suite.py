import hashlib
import itertools
import json
from pathlib import Path

import numpy as np
import pytest

from support import ROOT, read_csv, rollout, run_examples
from vlc_env import InputError, load_scenario
from vlc_experiments import evaluate, load_results
from vlc_experiments.benchmark.results import Results, new_header
from vlc_experiments.suite.definition import suite_file, suite_points, suite_study
from vlc_experiments.suite.score import compare_on_suite, suite_rows

TASKS = ["paper", "dense", "diffuse", "mobile", "deadline", "cells", "outage", "outage-walk"]
REFERENCES = {name: np.array(task["reference_bps"]) for name, task in suite_file(3)["tasks"].items()}
ONLY_TEN = """
import vlc_agents, vlc_env
def agent(env):
    if env.unwrapped.scenario.n_users != 10:
        raise vlc_env.InputError("it knows 10 users only")
    return vlc_agents.make("pf-an", env)
"""


@pytest.mark.parametrize(
    ("version", "digest"), [(1, "7238f1a218644d96"), (2, "570f5f1edc9ee39d"), (3, "0c9be3494105f77d")]
)
def test_a_released_suite_never_changes(version, digest):
    assert hashlib.sha256(json.dumps(suite_file(version)).encode()).hexdigest()[:16] == digest


def test_the_tasks_are_the_named_scenarios():
    assert [(point.label, point.scenario) for point in suite_points(3)] == [
        (name, load_scenario(name)) for name in TASKS
    ]
    for old, new in zip(suite_points(1), suite_points(2), strict=True):
        assert new.scenario == load_scenario(new.label)
        assert old.scenario == load_scenario(old.label, guarantee="delay" if old.scenario.traffic != "none" else "esr")


@pytest.mark.parametrize(("task", "agent"), [("paper", "planner"), ("deadline", "planner"), ("cells", "cell-planner")])
def test_a_reference_is_what_its_agent_scores(task, agent):
    # On another processor, a search may end a little elsewhere.
    assert rollout(agent, 500_003, scenario=task)["guaranteed_esr_bps"] == pytest.approx(REFERENCES[task][3], rel=0.02)


@pytest.mark.slow
def test_the_score_is_the_mean_share_of_the_references_and_a_refused_task_scores_0(cli):
    Path("mine.py").write_text(ONLY_TEN)
    code, output = cli("suite", "--agents", "mine:agent", "--episodes", 2, "--seed", 7, "--out", "out")
    said, (row,) = " ".join(output.split()), read_csv("out/suite.csv")
    assert code == 0 and "not the official score" in said and max(map(len, output.splitlines())) <= 80
    assert "cannot play dense, and scores 0 there: it knows 10" in said
    shares = dict.fromkeys(TASKS, 0.0)
    for name in set(TASKS) - {"dense", "deadline"}:
        scores = [rollout("pf-an", seed, scenario=name)["guaranteed_esr_bps"] for seed in (7, 8)]
        shares[name] = np.mean(scores) / REFERENCES[name].mean()
    expected = shares | {"score": np.mean(list(shares.values()))}
    assert {key: float(row[key]) for key in expected} == pytest.approx(expected)
    assert load_results("out").board().rows[0]["score"] == float(row["score"])
    with pytest.raises(InputError, match="frozen"):
        evaluate(["pf"], "suite", n_users=3)
    assert cli("suite", "v4")[0] == 2


def results_at_the_references():
    study = suite_study({"ideal": ["pf", "mr"], "half": "pf"}, 3, None, None)
    results = Results(study, new_header(study))
    for (task, name), agent, episode in itertools.product(enumerate(TASKS), study.agents, range(100)):
        score = REFERENCES[name][episode] / (1 + (agent == "half"))
        results.add((task, agent, 500_000 + episode), dict.fromkeys(("guaranteed_esr_bps", "mean_esr_bps"), score))
    return results


def test_an_agent_that_equals_the_reference_in_every_episode_scores_100():
    results = results_at_the_references()
    ideal, half = suite_rows(results)
    assert [ideal[key] for key in ("score", "iqm", "cells")] == pytest.approx([1] * 3)
    assert 0.96 < ideal["score_low"] < 1 < ideal["score_high"] < 1.04
    assert (half["score"], half["runs"], ideal["runs"]) == (pytest.approx(0.5), 1, 2)
    assert compare_on_suite(results, "ideal", "half") == pytest.approx((2, 2, 2, 1), rel=0.04)


def test_a_task_that_was_not_played_to_its_end_is_no_0():
    results = results_at_the_references()
    del results.scores[5, "half", 500_099]
    _, half = suite_rows(results)
    assert np.isnan([half["score"], half["cells"], half["iqm"]]).all() and half["paper"] == pytest.approx(0.5)


def test_the_stored_ppo_has_five_runs_of_each_task():
    board = evaluate(["@baseline-delay-ppo"], "suite")
    scores = board.scores("@baseline-delay-ppo")
    assert scores.shape == (5, 8) and board.to_text().startswith("Suite v3: 100 episodes from seed 500000")
    on_dense = evaluate(["@baseline-delay-ppo"], "dense").scores("@baseline-delay-ppo").mean(axis=1)
    assert scores[:, 1] == pytest.approx(100 * on_dense / REFERENCES["dense"].mean())


@pytest.mark.slow
def test_a_training_function_becomes_the_suites_table_and_curves_in_30_lines(scratch):
    page = (ROOT / "docs/reporting.md").read_text()
    assert len(page.partition("```python\n")[2].partition("```")[0].splitlines()) <= 30
    shortened = page.replace("STEPS, SEEDS, EPISODES = 3_000_000, 5, 100", "STEPS, SEEDS, EPISODES = 1, 1, 2")
    Path("page.md").write_text(shortened.replace("episodes=20", "episodes=1"))
    assert shortened != page and run_examples(Path("page.md"))["board"].scores("mine").shape == (1, 8)
    assert "outage-walk" in Path("suite.tex").read_text() and len(list(Path().glob("curves-*.pdf"))) == 8
