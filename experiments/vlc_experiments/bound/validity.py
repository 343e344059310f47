"""Where the bound holds, and how to ease a scenario until it does."""

from vlc_env import InputError, Scenario, load_scenario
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


def relaxed(scenario: Scenario) -> Scenario:
    """A scenario with the same episodes, in which any sequence of actions scores at least as much.

    Interference, hidden listeners and margins only ever lower a rate. A user who meets a deadline has been sent bits,
    and so meets the least ESR guarantee that there is. The statistical guarantee includes that on the ESR.
    """
    if scenario.secrecy_rate is not None:
        raise InputError(f"there is no ceiling for this scenario: {why_no_bound(scenario)}")
    eased = load_scenario(
        scenario, margins_db=None, leftover_interference=False, hidden_eavesdroppers=0, eavesdropper_error=0
    )
    if scenario.guarantee != "delay":
        return load_scenario(eased, guarantee="esr")
    return load_scenario(
        eased, guarantee="esr", traffic="none", effective_bandwidth_bps=limits.EFFECTIVE_BANDWIDTH_RANGE_BPS[0]
    )
