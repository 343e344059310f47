"""Where the bound holds."""

from vlc_env import Scenario
from vlc_env.config import limits

USER_SLOT_LIMIT = 50_000


def why_no_bound(scenario: Scenario) -> str | None:
    """The reason that the bound does not hold for this scenario, if there is one."""
    if scenario.secrecy_rate is not None:
        return "it rests on Theorem 1, which the function in secrecy_rate may exceed"
    if scenario.margins_db is not None:
        return "with margins_db, the offered rates are not the ones that are sent"
    if scenario.cell_formation == "agent":
        return 'it assumes threshold cells, which cell_formation = "agent" can beat; compare with cell-planner instead'
    if scenario.report_delay_slots:
        return "with report_delay_slots, the offered rates are those of an earlier slot"
    if scenario.leftover_interference:
        return "with leftover_interference, a user's rate depends on who else is scheduled"
    if scenario.eavesdropper_error:
        return "with eavesdropper_error, the observed rates are not the true ones"
    if scenario.hidden_eavesdroppers:
        return "with hidden_eavesdroppers, the offered rates are not the true ones"
    if scenario.guarantee == "delay":
        return "a guarantee on delay depends on the order of the slots"
    return None


def require_within_reach(scenario: Scenario) -> None:
    size = scenario.episode_slots * scenario.n_users
    limits.require_at_most("episode_slots x n_users, for the bound", size, USER_SLOT_LIMIT)
