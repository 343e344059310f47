import numpy as np
import pytest

from vlc_experiments.benchmark.ranking import merit
from vlc_experiments.benchmark.statistics import interval, ratio_interval, resampled_means


def mean_interval(values):
    return interval(resampled_means(np.atleast_2d(values)))


def test_agents_rank_by_guaranteed_esr_then_guarantees_then_mean_esr():
    best_first = [(30, 0.9, 35), (20, 1.0, 20), (0, 0.9, 10), (0, 0.8, 99), (0, 0.8, 50)]
    names = "guaranteed_esr_bps", "guarantees_met", "mean_esr_bps"
    assert (
        sorted(set(best_first), key=lambda agent: merit(dict(zip(names, agent, strict=True))), reverse=True)
        == best_first
    )


@pytest.mark.filterwarnings("error")
def test_a_reference_that_scores_0_gives_no_ratio():
    assert np.isnan(ratio_interval(np.ones(3), np.zeros(3))).all()


@pytest.mark.parametrize(("runs", "episodes", "failing"), [(2, 20, 0), (5, 50, 0.03), (1, 20, 0.03), (1, 50, 0.95)])
def test_an_interval_holds_the_true_score_and_ratio(runs, episodes, failing):
    rng, held = np.random.default_rng(0), []
    for _ in range(150):
        layouts = rng.gamma(12, 1 / 12, episodes)
        skill = rng.gamma(25, 1 / 25, (runs, 1)) if runs > 1 else np.ones((1, 1))
        ours = 1.2 * skill * layouts * (rng.random((runs, episodes)) > failing)
        draws = resampled_means(ours, best=1.2 * layouts.max())
        for _, low, high in (interval(draws), interval(draws.over(resampled_means(layouts[None], stream=1)))):
            held.append(low <= 1.2 * (1 - failing) <= high)
    assert min(np.mean(held[::2]), np.mean(held[1::2])) >= 0.92


def test_episodes_that_all_failed_do_not_prove_a_score_of_0():
    assert interval(resampled_means(np.zeros((1, 20)), best=40.0))[2] > 40 * (1 - 0.5 ** (1 / 20))


def test_the_interval_of_a_mean_is_two_standard_errors_each_way():
    values = np.random.default_rng(0).normal(30, 10, 400)
    mean, low, high = mean_interval(values)
    assert (mean - low, high - mean) == pytest.approx([1.96 * values.std() / 20] * 2, rel=0.1)


def test_the_ratio_is_resampled_in_pairs():
    reference = np.random.default_rng(0).uniform(10, 60, 50)
    assert ratio_interval(1.2 * reference, reference) == pytest.approx((1.2, 1.2, 1.2))


def test_the_interval_of_a_method_adds_the_variances_of_its_runs_and_its_episodes():
    rng = np.random.default_rng(0)
    runs, episodes = rng.normal(0, 3, (20, 1)), rng.normal(30, 5, 100)
    mean, low, high = mean_interval(runs + episodes)
    error = np.sqrt(runs.var() / 20 + episodes.var() / 100)
    assert (mean - low, high - mean) == pytest.approx([1.96 * error] * 2, rel=0.2)
