import itertools

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support import network
from vlc_agents.model_based import independent_sets
from vlc_agents.model_based.independent_sets import greedy_set, heaviest_set


def random_graph(rng, users, density):
    upper = np.triu(rng.random((users, users)) < density, 1)
    return upper | upper.T


def test_greedy_takes_the_heaviest_even_where_its_neighbours_weigh_more_together():
    path, weights = nx.to_numpy_array(nx.path_graph(3), dtype=bool), np.array([2.0, 3.0, 2.0])
    assert greedy_set(weights, path).tolist() == [False, True, False]
    assert heaviest_set(weights, path).tolist() == [True, False, True]


@given(st.integers(0, 2**32))
def test_the_exact_set_matches_brute_force(seed):
    rng = np.random.default_rng(seed)
    conflicts, weights = random_graph(rng, 11, rng.uniform(0.1, 0.6)), rng.uniform(-0.2, 1, 11)
    subsets = np.array(list(itertools.product([0, 1], repeat=11)))
    chosen = heaviest_set(weights, conflicts)
    assert not conflicts[chosen][:, chosen].any()
    assert weights @ chosen == pytest.approx(
        (subsets[((subsets @ conflicts) * subsets).sum(axis=1) == 0] @ weights).max()
    )


@pytest.mark.filterwarnings("error")
def test_a_hundred_users_are_solved_exactly():
    conflicts = network(n_users=100, room_m=(50, 50, 2.5), ap_grid=(25, 25), wall_patch_m=(0.5, 0.5)).conflicts
    weights, graph, best = np.random.default_rng(0).integers(1, 1000, 100), nx.from_numpy_array(conflicts), 0
    for users in nx.connected_components(graph):
        complement = nx.complement(graph.subgraph(users))
        nx.set_node_attributes(complement, dict(enumerate(weights.tolist())), "weight")
        best += nx.max_weight_clique(complement)[1]
    assert weights @ heaviest_set(weights.astype(float), conflicts) == best


def test_beyond_its_reach_it_warns_and_is_no_worse_than_greedy(monkeypatch):
    monkeypatch.setattr(independent_sets, "BRANCH_LIMIT", 50)
    rng = np.random.default_rng(0)
    conflicts, weights = random_graph(rng, 100, 0.1), rng.random(100)
    with pytest.warns(RuntimeWarning, match="too large"):
        chosen = heaviest_set(weights, conflicts)
    assert not conflicts[chosen][:, chosen].any() and weights @ chosen >= weights @ greedy_set(weights, conflicts)
