import numpy as np
import pytest

from vlc_env import InputError, Scenario, random_scenario
from vlc_experiments import evaluate

DRAWN = {
    *("room_m", "receiver_height_m", "ap_positions_m", "wall_reflectance", "floor_reflectance", "ceiling_reflectance"),
    *("n_users", "unblocked_probability", "episode_slots", "qos_exponent", "effective_bandwidth_bps"),
}


def test_a_random_room_has_the_papers_model_and_takes_overrides():
    for seed in range(20):
        assert {key for key, value in random_scenario(seed) if value != getattr(Scenario(), key)} <= DRAWN
    changed = random_scenario(3, n_users=2, guarantee="esr")
    assert (changed.n_users, changed.guarantee, changed.room_m) == (2, "esr", random_scenario(3).room_m)
    with pytest.raises(InputError, match="seed"):
        random_scenario(-1)


def test_scores_are_pooled_over_scenarios_with_an_interval_that_resamples_them():
    rooms = {f"{users} users": {"n_users": users} for users in (1, 2, 4, 8)}
    keys = {"episodes": 1, "episode_slots": 40, "scenarios": rooms}
    board = evaluate(["pf-an", "lyapunov"], **keys)
    ours, theirs = (np.array([board.scores(name, room).mean() for room in rooms]) for name in ("pf-an", "lyapunov"))
    ratio, low, high, chance = board.compare("pf-an", "lyapunov")
    assert ratio == pytest.approx(ours.sum() / theirs.sum()) and chance == (ours > theirs).mean()
    draws = np.indices((4,) * 4).reshape(4, -1)  # every resample of the four rooms, which is too narrow for so few
    least, most = np.percentile(ours[draws].sum(axis=0) / theirs[draws].sum(axis=0), [2.5, 97.5])
    assert 0 < low < least < ratio < most < high
    assert len(board.rows) == 8 and f"{ratio:.2f} [{low:.2f}, " in board.to_markdown().partition("All 4 scenarios")[2]
