"""Says when a key that the user gave has no effect in the scenario that results."""

from collections.abc import Callable, Iterator

from vlc_env.config.scenario import Scenario, users_functions


def _anything_has_a_duration(scenario: Scenario) -> bool:
    changes = scenario.movement != "static" or scenario.tilt == "walking" or scenario.blockage == "markov"
    return changes or scenario.traffic != "none"


# For each key: when it has an effect, and how to give it one.
CONDITIONAL_KEYS: dict[str, tuple[Callable[[Scenario], bool], str]] = {
    "ap_grid": (lambda scenario: scenario.ap_positions_m is None, "unless ap_positions_m and aps_csv are left out"),
    **dict.fromkeys(
        ("floor_reflectance", "ceiling_reflectance", "bounce_patch_m"),
        (lambda scenario: scenario.bounces != 1, 'unless bounces is above 1, or "all"'),
    ),
    "slot_duration_s": (_anything_has_a_duration, 'without movement, tilt="walking", blockage="markov" or traffic'),
    "speed_m_s": (lambda scenario: scenario.movement != "static", 'unless movement is "waypoint"'),
    "blockage_duration_s": (lambda scenario: scenario.blockage == "markov", 'unless blockage is "markov"'),
    "packet_bits": (lambda scenario: scenario.traffic == "poisson", 'unless traffic is "poisson"'),
    "delay_bound_slots": (lambda scenario: scenario.traffic != "none", 'unless traffic is "constant" or "poisson"'),
    "late_share_limit": (lambda scenario: scenario.guarantee == "delay", 'unless guarantee is "delay"'),
    "leak_limit": (lambda scenario: scenario.margins_db is not None, "unless margins_db is set"),
    "blocked_optical_gains": (
        lambda scenario: scenario.unblocked_probability < 1,
        "unless unblocked_probability is below 1",
    ),
}


def without_effect(scenario: Scenario, key: str) -> Iterator[str]:
    """The warnings that are due for one key."""
    if key in CONDITIONAL_KEYS and getattr(scenario, key) != Scenario.model_fields[key].default:
        has_effect, condition = CONDITIONAL_KEYS[key]
        if not (has_effect(scenario) or users_functions(scenario)):  # which may read any key
            yield f"{key}: has no effect {condition}"
    elif key in ("eavesdropper_error", "report_delay_slots") and _poses_reveal_gains(scenario):
        yield (
            "eavesdropper_error: has no effect on an agent that works the gains out from the exact poses in late "
            "reports, as tracker does; it only blurs the gains in the observation"
        )


def _poses_reveal_gains(scenario: Scenario) -> bool:
    return scenario.eavesdropper_error > 0 and scenario.report_delay_slots > 0 and scenario.has_floor_plan
