import gymnasium as gym
import numpy as np
import pytest

import vlc_agents
from support import BANDWIDTH, FEATURES, IDS, ROOT, rollout, sides_of_theorem_1
from vlc_agents import Policy, make
from vlc_agents.registry import AGENTS
from vlc_env import InputError, channel_gains, decode_observation, pack_action
from vlc_env.multi_agent import parallel_env
from vlc_experiments import evaluate, record

BPS_PER_DB = BANDWIDTH / 2 * np.log2(10) / 10


@pytest.mark.parametrize(
    ("scenario", "keys"),
    [
        ("outage", {}),
        ("outage-walk", {"report_delay_slots": 4, "unblocked_probability": 0.8, "hidden_eavesdroppers": 0}),
        ("cells", {"eavesdropper_error": 0.5, "hidden_eavesdroppers": 2, "traffic": "poisson", "delay_bound_slots": 3}),
        (ROOT / "examples/gain_matrix/room.toml", {"report_delay_slots": 1}),
    ],
)
def test_a_slot_follows_the_definition(scenario, keys):
    rng, seen, chosen = np.random.default_rng(1), [], []

    def agent(env):
        def act(observation):
            rows = rng.uniform(0.2, 1, env.action_space.shape).reshape(env.unwrapped.scenario.n_users, -1)
            rows[:, -2:] = rng.uniform(-3, 10, (len(rows), 2)) / 64
            seen.append(observation), chosen.append(64 * rows[:, -2:].astype(np.float32))
            return rows.ravel()

        return Policy(act)

    episode = record(agent, scenario, 2, episode_slots=25, margins_db="agent", **keys)
    room, users = episode.scenario, np.arange(episode.scenario.n_users)
    for slot, (observation, margins_db) in enumerate(zip(seen, chosen, strict=True)):
        view, known = decode_observation(observation, room), episode.gains[slot]
        if view.candidates is not None:  # each scheduled cell's APs, as the agent saw them
            known = np.zeros((len(users), room.n_aps))
            for user, place in np.argwhere(
                np.take_along_axis(episode.cells[slot], view.candidates, 1) & (view.candidates >= 0)
            ):
                known[:, view.candidates[user, place]] = view.eavesdroppers[user, :, place]
                known[user, view.candidates[user, place]] = view.channel[user, place]
        expected, expected_overheard = sides_of_theorem_1(episode, slot, known)
        codeword = expected - BPS_PER_DB * margins_db[:, 0]
        redundancy = (expected_overheard.max(axis=1) + BPS_PER_DB * margins_db[:, 1]).clip(0)
        sent = np.where(episode.scheduled[slot], codeword - redundancy, 0).clip(0)
        true = episode.gains[slot]
        if room.hidden_eavesdroppers:
            true = np.vstack([true, np.add(*channel_gains(room, episode.hidden_positions_m[slot]))])
        received, overheard = sides_of_theorem_1(episode, slot, true)
        leaked, undecoded = (
            (sent > 0) & (overheard.max(axis=1) > redundancy + 1),
            (sent > 0) & (received < codeword - 1),
        )
        assert episode.sent_bps[slot] == pytest.approx(sent, abs=2e3)
        assert (episode.leaked[slot] == leaked).all() and (episode.undecoded[slot] == undecoded).all()
        assert episode.secrecy_rate_bps[slot] == pytest.approx(np.where(leaked | undecoded, 0, sent), abs=2e3)
    leaked_bps = episode.sent_bps[episode.leaked].sum()
    share = leaked_bps / (leaked_bps + episode.sent_bps[~episode.leaked & ~episode.undecoded].sum())
    assert episode.scores["leaked_share"] == pytest.approx(share) and 0 < share < 1 and episode.undecoded.any()


@pytest.mark.parametrize(("agent", "scenario"), [("random", "mobile"), ("ppo-reward", "paper"), ("pf-an", "cells")])
def test_with_perfect_knowledge_and_no_margins_nothing_changes(agent, scenario):
    plain, committed = (
        rollout(agent, scenario=scenario, episode_slots=20, **keys) for keys in ({}, {"margins_db": (0, 0)})
    )
    assert all(np.array_equal(plain[key], committed[key]) for key in plain) and not committed["leaked"].any()


@pytest.mark.parametrize("limit", [0.0, 0.05, 0.3, 1.0])
def test_the_leak_cost_is_at_most_0_exactly_when_the_episode_scores(limit):
    keys = {"scenario": "exposed", "margins_db": (0, 12), "effective_bandwidth_bps": 1, "episode_slots": 40}
    played = rollout("round-robin", cost="leak", leak_limit=limit, **keys)
    leaked, sent = played["sent_bps"][played["leaked"]].sum(), played["sent_bps"].sum()
    assert played["cost"].sum() == pytest.approx((leaked - limit * sent) / BANDWIDTH / 10)
    assert (played["guaranteed_esr_bps"] > 0) == (played["cost"].sum() <= 0) == (limit > 0.2)


@pytest.mark.parametrize(("env_id", "columns"), [(IDS[0], 10), (FEATURES, 10)])
def test_a_batch_and_pettingzoo_play_as_a_single_room_does(env_id, columns):
    keys = {"scenario": "outage", "episode_slots": 6, "cost": "leak", "user_rewards": True}
    one, batch, users = (
        gym.make(env_id, **keys),
        gym.make_vec(env_id, 3, threads=2, **keys),
        parallel_env(env_id=env_id, **keys),
    )
    one.reset(seed=2), batch.reset(seed=0), users.reset(seed=2), batch.action_space.seed(0)
    assert (
        one.action_space.shape == (10 * columns,) == (gym.make(env_id, scenario="exposed").action_space.shape[0] + 20,)
    )
    for _ in range(6):
        actions = np.abs(batch.action_space.sample()) / 4
        info, infos = one.step(actions[2])[4], batch.step(actions)[4]
        by_user = users.step(dict(zip(users.agents, actions[2].reshape(10, -1), strict=True)))[4]
        assert all(np.array_equal(infos[key][2], values) for key, values in info.items())
        assert [each["sent_bps"] for each in by_user.values()] == info["sent_bps"].tolist()
    assert by_user["user_3"]["leaked_share"] == info["leaked_share"] > 0


def test_chosen_margins_that_never_change_are_fixed_margins():
    rates = []
    for margins_db, given in (((1.5, 18), None), ("agent", np.tile([1.5, 18], (10, 1)))):
        env = gym.make(IDS[0], scenario="exposed", margins_db=margins_db).unwrapped
        env.reset(seed=0)
        packed = pack_action([1] * 10, [0.5] * 10, np.ones((10, 6)).tolist(), margins_db=given)
        encoded = env.encode_action(np.ones(10), np.full(10, 0.5), np.ones((10, 64)), margins_db=given)
        rates.append([env.step(action)[4]["sent_bps"].tolist() for action in (packed, encoded)])
    assert rates[0] == rates[1] and np.any(rates)


def test_the_shaped_reward_charges_for_leaks_and_nothing_else_does():
    keys = {"scenario": "outage", "episode_slots": 30, "user_rewards": True, "reward": "shaped"}
    strict, loose = (rollout("random", leak_limit=limit, **keys) for limit in (0.0, 1.0))
    dearer = strict["user_reward"] < loose["user_reward"]
    assert (dearer == strict["leaked"]).all() and dearer.any()


def test_every_built_in_agent_plays_outage_and_fixed_margins_are_printed():
    agents = [name for name, entry in AGENTS.items() if not entry.forms_cells]
    board = evaluate(agents, "outage", 1, episode_slots=3)
    text = " ".join(board.to_text().split())
    assert (
        len(board.rows) == len(agents)
        and "Leaked" in text
        and "Undecoded" in text
        and "lyapunov (0, " in text
        and "planner (" not in text
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gym.make(IDS[1], scenario="outage"), r"give fixed margins, such as margins_db=\(0, 18\)"),
        (lambda: gym.make(IDS[0], margins_db=3), "or a pair in dB"),
        (lambda: gym.make(IDS[0], margins_db=(0, 99)), "margins_db: .*64"),
        (lambda: gym.make(IDS[0], cost="leak"), "set margins_db"),
        (lambda: gym.make(IDS[0], scenario="outage", secrecy_rate=len), "two sides of Theorem 1"),
        (lambda: gym.make(IDS[0]).unwrapped.set_scenario(margins_db="agent"), "would change the action space"),
        (
            lambda: vlc_agents.make(ROOT / "tests/released/v3/runs/shared-0", gym.make(IDS[0], scenario="outage")),
            "chooses no margins",
        ),
    ],
)
def test_a_mistake_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_codewords_that_nobody_decodes_change_neither_the_leaked_share_nor_its_cost_or_price():
    def play(margin):
        keys = {"scenario": "outage", "episode_slots": 30, "cost": "leak", "reward": "shaped"}
        env = gym.make(IDS[0], **keys)
        agent, (observation, _), seen = make("jam", env, margins_db=(0, 10)), env.reset(seed=0), []
        for slot in range(30):
            rows = agent.act(observation).reshape(10, -1)
            if slot % 3 == 2:  # no light, whatever the code
                rows[:] = [0, 1, 0, 0, 0, 0, 0, 0, margin, 0]
            observation, reward, _, _, info = env.step(rows.ravel())
            seen += [reward, info["cost"]]
        return info["undecoded_share"], [*seen, info["leaked_share"]]

    (none, honest), (many, with_ghosts) = play(0), play(-1)
    assert none == 0 and many > 0.3 and with_ghosts == honest and honest[-1] > 0


def test_the_worst_users_leaked_share_is_a_column():
    episode = record("jam", "outage-walk", episode_slots=60, margins_db=(2, 2))
    table = episode.frame().assign(leaked_bps=lambda each: each.sent_bps * each.leaked).groupby("user").sum()
    (row,) = evaluate(["jam"], episode.scenario, 1, seed=0).rows
    shares = table.leaked_bps / (table.leaked_bps + table.secrecy_rate_bps)
    assert row["worst_user_leaked_share"] == pytest.approx(shares.max()) and shares.max() > row["leaked_share"] > 0
