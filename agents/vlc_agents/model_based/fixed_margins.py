"""The margins of the built-in agents that choose none, where the scenario leaves them to the agent."""

from vlc_env import Scenario

# In dB, the best on validation seeds of `outage` and of `outage-walk`, from `experiments/measure/outage.py`.
TUNED_MARGINS_DB: dict[str, tuple[tuple[float, float], tuple[float, float]]] = {
    "planner": ((0.0, 19.0), (2.5, 24.0)),
    "tracker": ((0.0, 19.0), (3.0, 6.5)),
    "lyapunov": ((0.0, 1.0), (4.0, 24.5)),
    "mr": ((0.0, 43.0), (3.5, 16.0)),
    "pf": ((0.0, 43.0), (3.0, 16.0)),
    "mr-an": ((0.0, 23.0), (6.5, 11.5)),
    "pf-an": ((0.0, 24.0), (5.5, 11.5)),
    "round-robin": ((0.0, 24.0), (4.0, 11.5)),
    "lyapunov-exact": ((0.0, 1.0), (4.0, 24.5)),
    "esr": ((0.0, 1.0), (4.0, 25.5)),
    "ppo-schedule": ((0.0, 1.0), (4.5, 24.5)),
    "ppo-full": ((0.0, 1.0), (4.0, 24.5)),
    "sac-schedule": ((0.0, 1.0), (3.0, 25.0)),
    "jam": ((0.0, 16.0), (7.5, 7.5)),
    "max-weight": ((0.0, 1.0), (4.0, 24.5)),
    "mlwdf": ((0.0, 1.0), (4.5, 24.5)),
    "generalist": ((0.0, 17.0), (3.5, 25.0)),
    "lyapunov-tuned": ((0.0, 9.0), (7.0, 5.0)),  # chosen with its precoder, by `experiments/measure/knobs.py`
    "ppo-reward": ((0.0, 21.0), (3.5, 27.5)),
}


def tuned_margins_db(agent: str, scenario: Scenario) -> tuple[float, float]:
    """Those of `outage-walk` wherever reports are late, and else those of `outage`.

    The agents that form cells can play neither, and take `planner`'s.
    """
    fresh, late = TUNED_MARGINS_DB.get(agent, TUNED_MARGINS_DB["planner"])
    return late if scenario.report_delay_slots else fresh
