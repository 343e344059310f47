"""The linear program of one connected group of users.

A variable is the number of slots of one kind that go to one user. Each clique of the conflict graph shares
the slots of a kind. With one kind for each slot and whole numbers, the solutions are exactly the schedules.
"""

from typing import Any

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.special import logsumexp

from vlc_env.arrays import Bools, Floats, Ints
from vlc_env.physics.queues import services

_NODE_LIMIT = 500
INFEASIBLE = 2  # SciPy's status


class Program:
    """`rates_bps` is (slots, users), `conflicts` (slots, users, users), and `needs_bps` the least ESR allowed.

    A user's `share` is the part of its whole possible service that it gets. Its ESR is convex in that share.
    """

    def __init__(
        self, rates_bps: Floats, conflicts: Bools, theta: Floats, needs_bps: Floats, merge_slots: bool
    ) -> None:
        self.slots, self.users = rates_bps.shape
        offers = services(theta, rates_bps)
        self._theta = theta
        self._total = np.maximum(offers.sum(axis=0), 1e-300)
        self._log_floor = logsumexp(-theta * rates_bps, axis=0)
        # How much service each user may miss, formed so that nothing cancels at large theta R.
        spare = np.where(
            theta * needs_bps > 1,
            self.slots * np.exp(-theta * needs_bps) - np.exp(self._log_floor),
            offers.sum(axis=0) - self.slots * services(theta, needs_bps),
        )
        self.least_share = np.where(
            self.esr_bps(np.ones(self.users)) >= needs_bps, 1 - spare.clip(0) / self._total, 2.0
        )
        self.next_to_full = 1 - np.where(offers > 0, offers / self._total, 1.0).min(axis=0)

        kinds = np.arange(self.slots)
        counts = np.ones(self.slots, np.int64)
        if merge_slots:
            signature = np.column_stack([rates_bps, conflicts.reshape(self.slots, -1)])
            _, kinds, counts = np.unique(signature, axis=0, return_index=True, return_counts=True)
        self.kind_of, self.user_of = np.nonzero(offers[kinds] > 0)
        self._capacity = counts[self.kind_of].astype(float)
        self._shares = self._by_user(offers[kinds][self.kind_of, self.user_of] / self._total[self.user_of])
        self._fixed = [self._cliques(conflicts[kinds], counts), self._whole_slots(offers)]

    def _by_user(self, values: Floats) -> Any:
        return sparse.csr_array((values, (self.user_of, np.arange(len(values)))), shape=(self.users, len(values)))

    def _cliques(self, conflicts: Bools, counts: Ints) -> LinearConstraint:
        variable = np.full((len(counts), self.users), -1)
        variable[self.kind_of, self.user_of] = np.arange(len(self.kind_of))
        cliques_of: dict[bytes, list[list[int]]] = {}
        rows: list[int] = []
        columns: list[int] = []
        limits: list[float] = []
        for kind, graph in enumerate(conflicts):
            if graph.tobytes() not in cliques_of:
                cliques_of[graph.tobytes()] = list(nx.find_cliques(nx.from_numpy_array(graph)))
            for clique in cliques_of[graph.tobytes()]:
                members = [index for index in variable[kind, clique].tolist() if index >= 0]
                if len(members) > 1:
                    rows += [len(limits)] * len(members)
                    columns += members
                    limits.append(counts[kind])
        matrix = sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(len(limits), len(self.kind_of)))
        return LinearConstraint(matrix, -np.inf, limits)

    def _whole_slots(self, offers: Floats) -> LinearConstraint:
        """A guarantee takes a whole number of slots, even if a sliver of the best one would carry the service."""
        best_first = np.sort(offers, axis=0)[::-1].cumsum(axis=0) / self._total
        fewest = (best_first < self.least_share - 1e-9).sum(axis=0) + 1
        return LinearConstraint(self._by_user(np.ones(len(self.user_of))), fewest, np.inf)

    def esr_bps(self, shares: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            log_missed = np.log(np.maximum(1 - shares, 0) * self._total)
        return (np.log(self.slots) - np.logaddexp(self._log_floor, log_missed)) / self._theta

    def maximise(self, slopes: Floats, low: Floats, high: Floats, whole: bool) -> tuple[int, Floats, Floats]:
        """Maximise slopes'shares with the shares in [low, high]. Returns the status, the variables and the shares."""
        # Rows and costs are scaled to about 1 a slot, since the solver's tolerances are absolute.
        costs = -(slopes @ self._shares)
        result = milp(
            costs / max(np.abs(costs).max(), 1e-300),
            constraints=[
                *self._fixed,
                LinearConstraint(self._shares * self.slots, low * self.slots, high * self.slots),
            ],
            bounds=Bounds(0, self._capacity),
            integrality=np.full(len(costs), int(whole)),
            options={"mip_rel_gap": 2e-3, "node_limit": _NODE_LIMIT} if whole else {"presolve": False},
        )
        if (
            result.status == INFEASIBLE and "infeasible" not in result.message.lower()
        ):  # a model error has that status too
            raise RuntimeError(f"HiGHS could not take the program: {result.message}")
        if result.x is None:
            return result.status, np.empty(0), np.empty(0)
        return result.status, result.x, np.clip(self._shares @ result.x, low, high)
