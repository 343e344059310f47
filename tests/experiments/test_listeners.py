import numpy as np
import pytest

from support import ROOT, sides_of_theorem_1
from vlc_env import InputError, channel_gains, load_scenario
from vlc_experiments import record

SPOTS_M = np.array([(3.0, 4.0), (8.2, 7.7), (12.0, 13.0)])


@pytest.mark.parametrize("optics", [{}, {"fov_deg": 140}, {"detector_area_m2": 1e-3, "receiver_height_m": 1.2}])
def test_a_listener_of_ones_own_overhears_what_theorem_1_gives(optics):
    episode = record("jam", "exposed", episode_slots=4)
    gains = np.add(*channel_gains(load_scenario("exposed", **optics), SPOTS_M))
    expected = [sides_of_theorem_1(episode, slot, np.vstack([episode.gains[slot], gains]))[1] for slot in range(4)]
    found = episode.overheard_at(SPOTS_M, **optics)
    assert found == pytest.approx(np.array(expected)[..., 10:], rel=1e-6, abs=1) and found.max() > 1e6


def test_less_noise_is_as_good_as_a_larger_detector():
    episode = record("mr", episode_slots=3)
    assert episode.overheard_at(SPOTS_M, noise_psd=1e-24) == pytest.approx(
        episode.overheard_at(SPOTS_M, detector_area_m2=1e-3), rel=1e-5
    )


def test_the_tasks_own_listeners_hear_what_was_scored_among_moving_bodies():
    episode = record("jam", "walk", episode_slots=8, n_users=1, bystanders=30, hidden_eavesdroppers=40)
    found = episode.overheard_at(episode.hidden_positions_m).max(axis=-1)
    assert found == pytest.approx(episode.overheard_rate_bps, rel=1e-4) and found.max() > 1e6


@pytest.mark.parametrize(
    ("positions_m", "optics", "message"),
    [
        ([1, 2], {}, "must have shape"),
        (np.ones((3, 1, 2)), {}, r"\(2, points, 2\)"),
        ([(1, 17)], {}, "outside"),
        (SPOTS_M, {"semi_angle_deg": 30}, "unknown key of a listener"),
        (SPOTS_M, {"fov_deg": 500}, "fov_deg"),
    ],
)
def test_a_mistake_is_refused(positions_m, optics, message):
    with pytest.raises(InputError, match=message):
        record("mr", episode_slots=2).overheard_at(positions_m, **optics)


def test_a_gain_matrix_has_no_places():
    with pytest.raises(InputError, match="geometry"):
        record("mr", ROOT / "examples/gain_matrix/room.toml", episode_slots=2).overheard_at(SPOTS_M)
