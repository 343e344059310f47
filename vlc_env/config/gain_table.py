"""Finds the gains in a table whose labels prove its layout, or whose columns the user chose. It refuses any other.

A wide table has a row for each spot and a column for each AP, or the reverse. A long one has a row for each link.
"""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from vlc_env.arrays import Floats, Labels
from vlc_env.config import limits
from vlc_env.config.gain_columns import FRAME, LARGEST_USUAL_GAIN, MISSING, Column, Table
from vlc_env.config.tables import value_of
from vlc_env.errors import InputError

_NUMBERED = r"( (id|idx|index|no|nr|num|number|name|label))?"
_SPOT = re.compile(
    r"(spot|receiver|rx|user|ue|desk|seat|bed|point|position|location|pd|photodiode|detector)" + _NUMBERED
)
_AP = re.compile(r"(ap|access point|lamp|led|tx|transmitter|luminaire|light|source|emitter)" + _NUMBERED)
_ROLES = {"spot": _SPOT, "ap": _AP, "gain": re.compile(r"((dc|optical|channel) )*(gain|h|value)( w w)?")}
_NEUTRAL = re.compile(r"(|unnamed|row|level|floor|room|index|id|no|name|label)" + _NUMBERED)
_SUMMARY = re.compile(r"(grand )?(total|sum|mean|average|median|min|max)s?( \w+)?")
_SCALE_GAP = 100.0
_SCALE = re.compile(r"[%‰^*]|\de-?\d|10-\d")


class Matrix(NamedTuple):
    gains: Floats
    labels: tuple[Labels | None, Labels | None]  # of the spots and of the APs
    places: Any  # each gain's row and column in the table, (2, spots, APs)


def _words(name: str) -> str:
    """In lower case, without digits and punctuation."""
    return " ".join(re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))).lower()


def _stem(names: Sequence[str]) -> str | None:
    """Such as "ap" for AP1 and AP2, or "" for bare numbers. It is None unless the names differ in one number alone."""
    patterns = {tuple(re.split(r"\d+", name.lower())) for name in names}
    is_series = len(patterns) == 1 and len(patterns.pop()) == 2 and len(set(names)) == len(names)
    return _words(names[0]) if is_series and not _SCALE.search(names[0]) else None


def gains_of(table: Table, choice: str | None) -> Matrix:
    """`choice` is what follows the file's name and a colon: `AP1,AP2`, `2..9`, `spots=2..9` or `spot=A,ap=B,gain=C`."""
    if not (table.row_numbers and table.columns):
        raise InputError(f"{table.source}: is empty")
    if choice and "=" in choice and not choice.startswith("spots="):
        names = {role.strip().lower(): name for role, _, name in (part.partition("=") for part in choice.split(","))}
        if names.keys() != _ROLES.keys():
            raise InputError(f"{table.source}: name three columns, as {table.source}:spot=COLUMN,ap=COLUMN,gain=COLUMN")
        return _long(table, *(_find(table, names[role]) for role in _ROLES))
    if choice:
        parts = choice.removeprefix("spots=").split(",")
        columns = [column for part in parts for column in _span(table, part)]
        return _wide(table, columns, choice.startswith("spots="), keeps_order=len(parts) > 1)
    named = {role: [each for each in table.columns if _has_role(each, role)] for role in _ROLES}
    return _proven_long(table, **named) if named["spot"] and named["ap"] else _proven_wide(table)


def _has_role(column: Column, role: str) -> bool:
    """In a long table. A header with a number or a scale in it, such as AP1 or "gain (%)", has none."""
    is_plain = not (re.search(r"\d", column.name) or _SCALE.search(column.name))
    is_named = is_plain and bool(_ROLES[role].fullmatch(_words(column.name)))
    return is_named and (role == "gain" or not column.has_fractions)


def _proven_long(table: Table, spot: list[Column], ap: list[Column], gain: list[Column]) -> Matrix:
    beside_index = [each for each in table.columns if each.name or each.has_fractions]
    if len(beside_index) == len(_ROLES) and gain:
        return _long(table, spot[0], ap[0], gain[0])
    *_, likely = gain or [each for each in table.columns if each.has_fractions] or table.columns
    spelling = f"{table.source}:spot={spot[0].number},ap={ap[0].number},gain={likely.number}"
    cause = f"each row is one link, but its labels do not prove that {likely} is the gain in W/W"
    raise _refusal(table, cause, f"if it is, read it as {spelling}")


def _proven_wide(table: Table) -> Matrix:
    """There are no labels; or the columns are one numbered series, and any labels of the rows are another."""
    first, *others = table.columns
    names = [column.name for column in table.columns]
    is_labelled = bool(others) and any(names) and _stem(names) is None and not first.has_fractions
    columns = others if is_labelled else table.columns
    across = _stem([column.name for column in columns]) if any(names) else ""
    down = _stem(first.cells) if is_labelled else ""
    row_words = (_words(first.name), down or "") if is_labelled else ()
    rows_are_aps = any(map(_AP.fullmatch, row_words))
    columns_are_spots = bool(_SPOT.fullmatch(across or ""))
    odd = _off_scale([column.largest for column in columns], columns)
    odd += [column for column in columns if not (any(names) or column.could_be_gains)]
    if across is not None and down is not None and not odd and not table.doubt:
        # Bare numbers could count anything, so the rows must then be called nothing but spots.
        rows_are_spots = all(_NEUTRAL.fullmatch(words) or _SPOT.fullmatch(words) for words in row_words)
        if (_AP.fullmatch(across) and not rows_are_aps) or (not across and rows_are_spots):
            return _checked_rows(table, _wide(table, columns))
        if rows_are_aps and columns_are_spots:
            return _checked_rows(table, _wide(table, columns, is_turned=True))
    _refuse_summaries(table, first)
    cause = table.doubt or (f"{odd[0]} does not look like gains" if odd else "its labels do not prove its layout")
    raise _unproven(table, cause, looks_turned=rows_are_aps or columns_are_spots)


def _unproven(table: Table, cause: str, looks_turned: bool) -> InputError:
    """With the spelling of each reading, the likelier one first."""
    likely = [each for each in table.columns if each.has_fractions or (each.could_be_gains and not each.largest)]
    odd = _off_scale([each.largest for each in likely], likely)
    likely = [each for each in likely if each not in odd] or table.columns
    likely = [each for each in likely if _AP.fullmatch(_words(each.name))] or likely
    numbers = [column.number for column in likely]
    is_range = len(numbers) > 1 and numbers == list(range(numbers[0], numbers[-1] + 1))
    span = f"{numbers[0]}..{numbers[-1]}" if is_range else ",".join(map(str, numbers))
    readings = [
        f"if those are the APs, and every row is a spot, read it as {table.source}:{span}",
        f"if those are the spots, and every row is an AP, read it as {table.source}:spots={span}",
    ]
    if looks_turned:
        readings.reverse()
    repeating = [each for each in table.columns if each not in likely and len(set(each.cells)) < len(each.cells)]
    if len(likely) == 1 and len(repeating) > 1:
        spot, ap, *_ = repeating
        spelling = f"{table.source}:spot={spot.number},ap={ap.number},gain={span}"
        readings = [f"if each row is one link, and {spot} has the spots and {ap} the APs, read it as {spelling}"]
    shown = f"{likely[0]} to {likely[-1]}" if is_range else ", ".join(map(str, likely))
    return _refusal(table, f"{cause}. The gains, which must be in W/W, seem to be in {shown}", "; ".join(readings))


def _refusal(table: Table, cause: str, advice: str) -> InputError:
    if table.source == FRAME:
        advice = "pass its gains as an array of (spots, APs), such as frame[columns].to_numpy()"
    return InputError(f"{table.source}: {cause}; {advice}")


def _off_scale(largest: Sequence[float], items: Sequence[Any]) -> list[Any]:
    """The rows or columns, given each one's largest value, that are too large for gains and far above the rest."""
    usual = max((value for value in largest if value <= LARGEST_USUAL_GAIN), default=0)
    least = max(LARGEST_USUAL_GAIN, _SCALE_GAP * usual)
    large = [(value, item) for value, item in zip(largest, items, strict=True) if value > LARGEST_USUAL_GAIN]
    return [item for _, item in large] if usual and all(value > least for value, _ in large) else []


def _checked_rows(table: Table, matrix: Matrix) -> Matrix:
    rows, columns = matrix.places
    largest = np.zeros(rows.max() + 1)
    np.maximum.at(largest, rows, matrix.gains)
    if odd := _off_scale(largest.tolist(), range(len(largest))):
        advice = f"remove it, or else read the table as {table.source}:{columns.min()}..{columns.max()}"
        raise _refusal(table, f"row {odd[0]} is far above the scale of the other gains", advice)
    return matrix


def _refuse_summaries(table: Table, labels: Column) -> None:
    for number, cell in zip(table.row_numbers, labels.cells, strict=True):
        if _SUMMARY.fullmatch(cell.lower().rstrip(":")):
            raise InputError(f"{table.source}, row {number}: {cell!r} is a summary, not a spot; remove that row")


def _find(table: Table, name: str) -> Column:
    """A whole number is a place, from 1, even where the headers are numbers too."""
    name = name.strip()
    found = [each for each in table.columns if (each.number == int(name) if name.isdecimal() else each.name == name)]
    if len(found) != 1:
        known = ", ".join(map(str, table.columns[:12]))
        raise InputError(f"{table.source}: has {len(found) or 'no'} columns {name!r}; it starts with {known}")
    return found[0]


def _span(table: Table, text: str) -> list[Column]:
    first, _, last = text.partition("..")
    if not (columns := table.columns[_find(table, first).number - 1 : _find(table, last or first).number]):
        raise InputError(f"{table.source}: the columns {text} run backwards")
    return columns


def _gains(table: Table, column: Column) -> list[float | None]:
    values = list(map(value_of, column.cells))
    if None in values:
        cell = column.cells[row := values.index(None)]
        cause = (
            "the gain is missing; write 0 for no light"
            if MISSING.fullmatch(cell)
            else f"{cell!r} is not a plain number"
        )
        raise InputError(f"{table.source}, row {table.row_numbers[row]}, column {column.number}: {cause}")
    return values


def _in_order(names: Sequence[str], keeps_order: bool = False) -> tuple[list[int], Labels | None]:
    """Labels that differ only in their numbers are sorted by those. Others stay in the table's order."""
    order = list(range(len(names)))
    keys: list[Any] = [name.casefold() for name in names]
    if len(set(keys)) < len(keys) or not any(keys):
        return order, None
    if len({re.sub(r"\d+", "0", key) for key in keys}) == 1:
        keys = [tuple(map(int, re.findall(r"\d+", key))) for key in keys]
        order = order if keeps_order else sorted(order, key=keys.__getitem__)
    return order, Labels(tuple(keys[place] for place in order), was_sorted=order != sorted(order))


def _wide(table: Table, columns: list[Column], is_turned: bool = False, keeps_order: bool = False) -> Matrix:
    limits.require_at_most(f"{table.source}: spots x APs", len(table.row_numbers) * len(columns), limits.MATRIX_GAINS)
    first = table.columns[0]
    is_labelled = first not in columns and not first.has_fractions
    if table.empty_rows and not is_labelled:
        raise InputError(
            f"{table.source}, row {table.empty_rows[0]}: its gains are missing; write 0 for no light, or remove the row"
        )
    down, row_labels = _in_order(first.cells if is_labelled else [""] * len(first.cells))
    across, column_labels = _in_order([column.name for column in columns], keeps_order)
    gains = np.transpose([_gains(table, columns[place]) for place in across])[down]
    places = np.array(
        np.meshgrid(np.take(table.row_numbers, down), [columns[at].number for at in across], indexing="ij")
    )
    if is_turned:
        return Matrix(gains.T, (column_labels, row_labels), places.swapaxes(1, 2))
    return Matrix(gains, (row_labels, column_labels), places)


def _long(table: Table, spot_column: Column, ap_column: Column, gain_column: Column) -> Matrix:
    indices = []
    labels = []
    for column in (spot_column, ap_column):
        _refuse_summaries(table, column)
        names = list(dict.fromkeys(column.cells))
        order, own = _in_order(names)
        indices.append({names[place]: index for index, place in enumerate(order)})
        labels.append(own)
    spots, aps = indices
    limits.require_at_most(f"{table.source}: spots x APs", len(spots) * len(aps), limits.MATRIX_GAINS)
    gains = np.full((len(spots), len(aps)), np.nan)
    rows = np.zeros(gains.shape, int)
    links = zip(table.row_numbers, spot_column.cells, ap_column.cells, _gains(table, gain_column), strict=True)
    for number, spot, ap, gain in links:
        if not (spot and ap):
            raise InputError(f"{table.source}, row {number}: names no spot or no AP")
        if not np.isnan(gains[link := (spots[spot], aps[ap])]):
            raise InputError(f"{table.source}, row {number}: gives the link from {ap!r} to {spot!r} a second time")
        gains[link] = gain
        rows[link] = number
    for row, place in np.argwhere(np.isnan(gains)):
        missing = f"from {list(aps)[place]!r} to {list(spots)[row]!r}"
        raise InputError(f"{table.source}: has no row for the link {missing}; add one, with 0 for no light")
    spot_labels, ap_labels = labels
    return Matrix(gains, (spot_labels, ap_labels), np.array([rows, np.full_like(rows, gain_column.number)]))
