"""Each feature and each choice against its formula, in plain NumPy on the decoded observation of the raw id."""

import gymnasium as gym
import numpy as np
import pytest

from support import BANDWIDTH, FEATURES, IDS
from vlc_agents import Policy
from vlc_env import decode_observation
from vlc_env.features.batch import FeatureBatch
from vlc_experiments import record


def progress_columns(view, scenario):
    theta, slot, slots = view.qos_exponent, int(view.slot), scenario.episode_slots
    typical, need = -np.expm1(-theta * 5 * BANDWIDTH), -np.expm1(-theta * view.effective_bandwidth_bps)
    unserved = (slot * np.exp(-theta * view.esr_bps) + 2) / (slot + 2)
    columns = {
        "time": slot / slots,
        "near_end": (slots - slot) ** -0.5,
        "unblocked": view.unblocked,
        "conflict_count": np.log1p(view.conflicts.sum(axis=1)),
        "esr_efficiency": typical / (theta * 5 * BANDWIDTH),
        "service_so_far": -np.log(unserved) / 2,
        "marginal_esr": np.log1p(typical / (theta * 5 * BANDWIDTH) / unserved),
        "hidden_eavesdroppers": np.log1p(scenario.hidden_eavesdroppers) / 2,
        "interference": scenario.leftover_interference,
        "delay_guarantee": scenario.guarantee == "delay",
    }
    if scenario.guarantee == "delay":
        spent = view.allowance_spent.clip(max=1)
        lag = (view.oldest_age_slots + 1) / scenario.delay_bound_slots * (2 + 1.7 * spent)
        columns["backlog"] = np.log1p(view.backlog_bits / (0.01 * view.effective_bandwidth_bps))
        columns |= {"allowance_spent": 2 * spent, "at_delay_bound": view.oldest_age_slots >= scenario.delay_bound_slots}
    else:
        lag = (1 - view.progress).clip(0) / (1 - slot / slots)
        columns |= {"relative_need": np.sqrt(need / typical), "progress": view.progress.clip(max=1)}
        columns["service_owed"] = view.progress < 1
    return columns | {"lag": lag.clip(max=1.5), "pressure": lag.clip(max=2.5) ** 2 / 2}


def loudest(heard):
    powers = (heard**2).sum(axis=1)
    return [other for other in np.argsort(-powers, kind="stable")[:4] if powers[other] > 0.01]


def cell_columns(h, heard):
    norm, listed = np.linalg.norm, loudest(heard)
    columns, rest, directions = {}, h.copy(), []
    for rank, e in enumerate(heard[listed]):
        new, cos = e.copy(), e @ h / (norm(e) * (norm(h) + 1e-9))
        for direction in directions:
            new -= (new @ direction) * direction
        directions.append(new / np.sqrt(new @ new + 1))
        rest -= (rest @ directions[-1]) * directions[-1]
        own = {"gain": np.log1p(norm(e)) / 2, "alignment": 2 * cos - 1, "new_gain": np.log1p(norm(new)) / 2}
        own["orthogonal_gain"] = np.log1p(norm(e) * np.sqrt(max(1 - cos**2, 0))) / 2
        own["nulling_cost"] = np.log((1 + norm(rest)) / (1 + norm(h)))
        columns |= {f"eavesdropper_{rank}_{name}": value for name, value in own.items()}
    fifth_and_on = np.sort((heard**2).sum(axis=1))[:-4].sum()
    return columns | {
        "total_gain": np.log1p(h.sum()) / 2 - 2,
        "cell_size": len(h) / 2 - 2,
        "private_gain": np.log1p((h / (1 + heard.max(axis=0) ** 2 / 9)).sum()) / 2 - 1.5,
        "gain_after_nulling": np.log1p(norm(rest)) / 2 - 1.5,
        "other_eavesdroppers": np.log1p(fifth_and_on) / 2,
        "single_ap": len(h) == 1,
    }


def rival_columns(conflicts, benefit, pressure):
    nearby, presence = benefit + conflicts @ benefit + 0.01, (3 * benefit).clip(max=1)
    return {
        "rival_count": conflicts @ presence / 2,
        "largest_rival_benefit": np.log1p(2 * (conflicts * benefit).max(axis=1)),
        "rivals_expected_benefit": np.log1p(2 * conflicts @ (benefit**2 / nearby)),
        "largest_rival_pressure": (conflicts * presence * pressure).max(axis=1),
        "total_rival_pressure": conflicts @ (presence * pressure) / 2,
        "largest_rival_share": 2 * (conflicts * benefit / nearby).max(axis=1),
        "benefit": np.log1p(2 * benefit),
        "benefit_share": 3 * benefit / nearby - 1,
        "total_rival_benefit": np.log1p(2 * (nearby - benefit)),
    }


def candidate_columns(user, own, heard, benefit, pressure):
    columns = {}
    for rank, ap in enumerate(ap for ap in np.argsort(-own[user], kind="stable")[:6] if own[user, ap] > 0):
        gains, rival = heard[user, :, ap], heard[user, :, ap].argmax()
        loud, shared = gains**2 / (gains**2 + 100), heard[user, rival] @ heard[user, rival]
        found = {
            "gain": np.log1p(own[user, ap]) / 3,
            "rival_gain": np.log1p(gains.max()) / 3,
            "listener_count": loud.sum(),
        }
        found["benefit_over_rival"] = loud[rival] * np.log((0.1 + benefit[user]) / (0.1 + benefit[rival]))
        found["rival_pressure"] = loud[rival] * pressure[rival]
        found["rival_overlap"] = 2 * loud[rival] * min(shared / (own[rival] @ own[rival] + 1), 1)
        found["rival_dependence"] = 2 * loud[rival] * gains.max() ** 2 / (shared + 1)
        columns |= {f"candidate_{rank}_{name}": value for name, value in found.items()}
    return columns


@pytest.mark.parametrize("scenario", ["paper", "hall", "crowd", "walk"])
def test_every_feature_follows_its_formula(scenario):
    keys = {"scenario": scenario, "guarantee": "delay" if scenario == "hall" else "esr"}  # test_promises has the third
    env, raw = gym.make(FEATURES, **keys).unwrapped, gym.make(IDS[0], **keys).unwrapped
    room, names, bridge = raw.scenario, env.feature_names, FeatureBatch(raw.scenario, 1)
    features, observation = env.reset(seed=1)[0], raw.reset(seed=1)[0]
    env.action_space.seed(0)
    for _ in range(16):
        bridge.describe(observation)
        features = env.step(choices := env.action_space.sample())[0]
        observation = raw.step(bridge.actions_for(choices[None])[0])[0]
    view, expected = decode_observation(observation, room), np.zeros((room.n_users, len(names)))
    own, heard = view.channel / room.noise_gain, view.eavesdroppers / room.noise_gain

    def put(users, columns):
        for name, values in columns.items():
            expected[users, names.index(name)] = values

    put(slice(None), progress := progress_columns(view, room))
    for user, size in enumerate(view.cell_size):
        put(user, cell_columns(own[user, :size], heard[user, :, :size]))
    benefit = (2 * expected[:, names.index("gain_after_nulling")] + 3) / 5 * np.expm1(progress["marginal_esr"])
    put(slice(None), rival_columns(view.conflicts, benefit, progress["pressure"]))
    for user in range(room.n_users) if room.cell_formation == "agent" else ():
        put(user, candidate_columns(user, own, heard, benefit, progress["pressure"]))
    np.testing.assert_allclose(features.reshape(expected.shape), expected, rtol=1e-4, atol=1e-4)


def test_choices_give_the_regularised_zero_forcing_precoder_and_the_margins():
    choices = np.random.default_rng(0).uniform(-1, 1, (10, 10)).astype(np.float32)
    episode = record(Policy(lambda _: choices.ravel(), FEATURES), "outage", episode_slots=1, hidden_eavesdroppers=0)
    gains = episode.gains[0] / episode.scenario.noise_gain
    for user in np.flatnonzero(episode.receiver_rate_bps[0]):
        _, split, scale, others, *nulls, below, above = choices[user].astype(float)
        h, heard = gains[user, episode.cells[0, user]], np.delete(gains[:, episode.cells[0, user]], user, axis=0)
        powers, listed = (heard**2).sum(axis=1), loudest(heard)
        weights = np.full(9, np.exp(2 * others) / (1 + powers.sum() - powers[listed].sum()))
        weights[listed] = np.exp(3 * np.array(nulls[: len(listed)]) + 2) / powers[listed]
        w = np.linalg.solve(np.diag(target := h / h.max() + 0.02) + heard.T * weights @ heard, target)
        w *= min(1 / np.abs(w).max(), np.exp(1.5 * scale + 2))
        assert episode.precoders[0, user, episode.cells[0, user]] == pytest.approx(w, abs=1e-4)
        assert episode.alpha[0, user] == pytest.approx((np.tanh(split + 1.2) + 1) / 2)
        found_db = (episode.redundancy_rate_bps - episode.overheard_rate_bps)[0, user] / (BANDWIDTH / 20 * np.log2(10))
        assert found_db == pytest.approx(12 * np.exp(0.6 * above), rel=1e-5)
        if episode.codeword_rate_bps[0, user] > 0:
            found_db = (episode.receiver_rate_bps - episode.codeword_rate_bps)[0, user] / (BANDWIDTH / 20 * np.log2(10))
            assert found_db == pytest.approx(np.exp(below), rel=1e-5)
