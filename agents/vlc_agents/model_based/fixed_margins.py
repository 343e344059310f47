"""The margins of the built-in agents that choose none, where the scenario leaves them to the agent."""

from vlc_env import Scenario

# In dB, the best on validation seeds of `outage` and of `outage-walk`, from `experiments/measure/outage.py`.
TUNED_MARGINS_DB: dict[str, tuple[tuple[float, float], tuple[float, float]]] = {
    "planner": ((0, 18), (4.5, 6)),
}


def tuned_margins_db(agent: str, scenario: Scenario) -> tuple[float, float]:
    """Those of `outage-walk` wherever reports are late, and else those of `outage`.

    The agents that form cells can play neither, and take `planner`'s.
    """
    fresh, late = TUNED_MARGINS_DB.get(agent, TUNED_MARGINS_DB["planner"])
    return late if scenario.report_delay_slots else fresh
