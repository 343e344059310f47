"""The margins of the built-in agents that choose none, where the scenario leaves them to the agent."""

from vlc_env import Scenario

# In dB, the best on validation seeds of `outage` and of `outage-walk`, from `experiments/measure/outage.py`.
TUNED_MARGINS_DB: dict[str, tuple[tuple[float, float], tuple[float, float]]] = {
    "planner": ((0.0, 19.0), (2.5, 22.0)),
    "tracker": ((0.0, 19.0), (4.0, 5.0)),
    "lyapunov": ((0.0, 1.0), (2.0, 26.5)),
    "mr": ((0.0, 43.0), (2.5, 12.0)),
    "pf": ((0.0, 43.0), (3.0, 11.5)),
    "mr-an": ((0.0, 27.0), (4.0, 7.5)),
    "pf-an": ((0.0, 27.0), (6.5, 8.0)),
    "round-robin": ((0.0, 24.0), (5.5, 8.0)),
    "lyapunov-exact": ((0.0, 1.0), (2.5, 27.0)),
    "esr": ((0.0, 1.0), (3.5, 23.5)),
    "ppo-schedule": ((0.0, 1.0), (2.5, 27.0)),
    "ppo-full": ((0.0, 1.0), (3.5, 22.5)),
    "sac-schedule": ((0.0, 1.0), (2.5, 27.0)),
    "jam": ((0.0, 16.0), (5.0, 5.0)),
    "max-weight": ((0.0, 1.0), (2.0, 26.0)),
    "mlwdf": ((0.0, 1.0), (2.5, 26.0)),
    "generalist": ((0.0, 18.0), (2.5, 21.5)),
    "lyapunov-tuned": ((0.0, 1.0), (2.5, 27.0)),
    "ppo-reward": ((0.0, 21.0), (2.5, 22.5)),
}


def tuned_margins_db(agent: str, scenario: Scenario) -> tuple[float, float]:
    """Those of `outage-walk` wherever reports are late, and else those of `outage`.

    The agents that form cells can play neither, and take `planner`'s.
    """
    fresh, late = TUNED_MARGINS_DB.get(agent, TUNED_MARGINS_DB["planner"])
    return late if scenario.report_delay_slots else fresh
