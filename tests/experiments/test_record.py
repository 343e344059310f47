import copy
import json
import pickle
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas
import pytest
from scipy.io import loadmat

import vlc_agents
from support import FEATURES, IDS, PEAK, PICK, ROOT, jamming_power, sides_of_theorem_1
from vlc_agents import Policy
from vlc_env import InputError, Scenario, Slot, channel_gains
from vlc_env.simulation.record import FIELDS
from vlc_experiments import evaluate, record

MATRIX = ROOT / "examples/gain_matrix/room.toml"


@pytest.mark.parametrize(
    ("scenario", "keys"),
    [
        *((name, {}) for name in ("paper", "exposed", "hall", "cells", MATRIX)),
        ("walk", {"bystanders": 3, "report_delay_slots": 3, "unblocked_probability": 0.7}),
        ("walk", {"cell_formation": "agent", "report_delay_slots": 2}),
    ],
)
def test_recorded_rates_follow_from_the_recorded_gains_and_precoders(scenario, keys):
    rng = np.random.default_rng(0)
    episode = record(
        lambda env: Policy(lambda _: rng.uniform(-0.9, 1, env.action_space.shape)),
        scenario,
        3,
        episode_slots=14,
        **keys,
    )
    for slot, gains in enumerate(episode.gains):
        if episode.scenario.hidden_eavesdroppers:
            gains = np.vstack([gains, np.add(*channel_gains(episode.scenario, episode.hidden_positions_m[slot]))])
        received, overheard = sides_of_theorem_1(episode, slot, gains)
        assert episode.receiver_rate_bps[slot] == pytest.approx(received, rel=1e-6, abs=1)
        assert episode.overheard_rate_bps[slot] == pytest.approx(overheard.max(axis=1), rel=1e-5, abs=50)
        assert episode.secrecy_rate_bps[slot] == pytest.approx((received - overheard.max(axis=1)).clip(0), abs=500)
    assert (episode.overheard_rate_bps > 1.5 * episode.receiver_rate_bps + 1e6).any() and episode.secrecy_rate_bps.any()
    assert episode.cells.sum(axis=1).max() == 1 and not episode.precoders[~episode.cells].any()
    powers = (
        (episode.alpha**2 * (episode.precoders**2).sum(axis=-1) + (episode.jamming**2).sum(axis=(2, 3))) * PEAK**2 / 3
    )
    assert episode.transmit_power_a2 == pytest.approx(powers) and not powers[~episode.scheduled].any()


@pytest.mark.parametrize(("agent", "scenario"), [("mr-an", "paper"), ("strongest", "cells")])
def test_recorded_jamming_is_the_papers(agent, scenario):
    episode = record(agent, scenario, episode_slots=3, unblocked_probability=1)
    for slot, user in np.argwhere(episode.cells.sum(axis=-1) > 1):
        cell, gains = episode.cells[slot, user], episode.gains[slot]
        expected = [jamming_power(gains[user, cell], other, episode.alpha[slot, user]) for other in gains[:, cell]]
        assert ((episode.jamming[slot, user] @ gains.T * PEAK) ** 2).sum(axis=0) == pytest.approx(
            expected, rel=1e-6, abs=1e-22
        )


def sampling(env_id):
    space = gym.make(env_id).action_space

    def act(observation):
        space.seed(np.random.randint(99))
        return space.sample()

    return Policy(act, env_id)


@pytest.mark.parametrize(
    "agent",
    ["lyapunov", "random", "mr-an(alpha=0.4)", ROOT / "tests/released/v1/run", *map(sampling, (*IDS, PICK, FEATURES))],
    ids=["lyapunov", "random", "options", "run", "raw", "schedule", "pick", "features"],
)
def test_it_is_the_episode_that_is_scored(agent):
    episode, board = (
        record(agent, seed=7, episode_slots=6),
        evaluate({"it": agent}, episodes=2, seed=6, episode_slots=6),
    )
    assert episode.esr_bps[-1].tolist() == board.frame("users").query("seed == 7").esr_bps.tolist()
    assert episode.scores["guaranteed_esr_bps"] == board.scores("it")[0, 1]
    received, _ = sides_of_theorem_1(episode, 2, episode.gains[2])  # so it has the precoders as played, in every id
    assert episode.receiver_rate_bps[2] == pytest.approx(received, abs=1)


def test_an_agent_that_is_only_on_disk_is_recorded_too(scratch):
    Path("mine.py").write_text("import vlc_agents\ndef agent(env): return vlc_agents.make('pf', env)")
    episode = record("mine:agent", episode_slots=4)
    assert (episode.gains == record("pf", episode_slots=4).gains).all() and not episode.queue.flags.writeable


@pytest.mark.parametrize("env_id", [*IDS, FEATURES])
def test_a_slot_has_the_fields_of_an_episode_even_if_it_is_read_later(env_id):
    kept, keys = [], {"scenario": "walk", "episode_slots": 4, "hidden_eavesdroppers": 2, "margins_db": (1, 2)}
    envs = gym.make_vec(env_id, 2, reward=lambda slot: kept.append(slot) or slot.queue, **keys)
    envs.reset(seed=4)
    for _ in range(6):
        envs.step(np.full(envs.action_space.shape, 0.5))
    episode = record(Policy(lambda _: np.full(envs.single_action_space.shape, 0.5), env_id), seed=5, **keys)
    for name in FIELDS:
        if (values := getattr(episode, name)) is not None:
            by_slot = [getattr(slot, name) for slot in (kept[0], pickle.loads(pickle.dumps(kept[1])), *kept[2:4])]
            np.testing.assert_array_equal([each[1] for each in by_slot], values, name)
            assert not (values.flags.writeable or by_slot[0].flags.writeable)
    assert isinstance(copy.deepcopy(kept[0]), Slot)
    with pytest.raises(AttributeError):
        episode.gains = None


def test_saved_files_open_with_other_libraries_alone(scratch):
    episode = record("pf", "deadline", 2, episode_slots=12)
    for suffix in ("npz", "mat", "csv"):
        episode.save(f"saved/one.{suffix}")
    for saved in (np.load("saved/one.npz"), loadmat("saved/one.mat", squeeze_me=True)):
        assert saved["format_version"] == 1 and saved["seed"] == 2 and (saved["jamming"] == episode.jamming).all()
        assert Scenario(**json.loads(str(saved["scenario"]))) == episode.scenario
    table = pandas.read_csv("saved/one.csv", float_precision="round_trip")
    pandas.testing.assert_frame_equal(table[episode.frame().columns], episode.frame())
    assert table.query("slot == 11 and user == 3").backlog_bits.item() == episode.backlog_bits[11, 3]
    assert set(table.format_version) == {1} and len(episode.plot().axes) >= 3
    with pytest.raises(InputError, match=r"must end in \.npz"):
        episode.save("one.txt")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (partial(record, "pf", episode_slots=1_000_000), "record of an episode .* above the limit"),
        (partial(evaluate, ["pf"], episode_slots=1_000_000, metrics={"m": len}), "record of an episode"),
        (partial(record, "@baseline-ppo"), "several training runs|stored scores"),
        (partial(record, lambda env: Policy(lambda _: 1 / 0)), "ZeroDivisionError"),
    ],
)
def test_what_cannot_be_recorded_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_only_the_guarantee_cost_stands_for_the_guarantee():
    def summed(agent, cost, seed):
        env = gym.make(IDS[0], cost=cost, guarantee="esr")
        player, (observation, _), costs = vlc_agents.make(agent, env), env.reset(seed=seed), []
        for _ in range(150):
            observation, *_, info = env.step(player.act(observation))
            costs.append(info["cost"])
        return sum(costs), 1 - info["guarantees_met"]

    costs, missed = np.transpose([summed("mr", "guarantee", seed) for seed in range(20)])
    assert costs == pytest.approx(missed) and 0 < np.count_nonzero(missed) < 20
    (planner, its_missed), (mr, _) = (
        np.mean([summed(each, "excess", seed) for seed in range(20)], 0) for each in ("planner", "mr")
    )
    assert its_missed == 0 and planner > mr
