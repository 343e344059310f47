import threading
import time

import pytest

from vlc_env.envs.threads import Team


def test_every_part_runs_once_before_the_step_ends_also_for_several_callers():
    def caller(counts):
        team = Team()
        for step in range(200):
            team.run_together([lambda part=part: counts[part].append(0) for part in range(3)])
            counts[3].append([len(each) for each in counts[:3]] == [step + 1] * 3)

    results = [[[], [], [], []] for _ in range(2)]
    callers = [threading.Thread(target=caller, args=[counts]) for counts in results]
    for each in callers:
        each.start()
    for each in callers:
        each.join()
    assert [counts[3] for counts in results] == [[True] * 200] * 2


@pytest.mark.parametrize("failing", [0, 1])
def test_an_error_reaches_the_caller_only_after_the_other_parts_have_ended(failing):
    ended = []

    def part(index):
        if index == failing:
            raise ValueError(index)
        time.sleep(0.02)
        ended.append(index)

    with pytest.raises(ValueError, match=str(failing)):
        Team().run_together([lambda: part(0), lambda: part(1)])
    assert ended == [1 - failing]


def test_helpers_that_only_lose_time_are_left_out_for_a_while():
    team = Team()
    assert not team.sits_out()
    team.run_together([lambda: None, lambda: time.sleep(0.05)])
    assert team.sits_out() and not all(team.sits_out() for _ in range(100_000))
