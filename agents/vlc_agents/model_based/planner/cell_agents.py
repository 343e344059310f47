"""`strongest` and `cell-planner`: `planner`'s prices and precoders, on cells that the agent forms."""

import numpy as np

from vlc_agents.model_based.independent_sets import heaviest_set
from vlc_agents.model_based.planner.agent import Planner
from vlc_agents.model_based.planner.cell import Cells
from vlc_agents.model_based.planner.newton import ALPHA, PRECODER
from vlc_agents.model_based.planner.sharing import Sharing, fit_precoders, new_sharing, outcome_of, search
from vlc_env import Observation, Scenario, pack_action
from vlc_env.arrays import Floats, Floats32, Ints
from vlc_env.physics.queues import services

_PASSES = 2


class Strongest(Planner):
    """Each AP goes to the user that hears it best, unless it is in the cell of one whose guarantee is in danger."""

    @classmethod
    def chooses_margins(cls, scenario: Scenario) -> bool:
        return False

    def act(self, observation: Floats32) -> Floats32:
        view = self._format.decode(observation)
        assert view.candidates is not None
        alone_bps = self._precoders.plan(view).rate_bps
        rates_bps = alone_bps * self._rate_share
        achievable = services(view.qos_exponent, rates_bps)
        # Users can now be served beside most of their rivals, so the prices are found on the rest.
        shared = (
            (view.candidates[:, None, :, None] == view.candidates[None, :, None])
            & (view.candidates >= 0)[:, None, :, None]
        ).sum(axis=(2, 3))
        nested = view.conflicts & (shared >= np.minimum.outer(view.cell_size, view.cell_size))
        worth = self._worth(view._replace(conflicts=nested), achievable, rates_bps)
        cells = self._cells(view)
        self._price(cells, worth)
        sharing = self.share(cells, view, worth.for_esr, worth.for_guarantee)
        choices, nats = outcome_of(sharing)
        self._update_rate_share(nats > 0, nats, alone_bps)
        sending = sharing.held & (nats > 0)[:, None]
        return pack_action(np.zeros(len(nats)), choices[:, ALPHA], choices[:, PRECODER], sending.astype(float))

    def share(self, cells: Cells, view: Observation, usual: Floats, urgent: Floats) -> Sharing:
        """`usual` is what each user's lone rate is worth to the ESR, and `urgent` to its guarantee."""
        first = heaviest_set(urgent * (urgent > usual.mean()), view.conflicts)
        sharing = new_sharing(cells, view.candidates, self._by_strength(view, first))  # type: ignore[arg-type]
        fit_precoders(cells, sharing, np.argsort(-usual - urgent, kind="stable"), self._scratch)
        return sharing

    def _by_strength(self, view: Observation, first: Floats) -> Ints:
        """Who gets each AP, if the `first` users get all of theirs."""
        assert view.channel is not None and view.candidates is not None
        # The first row is nobody, and the last column padding.
        bids = np.zeros((len(first) + 1, self.scenario.n_aps + 1))
        np.put_along_axis(bids[1:], view.candidates, np.where(first[:, None], np.inf, view.channel), axis=1)
        return bids[:, :-1].argmax(axis=0) - 1


class CellPlanner(Strongest):
    """Starts from the best schedule of whole cells, with the other APs by strength, and searches from there."""

    def share(self, cells: Cells, view: Observation, usual: Floats, urgent: Floats) -> Sharing:
        first = heaviest_set(usual + urgent, view.conflicts)
        sharing = new_sharing(cells, view.candidates, self._by_strength(view, first))  # type: ignore[arg-type]
        search(cells, sharing, np.argsort(-usual - urgent, kind="stable"), _PASSES, self._scratch)
        return sharing
