"""Decides which columns of a table hold gains, by the rules of `docs/scenarios.md`. It refuses to guess.

A wide table has a row for each spot and a column for each AP. A long one has a row for each link.
"""

import itertools
import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from vlc_env.arrays import Floats
from vlc_env.config import limits
from vlc_env.config.gain_csv import MISSING, Column, Table, value_of
from vlc_env.config.gain_labels import LABEL, LONG_ROLES, Labels, listed, proves_wide_layout, words_of
from vlc_env.errors import InputError

LARGEST_USUAL_GAIN = 0.01  # in W/W; a receiver a few metres from a lamp gets about 1e-5
FRAME = "the DataFrame"  # as a source
FRAME_ADVICE = "To choose, pass its gains as an array of (spots, APs), such as frame[columns].to_numpy()"
_SCALE_GAP = 100.0

_SUMMARY = re.compile(r"(grand )?(total|sum|mean|average|median|min|max)s?( \w+)?")
_COORDINATE = re.compile(r"((pos|position|rx|tx) )?[xyz]( [cm]?m)?")
_OTHER_QUANTITY = re.compile(
    r"(.* )?(height|distance|dist|time|angle|tilt|area|noise|snr|flag|blocked|weight|probability|std|error)( .*)?"
    r"|.* (m|cm|mm|ms|deg|rad|hz)"
)


class Matrix(NamedTuple):
    gains: Floats
    row_numbers: list[int]  # in the file, of each of the matrix's rows and columns; empty for a long table
    column_numbers: list[int]
    doubt: str = ""  # how it was read, where the table does not prove that


def gains_of(table: Table, choice: str | None) -> Matrix:
    """`choice` is what follows the file's name and a colon: `AP1,AP2`, `2..9`, or `spot=A,ap=B,gain=C`."""
    if choice and "=" in choice:
        return _long(table, _chosen_roles(table, choice))
    if choice:
        return _wide(table, [column for part in choice.split(",") for column in _span(table, part)])
    if roles := _named_roles(table):
        return _long(table, roles)._replace(doubt=_doubt_of_long(table, roles))
    wide = _checked_wide(table)
    matrix = _wide(table, wide.columns)
    if rows := _off_scale(matrix.gains.max(axis=1)):
        cause = f"row {table.row_numbers[rows[0]]} is far above the scale of the other gains"
        raise _two_readings(table, cause, wide.columns)
    return matrix._replace(doubt=_doubt_of_wide(table, wide))


def _off_scale(largest: Floats) -> list[int]:
    """The rows or columns, given each one's largest value, that are too large for gains and far above the rest."""
    large = largest > LARGEST_USUAL_GAIN
    usual = largest[(largest > 0) & (largest <= LARGEST_USUAL_GAIN)]
    if large.any() and usual.size and largest[large].min() > _SCALE_GAP * usual.max():
        return np.flatnonzero(large).tolist()
    return []


class _WideTable:
    """A table as labels, then the columns that may hold gains, and then any notes."""

    def __init__(self, table: Table) -> None:
        self._has_header = table.has_header
        numbered = (each for each in table.columns if each.has_fractions and _has_digits(each.name))
        stems = Counter(words_of(each.name) for each in numbered)
        # What the headers of the APs share, such as "ap" for AP1 and AP2; and how many share it.
        self._stem: str | None
        self._stem, self._stem_count = stems.most_common(1)[0] if stems else (None, 0)
        leading = itertools.takewhile(lambda column: not column.has_fractions, table.columns)
        start = max((column.number for column in leading if self._is_label(column)), default=0)
        self.labels = table.columns[:start]
        self.columns = table.columns[start:]
        self.notes: list[Column] = []
        while self.columns and self._is_label(self.columns[-1]) and not self.columns[-1].numbers:
            self.notes.insert(0, self.columns.pop())
        self._largest = np.array([max(column.numbers, default=0.0) for column in self.columns])

    def _is_named_as_ap(self, column: Column) -> bool:
        return _has_digits(column.name) and words_of(column.name) == self._stem

    def _is_label(self, column: Column) -> bool:
        if column.has_fractions:
            return False
        if column.holds_labels:
            is_numbered_by_pandas = self._stem == "" and bool(column.numbers)
            return is_numbered_by_pandas or not self._is_named_as_ap(column)
        if not any(column.cells):
            return not self._is_named_as_ap(column)
        words = words_of(column.name)  # it holds only zeros, so its header must tell
        named_so = LABEL.fullmatch(words) or LONG_ROLES["spot"].fullmatch(words)
        return self._has_header and bool(named_so) and not column.name.isdigit()

    def doubts(self) -> dict[Column, str]:
        """Each column that could be read in two ways, and why."""
        found = {
            self.columns[index]: "is far above the scale of the other gains" for index in _off_scale(self._largest)
        }
        found |= {column: why for column in self.labels if (why := self._doubt_of_label(column))}
        return found | {column: why for column in self.columns if (why := self._doubt_of_gains(column))}

    def _doubt_of_label(self, column: Column) -> str | None:
        if self._stem and self._is_named_as_ap(column):
            return "lies among the labels"
        could_be_gains = {0.0, 1.0} if self._largest.max() > LARGEST_USUAL_GAIN else {0.0}
        if column.numbers and not self._has_header and set(column.numbers) <= could_be_gains:
            return "could be labels or gains"
        return None

    def _doubt_of_gains(self, column: Column) -> str | None:
        words = words_of(column.name)
        is_one_of_the_aps = self._is_named_as_ap(column) and self._stem_count > 1
        if _COORDINATE.fullmatch(words) and not _has_digits(column.name):
            return "is a coordinate"
        if _SUMMARY.fullmatch(words):
            return "is a summary"
        if _OTHER_QUANTITY.fullmatch(words) and not is_one_of_the_aps:
            return "is named as another quantity"
        is_off_scale = column.holds_labels and self._largest.min() < LARGEST_USUAL_GAIN
        has_odd_name = bool(self._stem) and not self._is_named_as_ap(column)
        if column.numbers and not column.has_fractions and (is_off_scale or has_odd_name):
            return "holds only whole numbers"
        return None


def _has_digits(name: str) -> bool:
    return bool(re.search(r"\d", name))


def _checked_wide(table: Table) -> _WideTable:
    wide = _WideTable(table)
    if not wide.columns:
        raise InputError(f"{table.source}: has no column of gains")
    _refuse_summaries(table, wide.labels)
    if doubts := wide.doubts():
        cause = ", and ".join(f"{column} {why}" for column, why in doubts.items())
        raise _two_readings(table, cause, [each for each in wide.columns if each not in doubts] or wide.columns)
    repeating = [label for label in wide.labels + wide.notes if 1 < len(set(label.cells)) < len(label.cells)]
    if repeating and len(wide.columns) == 1:
        cause = f"labels repeat in {' and '.join(map(str, repeating))}, as if each row were one link"
        raise _two_readings(table, cause, wide.columns)
    return wide


def _doubt_of_wide(table: Table, wide: _WideTable) -> str:
    others = wide.labels + wide.notes
    row_labels = [Labels(column.title, column.cells) for column in others]
    if proves_wide_layout([column.title for column in wide.columns], row_labels) and not table.second_header:
        return ""
    rows = listed(wide.labels[0].cells) if wide.labels else f"{table.row_numbers[0]} to {table.row_numbers[-1]}"
    doubt = (
        f"is read as {len(wide.columns)} APs ({listed(wide.columns)}) and {len(table.row_numbers)} spots (the rows "
        f"{rows}), which its labels do not prove"
    )
    for column in others:
        if not any(column.cells):
            doubt += f"; {column} is empty, and is not read as an AP"
    if table.second_header:
        doubt += f"; row {table.second_header} is read as a second header, and not as a spot"
    return f"{doubt}. {_how_to_choose(table, _as_choice(wide.columns))}"


def _doubt_of_long(table: Table, roles: dict[str, Column]) -> str:
    if len(table.columns) == len(roles) and LONG_ROLES["gain"].fullmatch(words_of(roles["gain"].name)):
        return ""
    choice = ",".join(f"{role}={column.number}" for role, column in roles.items())
    return (
        f"is read as one link a row, with the spots in {roles['spot']}, the APs in {roles['ap']} and the gains in "
        f"{roles['gain']}, which its labels do not prove. {_how_to_choose(table, choice)}"
    )


def _how_to_choose(table: Table, choice: str) -> str:
    if table.source == FRAME:
        return FRAME_ADVICE
    return (
        f"If that is right, choose those columns, as {table.source}:{choice}; if not, choose others, or read the file "
        "with pandas and pass an array of (spots, APs)"
    )


def _as_choice(columns: list[Column]) -> str:
    numbers = [column.number for column in columns]
    in_a_row = len(numbers) > 2 and numbers == list(range(numbers[0], numbers[-1] + 1))
    return f"{numbers[0]}..{numbers[-1]}" if in_a_row else ",".join(map(str, numbers))


def _refuse_summaries(table: Table, labels: list[Column]) -> None:
    for column in labels:
        for number, cell in zip(table.row_numbers, column.cells, strict=True):
            if _SUMMARY.fullmatch(cell.lower().rstrip(":")):
                raise InputError(f"{table.source}, row {number}: {cell!r} is a summary, not a spot; remove that row")


def _two_readings(table: Table, cause: str, likely: list[Column]) -> InputError:
    if table.source == FRAME:
        return InputError(f"{FRAME}: {cause}; keep only the gains, with a row for each spot and a column for each AP")
    choice = f"{table.source}:{_as_choice(likely)}"
    advice = f"remove what is not a gain, or choose the APs' columns by header or by number, as {choice}"
    if len(likely) <= 2 and len(table.columns) > 2:
        advice += f"; if each row is one link, name its columns, as {table.source}:spot=COLUMN,ap=COLUMN,gain=COLUMN"
    return InputError(f"{table.source}: {cause}; {advice}")


def _find(table: Table, name: str) -> Column:
    """A whole number is a place, from 1, even where the headers are numbers too."""
    name = name.strip()
    found = [each for each in table.columns if (each.number == int(name) if name.isdecimal() else each.title == name)]
    if len(found) != 1:
        known = ", ".join(map(str, table.columns[:12]))
        raise InputError(f"{table.source}: has {len(found) or 'no'} columns {name!r}; it starts with {known}")
    return found[0]


def _span(table: Table, text: str) -> list[Column]:
    first, _, last = text.partition("..")
    if not (columns := table.columns[_find(table, first).number - 1 : _find(table, last or first).number]):
        raise InputError(f"{table.source}: the columns {text} run backwards")
    return columns


def _wide(table: Table, columns: list[Column]) -> Matrix:
    limits.require_at_most(f"{table.source}: spots x APs", len(table.row_numbers) * len(columns), limits.MATRIX_GAINS)
    gains = np.transpose([_gains(table, column) for column in columns])
    return Matrix(gains, table.row_numbers, [column.number for column in columns])


def _gains(table: Table, column: Column) -> list[float]:
    if len(column.numbers) < len(column.cells):
        row, cell = next(
            each for each in zip(table.row_numbers, column.cells, strict=True) if value_of(each[1]) is None
        )
        cause = (
            "the gain is missing; write 0 for no light"
            if MISSING.fullmatch(cell)
            else f"{cell!r} is not a plain number"
        )
        raise InputError(f"{table.source}, row {row}, column {column.number}: {cause}")
    return column.numbers


def _chosen_roles(table: Table, choice: str) -> dict[str, Column]:
    names = {role.strip().lower(): name for role, _, name in (part.partition("=") for part in choice.split(","))}
    if names.keys() != LONG_ROLES.keys():
        raise InputError(f"{table.source}: name three columns, as {table.source}:spot=COLUMN,ap=COLUMN,gain=COLUMN")
    return {role: _find(table, name) for role, name in names.items()}


def _named_roles(table: Table) -> dict[str, Column] | None:
    """The columns of a long table, if its headers say that it is one."""
    named = {
        role: [each for each in table.columns if words.fullmatch(words_of(each.name))]
        for role, words in LONG_ROLES.items()
    }
    spots = [each for each in named["spot"] if not each.has_fractions]
    aps = [each for each in named["ap"] if not each.has_fractions and not _has_digits(each.name)]
    with_fractions = [each for each in table.columns if each.has_fractions]
    is_wide = len(with_fractions) > 1 and any(len(set(each.cells)) == len(each.cells) for each in spots)
    if not (spots and aps) or is_wide:
        return None
    gains = with_fractions if len(with_fractions) == 1 else named["gain"]
    if not len(spots) == len(aps) == len(gains) == 1:
        raise InputError(
            f"{table.source}: each row is one link, but {' or '.join(map(str, spots + aps + with_fractions))} could be "
            f"read in more than one way; name its columns, as {table.source}:spot={spots[0].number},"
            f"ap={aps[0].number},gain={(gains or with_fractions or table.columns)[-1].number}"
        )
    return {"spot": spots[0], "ap": aps[0], "gain": gains[0]}


def _in_order(labels: list[str]) -> dict[str, int]:
    """Labels that differ only in their numbers are sorted by those. Others stay in the order of the file."""
    distinct = list(dict.fromkeys(labels))
    if len({re.sub(r"\d+", "0", label) for label in distinct}) == 1:
        distinct.sort(key=lambda label: [int(digits) for digits in re.findall(r"\d+", label)])
    return {label: index for index, label in enumerate(distinct)}


def _long(table: Table, roles: dict[str, Column]) -> Matrix:
    _refuse_summaries(table, [roles["spot"], roles["ap"]])
    spots = _in_order(roles["spot"].cells)
    aps = _in_order(roles["ap"].cells)
    limits.require_at_most(f"{table.source}: spots x APs", len(spots) * len(aps), limits.MATRIX_GAINS)
    gains = np.full((len(spots), len(aps)), np.nan)
    links = zip(table.row_numbers, roles["spot"].cells, roles["ap"].cells, _gains(table, roles["gain"]), strict=True)
    for number, spot, ap, gain in links:
        if not (spot and ap):
            raise InputError(f"{table.source}, row {number}: names no spot or no AP")
        if not np.isnan(gains[spots[spot], aps[ap]]):
            raise InputError(f"{table.source}, row {number}: gives the link from {ap!r} to {spot!r} a second time")
        gains[spots[spot], aps[ap]] = gain
    if np.isnan(gains).any():
        row, column = np.argwhere(np.isnan(gains))[0]
        link = f"from {list(aps)[column]!r} to {list(spots)[row]!r}"
        raise InputError(f"{table.source}: has no row for the link {link}; add one, with 0 for no light")
    return Matrix(gains, [], [])
