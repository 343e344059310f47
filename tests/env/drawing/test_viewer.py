import gymnasium as gym
import numpy as np
from gymnasium.utils.env_checker import data_equivalence
from matplotlib import pyplot

BLUE = (0, 114, 178)


def test_the_picture_shows_who_is_scheduled_and_whose_guarantee_is_met():
    env = gym.make(
        "SecureVLCSchedule-v0", render_mode="rgb_array", user_positions_m=[(4, 8), (12, 8)], unblocked_probability=1
    )
    env.reset(seed=0)
    env.step([1, -1])
    frame = env.render()
    assert frame.shape == (512, 896, 3) and frame.dtype == np.uint8
    assert tuple(frame[235, 144]) == BLUE and tuple(frame[235, 339]) == (255, 255, 255)
    assert tuple(frame[137, 700]) == BLUE and tuple(frame[332, 700]) != BLUE


def test_drawing_does_not_disturb_a_moving_room():
    plain, drawn = (
        gym.make("SecureVLC-v0", scenario="mobile", eavesdropper_error=0.1, render_mode=mode)
        for mode in (None, "human")
    )
    assert data_equivalence(plain.reset(seed=0), drawn.reset(seed=0), exact=True)
    for action in (plain.action_space.sample() for _ in range(3)):
        assert data_equivalence(plain.step(action), drawn.step(action), exact=True)
    drawn.close()


def test_the_window_shows_the_same_pixels_as_the_array():
    array, window = (gym.make("SecureVLC-v0", render_mode=mode) for mode in ("rgb_array", "human"))
    array.reset(seed=0)
    window.reset(seed=0)
    assert np.array_equal(np.asarray(pyplot.gcf().canvas.buffer_rgba())[..., :3], array.render())
    window.close()


def test_record_video_writes_a_film(tmp_path):
    env = gym.wrappers.RecordVideo(gym.make("SecureVLC-v0", render_mode="rgb_array"), tmp_path / "films")
    env.reset(seed=0)
    for _ in range(5):
        env.step(env.action_space.sample())
    env.close()
    assert next((tmp_path / "films").glob("*.mp4")).stat().st_size > 5_000


def test_the_picture_shows_who_holds_an_ap_that_two_users_hear():
    room = {"scenario": "cells", "user_positions_m": [(8, 9), (10, 9)], "render_mode": "rgb_array"}
    env, frames = gym.make("SecureVLC-v0", **room).unwrapped, []
    for holder in (0, 1):
        env.reset(seed=0)
        cells = np.outer(np.arange(2) == holder, np.arange(64) == 36)  # the AP at (9, 9)
        env.step(env.encode_action(np.ones(2), np.ones(2), np.ones((2, 64)), cells))
        frames.append(env.render())
    to_first, to_second = (210, 260), (210, 282)
    assert [[tuple(frame[at]) == (156, 203, 232) for at in (to_first, to_second)] for frame in frames] == [
        [True, False],
        [False, True],
    ]
