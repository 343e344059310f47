"""`planner`: prices each user's service as `esr` does, and then allows for what `esr` ignores."""

import math
from typing import Any, ClassVar

import numpy as np

from vlc_agents.model_based.codes import CODE, LeakControl, LeakPrice, expected_rates, margins_db_for, sent_nats
from vlc_agents.model_based.esr import ServicePrices
from vlc_agents.model_based.independent_sets import heaviest_set
from vlc_agents.model_based.planner.cell import Cells, choose_codes, new_scratch
from vlc_agents.model_based.planner.deadlines import deadline_prices
from vlc_agents.model_based.planner.joint import find_leaks, plan_alone, plan_together
from vlc_agents.model_based.planner.listeners import UnseenListeners
from vlc_agents.model_based.planner.newton import ALPHA, LEAST_ALPHA, PRECODER
from vlc_agents.model_based.precoders import Plan
from vlc_agents.model_based.scheduler import Scheduler
from vlc_env import Observation, Scenario, pack_action
from vlc_env.arrays import Bools, Floats, Floats32
from vlc_env.physics.queues import services
from vlc_env.spaces.action import schedule_priorities, with_margins

_MEMORY_SLOTS = 40
_JAMMING_SPLIT = 0.3
_PACE_WHEN_EXPOSED = 0.5  # rates are partly luck there, and prices should not chase it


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
        scenario, users = self.scenario, self.scenario.n_users
        self._on_delay, self._bps_per_nat = scenario.guarantee == "delay", scenario.bandwidth_hz / math.log(4)
        pace = _PACE_WHEN_EXPOSED if scenario.hidden_eavesdroppers else 1.0
        self._prices = ServicePrices(scenario, not self._on_delay, pace)
        self._unseen = UnseenListeners(scenario)
        self._scratch = new_scratch(users + self._unseen.shares.shape[1], self._format.cell_aps)
        self._last_choices = np.ones((2, users, self._format.cell_aps + 1))  # when blocked, and when not
        self._rate_share = np.ones(users)  # the share of its lone rate that a user has kept under interference
        self._usable = np.full(users, 0.5)
        self._leak_price = LeakPrice(scenario, self.leak_control)

    def choose(self, view: Observation, rates_bps: Floats) -> Bools:
        achievable = services(view.qos_exponent, rates_bps)
        prices, bonus, enough_bps = self._prices_and_bonuses(view, achievable, rates_bps)
        self.weights = prices * achievable + bonus * np.minimum(rates_bps / enough_bps, 1)
        return heaviest_set(self.weights, view.conflicts)

    def _prices_and_bonuses(
        self, view: Observation, achievable: Floats, rates_bps: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """The price of service; and a bonus, which a user earns in full from a rate of `enough_bps`."""
        prices, urgency = self._prices.update(view, achievable)
        if not self._on_delay:
            return prices, (prices * achievable).sum() * urgency, np.maximum(rates_bps, 1.0)
        full_queue_bps = view.effective_bandwidth_bps * max(self.scenario.delay_bound_slots, 1)
        self._usable += (np.minimum(rates_bps / full_queue_bps, 1) - self._usable) / _MEMORY_SLOTS
        urgency, enough_bps = deadline_prices(view, self.scenario, self._usable + 0.01)
        return prices, urgency * max((prices * achievable).mean(), 1.0), enough_bps

    def act(self, observation: Floats32) -> Floats32:
        view, scenario = self._format.decode(observation), self.scenario
        if view.channel is None or not (scenario.leftover_interference or scenario.hidden_eavesdroppers):
            return self._with_no_margins(super().act(observation))
        plan, users = self._precoders.plan(view), np.arange(scenario.n_users)
        cells, starts, able = self._cells(view), self._starts(view, plan), plan.rate_bps > 0
        if commits := scenario.agent_chooses_margins and scenario.hidden_eavesdroppers > 0:
            cells = cells._replace(commits=self.precodes_for_code, leak_price=self._leak_price.update(view))
        choices, rates_bps = self._last_choices[view.unblocked.astype(int), users], plan.rate_bps
        achievable = services(view.qos_exponent, rates_bps * self._rate_share)
        if scenario.hidden_eavesdroppers:
            tried = starts[: 1 if scenario.leftover_interference else None].copy()  # there it is only an estimate
            alone = plan_alone(cells, able, view.conflicts, choices.copy(), tried, self._scratch)
            achievable, rates_bps = alone.utility.clip(0) * self._rate_share, alone.nats * self._bps_per_nat
            starts[0] = alone.choices
            if commits:
                codes, values, _ = self._codes(cells, view, np.zeros_like(able), alone.choices)
                achievable, rates_bps = values.clip(0) * self._rate_share, self._secret_rates_bps(codes)
        prices, bonus, enough_bps = self._prices_and_bonuses(view, achievable, rates_bps * self._rate_share)
        weights = prices * achievable + bonus * np.minimum(rates_bps * self._rate_share / enough_bps, 1)
        scheduled = heaviest_set(weights, view.conflicts)
        if scenario.leftover_interference:
            self._price(cells, prices, bonus, enough_bps, weights)
            scheduled, outcome = plan_together(cells, able, view.conflicts, scheduled, choices, starts, self._scratch)
            self._update_rate_share(scheduled, outcome.nats, rates_bps)
        choices = outcome.choices if scenario.leftover_interference else alone.choices
        self._last_choices[view.unblocked.astype(int), users] = choices
        decision = schedule_priorities(scheduled), choices[:, ALPHA], choices[:, PRECODER]
        if not commits:
            return self._with_no_margins(pack_action(*decision))
        codes, _, expected = self._codes(cells, view, scheduled, choices)
        self._leak_price.note(scheduled, codes)
        return pack_action(*decision, margins_db=margins_db_for(codes, expected))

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
        codes, values = np.empty((len(choices), len(CODE))), np.empty(len(choices))
        choose_codes(cells, choices, expected, self._scratch, codes, values)
        return codes, values, expected

    def _secret_rates_bps(self, codes: Floats) -> Floats:
        return sent_nats(codes) * (1 - codes[:, CODE.failure_chance]) * self._bps_per_nat

    def _price(self, cells: Any, prices: Floats, bonus: Floats, enough_bps: Floats, weights: Floats) -> None:
        cells.utility_scale[:] = np.column_stack([prices, bonus]) / (weights.max() or 1.0)
        cells.steepness[:, 1] = 1.5 * self._bps_per_nat / enough_bps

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
        best_alone[:, PRECODER], best_alone[:, ALPHA] = plan.precoders, np.maximum(plan.alpha, LEAST_ALPHA)
        strongest = view.channel.max(axis=1, keepdims=True)
        quiet[:, PRECODER] = 0.3 * (view.channel / np.where(strongest > 0, strongest, 1.0)) ** 4
        jamming[:, ALPHA] = _JAMMING_SPLIT
        guess[:] = np.random.default_rng(int(view.slot)).uniform(-0.5, 1.5, guess.shape).clip(-1, 1)
        guess[:, ALPHA] = guess[:, ALPHA].clip(0.2)
        return starts
