"""Plays a generalist policy."""

from collections.abc import Mapping

from vlc_agents.learned.generalist.network import Network
from vlc_env import Scenario
from vlc_env.arrays import Floats32


class Generalist:
    def __init__(self, weights: Mapping[str, Floats32], scenario: Scenario, sees_waiting: bool) -> None:
        self._network = Network(weights, scenario, 1)
        self._network.constants["on_promise"] &= sees_waiting

    def reset(self, seed: int | None = None) -> None:
        self._network.mean_offer[:] = self._network.mean_usable[:] = 0

    def act(self, observation: Floats32) -> Floats32:
        network = self._network
        network.load(observation)
        return network.act_on(network.rank_users())[0]
