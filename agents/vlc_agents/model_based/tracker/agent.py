"""`tracker`: `planner`'s prices, with precoders and a schedule for the channel as it may be now."""

from typing import Any

import numpy as np

from vlc_agents.interface import agent_rng
from vlc_agents.model_based.codes import LeakControl, LeakPrice, expected_rates, margins_db_for
from vlc_agents.model_based.planner.agent import Planner, Problem
from vlc_agents.model_based.planner.newton import ALPHA, PRECODER
from vlc_agents.model_based.tracker.forecast import SAMPLES, Forecast
from vlc_agents.model_based.tracker.joint import EFFORT, FINAL_STEPS, responder
from vlc_agents.model_based.tracker.sampled_cell import SampledCells, aim_jamming, new_evaluation
from vlc_env import Observation, Scenario
from vlc_env.arrays import Bools, Floats

_JAMMING_SPLIT, _QUIET_AMPLITUDE = 0.5, 0.3


class Tracker(Planner):
    """It is `planner` where there is no pose to track, or no precoder to choose."""

    _seed: int | None = None
    # Tuned on the validation seeds of `outage-walk`.
    late_leak_control = LeakControl(usual_price=1.0, target=0.6, stiffness=3.0)
    own_caution = eavesdropper_caution = 1.0  # about its user's rate, and about the eavesdroppers'

    @classmethod
    def chooses_margins(cls, scenario: Scenario) -> bool:
        return (scenario.report_delay_slots > 0 and scenario.has_floor_plan) or super().chooses_margins(scenario)

    def reset(self, seed: int | None = None) -> None:
        self._seed = seed
        super().reset(seed)

    def forget(self) -> None:
        super().forget()
        scenario = self.scenario
        size = self._format.cell_aps
        if "position" in self._format.rows["full"]:
            self._forecast = Forecast(scenario, agent_rng(self._seed))
            self._found = new_evaluation(scenario.n_users + 1, size, SAMPLES)
            self._weight_by_ap = np.ones((scenario.n_users, scenario.n_aps))  # with the next, the last choices
            self._alpha = np.ones(scenario.n_users)
            self._leak_price = LeakPrice(scenario, self.late_leak_control)

    def _problem(self, view: Observation) -> Problem | None:
        if view.channel is None or view.positions_m is None:
            return super()._problem(view)
        cells = self._sampled_cells(view)
        if self.scenario.agent_chooses_margins:
            cells = cells._replace(commits=True, leak_price=self._leak_price.update(view))
            if self.precodes_for_code:
                cells = cells._replace(own_caution=self.own_caution, eavesdropper_caution=self.eavesdropper_caution)
        own_aps = np.arange(len(view.channel))[:, None], view.candidates
        last_choices = np.column_stack([self._weight_by_ap[own_aps], self._alpha])
        respond, outcome = responder(cells, view.conflicts, last_choices, self._found)
        starts = self._fresh_starts(cells)
        able = cells.sizes > 0
        respond(able, np.zeros_like(able), starts.copy(), FINAL_STEPS)
        self._weight_by_ap[own_aps] = outcome.choices[:, PRECODER]
        self._alpha = outcome.choices[:, ALPHA].copy()
        alone_bps = outcome.nats * self._bps_per_nat
        achievable = outcome.utility.clip(0) * self._rate_share
        return Problem(cells, able, starts, outcome, alone_bps, achievable, (respond, outcome), EFFORT)

    def _commit(self, problem: Problem, view: Observation, scheduled: Bools, outcome: Any) -> Floats | None:
        if view.positions_m is None:
            return super()._commit(problem, view, scheduled, outcome)
        if not problem.cells.commits:
            return None
        self._leak_price.note(scheduled, outcome.codes)
        alpha = outcome.choices[:, ALPHA]
        precoders = outcome.choices[:, PRECODER]
        return margins_db_for(outcome.codes, expected_rates(self.scenario, view, scheduled, alpha, precoders))

    def _sampled_cells(self, view: Observation) -> SampledCells:
        """The slot's problem, with each user's own service as its utility."""
        assert view.channel is not None
        gains = self._forecast.sample(view)
        size = view.channel.shape[1]
        leaks = np.empty((*gains.shape[:2], SAMPLES))
        audible = np.empty(gains.shape[:2], bool)
        cells = SampledCells(gains, leaks, audible, view.cell_size, *self._service_as_utility(view))
        aim_jamming(cells, view.channel / self.scenario.noise_gain, np.empty((size, size)), np.empty(SAMPLES))
        return cells

    def _fresh_starts(self, cells: SampledCells) -> Floats:
        """Choices to climb from, (starts, users, cell APs + 1): the least overheard APs, jamming, a quiet one."""
        users = np.arange(len(cells.sizes))
        powers = np.square(cells.gains).mean(axis=-1)
        own = powers[users, users]
        overheard = powers.sum(axis=1) - own
        privacy = own / (overheard + 1)
        starts = np.ones((3, len(users), own.shape[1] + 1))
        private, jamming, quiet = starts
        private[:, PRECODER] = privacy >= np.minimum(privacy.max(axis=1, keepdims=True), 100)
        jamming[:, ALPHA] = _JAMMING_SPLIT
        quiet[:, PRECODER] = _QUIET_AMPLITUDE * (own / (own.max(axis=1, keepdims=True) + 1e-30)) ** 2
        return starts
