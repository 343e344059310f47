"""The columns of a user's row of features and of its row of choices. Stored policies depend on every one.

No feature evaluates a secrecy rate. Gains are over the noise, and nearly all columns are logarithms scaled to about 1.
"""

import numpy as np

from vlc_env.arrays import Floats32, columns
from vlc_env.config.scenario import Scenario

NULLED_EAVESDROPPERS = 4  # the loudest ones, which a user sees and nulls one by one
CLAIMED_APS = 6  # the strongest candidates, which a user sees and claims one by one where cells are formed
FEATURE_LIMIT = 1_000.0
CHOICE_LIMIT = 3.0  # so that noise of deviation 1 is seldom clipped

PROGRESS = columns(
    "time",  # the share of the episode played
    "near_end",  # 1 / sqrt(slots left)
    "unblocked",
    "conflict_count",
    "esr_efficiency",  # the ESR that a typical slot's rate brings, over that rate
    "relative_need",  # the need over a typical slot's service
    "progress",  # the service so far over the episode's need
    "service_owed",  # whether any is
    "pressure",  # how much of the time left the guarantee takes
    "service_so_far",
    "marginal_esr",  # what one more typical slot would add
)
QUEUE = columns("lag", "backlog", "allowance_spent", "at_delay_bound")
SETTING = columns("hidden_eavesdroppers", "interference", "delay_guarantee")
CELL = columns(
    "total_gain",
    "cell_size",
    "private_gain",  # from the APs that no other user hears well
    "gain_after_nulling",  # outside the directions of the loudest eavesdroppers
    "other_eavesdroppers",  # the power at all but the loudest
    "single_ap",
)
EAVESDROPPER = columns(
    "gain",
    "alignment",  # the cosine of its channel's angle to the user's
    "new_gain",  # outside the directions of the louder ones
    "orthogonal_gain",  # outside the user's direction, which is where jamming reaches it
    "nulling_cost",  # the user's gain that is left once it and the louder ones are nulled
)
# A user's benefit is roughly what this slot would add to its ESR. Its rivals are the users that it conflicts with.
RIVALS = columns(
    "rival_count",
    "largest_rival_benefit",
    "rivals_expected_benefit",
    "largest_rival_pressure",
    "total_rival_pressure",
    "largest_rival_share",  # of the benefit among that rival and its own rivals
    "benefit",
    "benefit_share",
    "total_rival_benefit",
)
# A candidate AP's rival is the other user who hears it best.
CANDIDATE = columns(
    "gain",
    "rival_gain",
    "listener_count",
    "benefit_over_rival",
    "rival_pressure",
    "rival_overlap",  # the share of the rival's own power that comes from this user's candidates
    "rival_dependence",  # the share of that which comes from this AP
)

# Where each group starts in a row.
QUEUE_START = len(PROGRESS)
SETTING_START = QUEUE_START + len(QUEUE)
CELL_START = SETTING_START + len(SETTING)
EAVESDROPPERS_START = CELL_START + len(CELL)
RIVALS_START = EAVESDROPPERS_START + NULLED_EAVESDROPPERS * len(EAVESDROPPER)
CANDIDATES_START = RIVALS_START + len(RIVALS)

CHOICE = columns(
    "priority",
    "power_split",
    "precoder_scale",  # how far the precoder may be scaled up towards its peak
    "null_weight_others",
    *(f"null_weight_{rank}" for rank in range(NULLED_EAVESDROPPERS)),
    *(f"claim_{rank}" for rank in range(CLAIMED_APS)),
)
MARGIN_CHOICES = ("codeword_margin", "redundancy_margin")  # logarithms; a row ends with them


def feature_names(forms_cells: bool) -> tuple[str, ...]:
    return (
        *(PROGRESS._fields + QUEUE._fields + SETTING._fields + CELL._fields),
        *(f"eavesdropper_{rank}_{name}" for rank in range(NULLED_EAVESDROPPERS) for name in EAVESDROPPER._fields),
        *RIVALS._fields,
        *(f"candidate_{rank}_{name}" for rank in range(CLAIMED_APS * forms_cells) for name in CANDIDATE._fields),
    )


def choice_names(forms_cells: bool, chooses_margins: bool = False) -> tuple[str, ...]:
    names = tuple(CHOICE._fields if forms_cells else CHOICE._fields[: CHOICE.claim_0])
    return names + MARGIN_CHOICES if chooses_margins else names


def choices_in(scenario: Scenario) -> tuple[str, ...]:
    return choice_names(scenario.cell_formation == "agent", scenario.agent_chooses_margins)


def feature_bounds(forms_cells: bool) -> tuple[Floats32, Floats32]:
    """The least and the greatest value of each column of a row."""
    high = np.full(len(feature_names(forms_cells)), FEATURE_LIMIT, np.float32)
    low = -high
    low[:CELL_START] = 0
    high[[PROGRESS.time, PROGRESS.near_end, PROGRESS.unblocked]] = 1
    return low, high
