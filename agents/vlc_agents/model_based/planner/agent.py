"""`planner`: prices each user's service as `esr` does, and then allows for what `esr` ignores."""

import math
from typing import Any, ClassVar, NamedTuple

import numpy as np

from vlc_agents.model_based.codes import CODE, LeakControl, LeakPrice, expected_rates, margins_db_for, sent_nats
from vlc_agents.model_based.esr import ServicePrices
from vlc_agents.model_based.independent_sets import heaviest_set
from vlc_agents.model_based.joint_search import Effort, Respond, plan_together
from vlc_agents.model_based.planner.cell import Cells, choose_codes, new_scratch
from vlc_agents.model_based.planner.deadlines import deadline_prices
from vlc_agents.model_based.planner.joint import EFFORT, EFFORT_WHEN_EXPOSED, FINAL_STEPS, find_leaks, responder
from vlc_agents.model_based.planner.listeners import UnseenListeners
from vlc_agents.model_based.planner.newton import ALPHA, LEAST_ALPHA, PRECODER
from vlc_agents.model_based.planner.promises import PromisePrices
from vlc_agents.model_based.precoders import Plan
from vlc_agents.model_based.scheduler import Scheduler
from vlc_env import Observation, Scenario, pack_action
from vlc_env.arrays import Bools, Floats, Floats32
from vlc_env.physics.queues import services
from vlc_env.spaces.action import schedule_priorities, with_margins

_MEMORY_SLOTS = 40
_USUAL_WAIT_SLOTS = 10
_JAMMING_SPLIT = 0.3
_PACE_WHEN_EXPOSED = 0.5  # rates are partly luck there, and prices should not chase it


class Worth(NamedTuple):
    """What a slot is worth to each user."""

    prices: Floats  # of its service
    bonus: Floats  # for its guarantee
    enough_bps: Floats  # the rate from which it earns the bonus in full
    for_esr: Floats  # what its rate earns at that price
    for_guarantee: Floats  # and of that bonus

    @property
    def weights(self) -> Floats:
        return self.for_esr + self.for_guarantee


class Problem(NamedTuple):
    """A slot in which precoders are still to be chosen. `cells` and the outcomes are of the agent's own types."""

    cells: Any
    able: Bools  # who could get a rate
    starts: Floats  # choices to climb from
    alone: Any  # the outcome if no other cell transmitted
    alone_bps: Floats
    achievable: Floats  # the service that each user may expect
    responder: tuple[Respond, Any]
    effort: Effort


class Planner(Scheduler):
    """With neither interference nor unseen listeners, `best_precoder` is already optimal, and it only schedules."""

    options = ()
    leak_control = LeakControl(usual_price=0.5, target=0.88, stiffness=6.0)  # tuned on the validation seeds of `outage`
    precodes_for_code: ClassVar[bool] = True  # or else for Theorem 1's rate, as where no margins are chosen

    @classmethod
    def chooses_margins(cls, scenario: Scenario) -> bool:
        """It has a model of hidden listeners, and none of late or blurred reports."""
        return not (scenario.report_delay_slots or scenario.eavesdropper_error)

    def forget(self) -> None:
        scenario = self.scenario
        users = self.scenario.n_users
        self._on_delay = scenario.guarantee == "delay"
        self._commits = scenario.agent_chooses_margins and scenario.hidden_eavesdroppers > 0
        self._bps_per_nat = scenario.bandwidth_hz / math.log(4)
        pace = _PACE_WHEN_EXPOSED if scenario.hidden_eavesdroppers else 1.0
        self._prices = ServicePrices(scenario, not self._on_delay, pace)
        self._promises = PromisePrices(scenario) if scenario.guarantee == "statistical" else None
        self._unseen = UnseenListeners(scenario)
        self._scratch = new_scratch(users + self._unseen.shares.shape[1], self._format.cell_aps)
        self._last_choices = np.ones((2, users, self._format.cell_aps + 1))  # when blocked, and when not
        self._rate_share = np.ones(users)  # the share of its lone rate that a user has kept under interference
        self._usable = np.full(users, 0.5)
        self._leak_price = LeakPrice(scenario, self.leak_control)

    def choose(self, view: Observation, rates_bps: Floats) -> Bools:
        self.weights = self._worth(view, services(view.qos_exponent, rates_bps), rates_bps).weights
        return heaviest_set(self.weights, view.conflicts)

    def _worth(self, view: Observation, achievable: Floats, rates_bps: Floats) -> Worth:
        """Of this slot to each user, who would get that service and that rate."""
        prices, urgency = self._prices.update(view, achievable)
        for_esr = prices * achievable
        if self._on_delay:
            self._note_usable(view, rates_bps, max(self.scenario.delay_bound_slots, 1))
            urgency, enough_bps = deadline_prices(view, self.scenario, self._usable + 0.01)
            bonus = urgency * max(for_esr.mean(), 1.0)
        else:
            bonus = for_esr.sum() * urgency
            enough_bps = np.maximum(rates_bps, 1.0)
        if self._promises is not None:
            self._note_usable(view, rates_bps, _USUAL_WAIT_SLOTS)
            urgency, clearing_bps = self._promises.update(view, self._usable + 0.01)
            for_promise = for_esr.sum() * urgency * np.minimum(rates_bps / clearing_bps, 1)
            enough_bps = np.where(for_promise > bonus, np.minimum(clearing_bps, enough_bps), enough_bps)
            bonus = bonus + for_promise
        return Worth(prices, bonus, enough_bps, for_esr, bonus * np.minimum(rates_bps / enough_bps, 1))

    def _note_usable(self, view: Observation, rates_bps: Floats, backlog_slots: int) -> None:
        """Follow the share of such a backlog that a slot's rate would clear."""
        cleared = np.minimum(rates_bps / (view.effective_bandwidth_bps * backlog_slots), 1)
        self._usable += (cleared - self._usable) / _MEMORY_SLOTS

    def act(self, observation: Floats32) -> Floats32:
        """Plan each cell alone, price the users, schedule them, and then let the cells answer each other."""
        view = self._format.decode(observation)
        scenario = self.scenario
        problem = self._problem(view)
        if problem is None:
            return self._with_no_margins(super().act(observation))
        worth = self._worth(view, problem.achievable, problem.alone_bps * self._rate_share)
        scheduled = heaviest_set(worth.weights, view.conflicts)
        outcome = problem.alone
        if scenario.leftover_interference:
            self._price(problem.cells, worth)
            scheduled, outcome = plan_together(
                *problem.responder, problem.able, view.conflicts, scheduled, problem.starts, problem.effort
            )
            self._update_rate_share(scheduled, outcome.nats, problem.alone_bps)
        margins_db = self._commit(problem, view, scheduled, outcome)
        alpha = outcome.choices[:, ALPHA]
        precoders = outcome.choices[:, PRECODER]
        action = pack_action(schedule_priorities(scheduled), alpha, precoders, margins_db=margins_db)
        return self._with_no_margins(action) if margins_db is None else action

    def _problem(self, view: Observation) -> Problem | None:
        """The slot with each cell planned alone, or None if there is only the schedule to choose."""
        scenario = self.scenario
        if view.channel is None or not (scenario.leftover_interference or scenario.hidden_eavesdroppers):
            return None
        plan = self._precoders.plan(view)
        cells = self._cells(view)
        starts = self._starts(view, plan)
        able = plan.rate_bps > 0
        choices = self._last_choices[view.unblocked.astype(int), np.arange(scenario.n_users)]
        if self._commits:
            cells = cells._replace(commits=self.precodes_for_code, leak_price=self._leak_price.update(view))
        together = responder(cells, view.conflicts, choices, self._scratch)
        if not scenario.hidden_eavesdroppers:
            achievable = services(view.qos_exponent, plan.rate_bps * self._rate_share)
            return Problem(cells, able, starts, None, plan.rate_bps, achievable, together, EFFORT)

        nobody = np.zeros_like(able)
        tried = starts[:1] if scenario.leftover_interference else starts  # there it is only an estimate
        respond, alone = responder(cells, view.conflicts, choices.copy(), self._scratch)
        respond(able, nobody, tried.copy(), FINAL_STEPS)
        starts[0] = alone.choices
        values = alone.utility
        alone_bps = alone.nats * self._bps_per_nat
        if self._commits:
            codes, values, _ = self._codes(cells, view, nobody, alone.choices)
            alone_bps = self._secret_rates_bps(codes)
        achievable = values.clip(0) * self._rate_share
        return Problem(cells, able, starts, alone, alone_bps, achievable, together, EFFORT_WHEN_EXPOSED)

    def _commit(self, problem: Problem, view: Observation, scheduled: Bools, outcome: Any) -> Floats | None:
        """Remember the decision, and give its margins if it chooses codes."""
        self._last_choices[view.unblocked.astype(int), np.arange(len(scheduled))] = outcome.choices
        if not self._commits:
            return None
        codes, _, expected = self._codes(problem.cells, view, scheduled, outcome.choices)
        self._leak_price.note(scheduled, codes)
        return margins_db_for(codes, expected)

    def _with_no_margins(self, action: Floats32) -> Floats32:
        """Where it knows every channel, it needs none."""
        if not self.scenario.agent_chooses_margins:
            return action
        return with_margins(action.reshape(self.scenario.n_users, -1), np.zeros((self.scenario.n_users, 2)))

    def _codes(
        self, cells: Cells, view: Observation, scheduled: Bools, choices: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Each cell's best code beside the `scheduled` ones, its value, and the expected rates."""
        expected = expected_rates(self.scenario, view, scheduled, choices[:, ALPHA], choices[:, PRECODER])
        codes = np.empty((len(choices), len(CODE)))
        values = np.empty(len(choices))
        choose_codes(cells, choices, expected, self._scratch, codes, values)
        return codes, values, expected

    def _secret_rates_bps(self, codes: Floats) -> Floats:
        return sent_nats(codes) * (1 - codes[:, CODE.failure_chance]) * self._bps_per_nat

    def _price(self, cells: Any, worth: Worth) -> None:
        cells.utility_scale[:] = np.column_stack([worth.prices, worth.bonus]) / (worth.weights.max() or 1.0)
        cells.steepness[:, 1] = 1.5 * self._bps_per_nat / worth.enough_bps

    def _update_rate_share(self, scheduled: Bools, nats: Floats, alone_bps: Floats) -> None:
        share = np.minimum(nats * self._bps_per_nat / np.maximum(alone_bps, 1.0), 1)
        self._rate_share += (
            scheduled * (share - self._rate_share) * np.minimum(alone_bps / self._bps_per_nat, 4) / _MEMORY_SLOTS
        )

    def _cells(self, view: Observation) -> Cells:
        """The slot's problem, with each user's own service as its utility."""
        assert view.channel is not None and view.eavesdroppers is not None
        self._unseen.update(view)
        users, cell_aps = view.channel.shape
        gains = np.concatenate([view.eavesdroppers / self.scenario.noise_gain, self._unseen.gains], axis=1)
        gains[range(users), range(users)] = view.channel / self.scenario.noise_gain
        utility, steepness = self._service_as_utility(view)
        unseen = self._unseen.shares, self.scenario.hidden_eavesdroppers
        cells = Cells(
            gains, gains.swapaxes(1, 2).copy(), np.empty(gains.shape[:2]), view.cell_size, *unseen, utility, steepness
        )
        find_leaks(cells, np.empty((cell_aps, cell_aps)))
        return cells

    def _service_as_utility(self, view: Observation) -> tuple[Floats, Floats]:
        """`Cells.utility_scale` and `steepness`. The first term is a user's service, and the second its bonus."""
        return np.tile([1.0, 0.0], (len(view.qos_exponent), 1)), np.outer(view.qos_exponent * self._bps_per_nat, [1, 1])

    def _starts(self, view: Observation, plan: Plan) -> Floats:
        """Choices to climb from, (starts, users, cell APs + 1): the best alone, a quiet one, heavy jamming, a guess."""
        assert view.channel is not None
        starts = np.ones((4, len(plan.alpha), self._format.cell_aps + 1))
        best_alone, quiet, jamming, guess = starts
        best_alone[:, PRECODER] = plan.precoders
        best_alone[:, ALPHA] = np.maximum(plan.alpha, LEAST_ALPHA)
        strongest = view.channel.max(axis=1, keepdims=True)
        quiet[:, PRECODER] = 0.3 * (view.channel / np.where(strongest > 0, strongest, 1.0)) ** 4
        jamming[:, ALPHA] = _JAMMING_SPLIT
        guess[:] = np.random.default_rng(int(view.slot)).uniform(-0.5, 1.5, guess.shape).clip(-1, 1)
        guess[:, ALPHA] = guess[:, ALPHA].clip(0.2)
        return starts
