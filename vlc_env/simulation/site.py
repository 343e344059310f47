"""Chooses a scenario's source of gains."""

import functools
from collections.abc import Callable
from typing import TypeVar

from vlc_env.config.scenario import Scenario
from vlc_env.simulation.sites.base import Site
from vlc_env.simulation.sites.built_in import built_in_site
from vlc_env.simulation.sites.custom import CustomSite
from vlc_env.simulation.sites.matrix import MatrixSite

Result = TypeVar("Result")


def cached_by_scenario(function: Callable[[Scenario], Result]) -> Callable[[Scenario], Result]:
    """Equal scenarios share a result, unless they have a `channel`: that function may have changed in between."""
    cached = functools.lru_cache(maxsize=16)(lambda scenario, _: function(scenario))
    return lambda scenario: cached(scenario, 0 if scenario.channel is None else id(scenario))


@cached_by_scenario
def build_site(scenario: Scenario) -> Site:
    if not scenario.has_floor_plan:
        return MatrixSite(scenario)
    return built_in_site(scenario) if scenario.channel is None else CustomSite(scenario)
