from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from PIL import Image

from support import BANDWIDTH, NOISE, PEAK, jamming_power, network
from vlc_agents import Policy
from vlc_experiments import record
from vlc_experiments.report.leak_map import leaks_at


@pytest.mark.parametrize("scenario", ["paper", "cells"])
def test_a_point_shows_what_a_listener_there_takes_from_theorem_1(scenario):
    env, spots = (
        gym.make("SecureVLC-v0", scenario=scenario, user_positions_m=[(8.4, 8.7)], unblocked_probability=1),
        np.array([(9.5, 7.2), (4.0, 4.0)]),
    )
    env.reset(seed=0)
    net, listeners = env.unwrapped.network, network(user_positions_m=spots)
    cells = net.cells & (np.arange(64) != (27 if scenario == "cells" else -1))
    action = env.unwrapped.encode_action([True], [0.4], np.ones((1, 64)), cells if scenario == "cells" else None)
    episode = record(Policy(lambda _: action), env.unwrapped.scenario, episode_slots=1)
    h, e = ((each.los_gain + each.nlos_gain)[0, cells[0]] for each in (net, listeners))
    signal, jamming = (0.4 * PEAK * e.sum()) ** 2, jamming_power(h, e, 0.4)
    expected = (
        np.log2((1 + (signal + jamming) / (3 * NOISE)) / (1 + 4 * jamming / (2 * np.pi * np.e * NOISE))) * BANDWIDTH / 2
    )
    leaks = leaks_at(episode, 0, spots)
    assert leaks.with_jamming_bps == pytest.approx([expected, 0], rel=1e-6, abs=1e3)
    assert leaks.without_jamming_bps[0] == pytest.approx(np.log2(1 + signal / (3 * NOISE)) * BANDWIDTH / 2, rel=1e-6)


def test_the_command_draws_any_slot(cli):
    assert cli("map", "--scenario", "exposed", "--agent", "jam", "--slot", 3, "--out", "maps/a.png")[0] == 0
    with Image.open("maps/a.png") as picture:
        assert picture.width > 1000
    assert cli("map", "--agent", "mr", "--out", "a.pdf")[0] == 0 and b"/Type3" not in Path("a.pdf").read_bytes()
    assert cli("map", "--slot", 151, "--out", "b.png")[0] == cli("map", "--out", "b.gif")[0] == 2
