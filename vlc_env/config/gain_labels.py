"""Says whether a table's labels prove that its columns are APs and its rows are spots.

No list of forbidden words could be complete. So a table is read in silence only with such a proof.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

_NUMBERED = r"( (id|idx|index|no|nr|num|number|name|label))?"
LONG_ROLES = {
    "spot": re.compile(
        r"(spot|receiver|rx|user|ue|desk|seat|bed|point|position|location|pd|photodiode|detector)" + _NUMBERED
    ),
    "ap": re.compile(r"(ap|access point|lamp|led|tx|transmitter|luminaire|light|source|emitter)" + _NUMBERED),
    "gain": re.compile(r"((dc|optical|channel) )*(gain|h|value)( w w)?"),
}
LABEL = re.compile(r"(|unnamed|row|level|floor|room|index|id|no|name|label)" + _NUMBERED)
_MOST_LISTED = 6


class Labels(NamedTuple):
    """A column that labels the rows."""

    name: str
    cells: Sequence[str]


def words_of(name: str) -> str:
    """A header in lower case, without its digits and punctuation. The headers of a row of APs then agree."""
    return " ".join(re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))).lower()


def _stem_of_series(names: Sequence[str]) -> str | None:
    """Such as "ap" for AP1 and AP2, or "" for bare numbers. It is None unless the names differ in one number alone."""
    patterns = {tuple(re.split(r"\d+", name)) for name in names}
    if len(patterns) != 1 or len(patterns.pop()) != 2 or len(set(names)) < len(names):
        return None
    return words_of(names[0])


def proves_wide_layout(ap_names: Sequence[str], row_labels: Sequence[Labels]) -> bool:
    """There are no labels at all; or the columns are one numbered series of lamps, and any row labels one series."""
    if not any(ap_names):
        return not row_labels
    stem = _stem_of_series(ap_names)
    if stem is None or (stem and not LONG_ROLES["ap"].fullmatch(stem)) or len(row_labels) > 1:
        return False
    if not row_labels:
        return True
    ((name, cells),) = row_labels
    row_stem = _stem_of_series(cells)
    if row_stem is None:
        return False
    row_words = words_of(name), row_stem
    if stem:
        return not any(map(LONG_ROLES["ap"].fullmatch, row_words))
    # Bare numbers could count anything, so the rows must not be called anything but spots.
    return all(LABEL.fullmatch(words) or LONG_ROLES["spot"].fullmatch(words) for words in row_words)


def listed(names: Sequence[object]) -> str:
    """The first few and the last."""
    shown = names if len(names) <= _MOST_LISTED else [*names[: _MOST_LISTED - 2], "...", names[-1]]
    return ", ".join(map(str, shown))
