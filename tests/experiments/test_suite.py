import hashlib
import itertools
import json
from pathlib import Path

import numpy as np
import pytest

from support import ROOT, read_csv, rollout
from vlc_env import InputError, load_scenario
from vlc_experiments import esr_bound, evaluate, load_results
from vlc_experiments.benchmark.entrants import methods_of
from vlc_experiments.benchmark.results import Results, new_header
from vlc_experiments.bound.validity import relaxed
from vlc_experiments.suite.definition import SUITE, compute_ceiling_bps, suite_points, suite_study
from vlc_experiments.suite.score import compare_on_suite, suite_rows

TASKS = ["paper", "dense", "mobile", "diffuse", "exposed", "deadline", "hall"]
CEILINGS = json.loads((ROOT / "experiments/vlc_experiments/suite/v1_ceilings.json").read_text())["ceilings_bps"]
ONLY_TEN = """
import vlc_agents, vlc_env
def agent(env):
    if env.unwrapped.scenario.n_users != 10:
        raise vlc_env.InputError("it knows 10 users only")
    return vlc_agents.make("pf-an", env)
"""


def test_the_suite_is_frozen_and_its_tasks_are_the_named_scenarios():
    stored = (ROOT / "experiments/vlc_experiments/suite/v1.json").read_text()
    assert hashlib.sha256(stored.encode()).hexdigest()[:16] == "417247290e4bfe0e"
    assert [(point.label, point.scenario) for point in suite_points()] == [
        (name, load_scenario(name)) for name in TASKS
    ]


@pytest.mark.slow
def test_the_score_is_the_mean_share_of_the_ceilings_and_a_refused_task_scores_0(cli):
    Path("mine.py").write_text(ONLY_TEN)
    code, output = cli("suite", "--agents", "mine:agent", "--episodes", 2, "--seed", 7, "--out", "out")
    said, (row,) = " ".join(output.split()), read_csv("out/suite.csv")
    assert (
        code == 0 and "not the official score" in said and "cannot play dense, and scores 0 there: it knows 10" in said
    )
    assert (
        list(row) == ["agent", "score", "score_low", "score_high", *TASKS, "runs", "iqm", "delay_kept"]
        and max(map(len, output.splitlines())) <= 80
    )
    shares = np.zeros((7, 3))
    for name in ("paper", "mobile", "diffuse", "exposed"):
        scores = [rollout("pf-an", seed, scenario=name)["guaranteed_esr_bps"] for seed in (7, 8)]
        ceilings = np.array(CEILINGS[name][7:9])
        shares[TASKS.index(name)] = *(scores / ceilings), sum(scores) / ceilings.sum()
    expected = [shares[:, 2].mean(), *np.sort(shares[:, :2].mean(axis=0)), *shares[:, 2]]
    assert [float(value) for value in list(row.values())[1:-3]] == pytest.approx(expected)
    assert "mine:agent" in Path("out/suite.tex").read_text() and "own slack" in Path("out/report.html").read_text()
    assert evaluate(["mine:agent"], "suite", 2, 7).rows[0]["score"] == float(row["score"])
    with pytest.raises(InputError, match="frozen"):
        evaluate(["pf"], "suite", n_users=3)


def test_an_agent_at_the_ceiling_in_every_official_episode_scores_100_with_no_doubt():
    study = suite_study(methods_of({"ideal": ["pf", "mr"], "half": "pf"}), None, 0)
    results = Results(study, new_header(study, ""))
    for (task, name), agent, seed in itertools.product(enumerate(TASKS), study.agents, range(50)):
        results.add((task, agent, seed), {"guaranteed_esr_bps": CEILINGS[name][seed] / (1 + (agent == "half"))})
    ideal, half = suite_rows(results)
    assert [ideal[key] for key in ("score", "score_low", "score_high", "iqm", "hall")] == pytest.approx([1] * 5)
    assert (half["score"], half["runs"], ideal["runs"]) == (pytest.approx(0.5), 1, 2)
    assert compare_on_suite(results, "ideal", "half") == pytest.approx((2, 2, 2, 1))


@pytest.mark.slow
def test_a_run_on_other_seeds_finds_its_own_ceilings(scratch):
    board = evaluate({"it": ["pf-an", "jam"]}, "suite", 1, 77, out="out")
    score, ceiling = rollout("jam", 77, scenario="exposed")["guaranteed_esr_bps"], esr_bound("paper", 77).upper_bps
    for each in (board, load_results("out").board()):
        assert each.scores("it").shape == (2, 7) and each.scores("it")[1, 4] == pytest.approx(100 * score / ceiling)


@pytest.mark.parametrize("task", TASKS)
def test_no_agent_passes_an_episodes_ceiling(task):
    scenario = load_scenario(task, episode_slots=25, n_users=6)
    for seed in range(2):
        ceiling = np.nan_to_num(esr_bound(relaxed(scenario), seed).upper_bps)
        scores = [
            rollout(agent, seed, scenario=scenario)["guaranteed_esr_bps"]
            for agent in ("planner", "generalist", "esr", "mlwdf")
        ]
        assert 0 < max(scores) <= ceiling


@pytest.mark.slow
def test_the_stored_ceiling_is_what_the_command_computes():
    assert compute_ceiling_bps(load_scenario("paper"), jobs=1)[0] == pytest.approx(
        SUITE["tasks"]["paper"]["ceiling_bps"], rel=5e-3
    )


def test_version_2_differs_only_in_its_guarantee_and_version_1_points_to_it(cli):
    for old, new in zip(suite_points(1), suite_points(2), strict=True):
        guarantee = "delay" if old.label in ("deadline", "hall") else "statistical"
        assert new.scenario == load_scenario(old.label, guarantee=guarantee)
        assert relaxed(new.scenario) == relaxed(old.scenario)
    first, second = (evaluate(["mr"], name, 1, seed=1) for name in ("suite", "suite-v2"))
    assert "securevlc suite v2" in " ".join(first.to_text().split()) and second.to_text().startswith("Suite v2")
    assert (
        first.rows[0]["delay_kept"] == second.rows[0]["delay_kept"]
        and first.rows[0]["score"] >= second.rows[0]["score"]
    )
    assert cli("suite", "v3")[0] == 2
