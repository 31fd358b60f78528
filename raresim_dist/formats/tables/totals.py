"""Rows that sum up other rows. Taken for an observation, a total would make the whole of the tail.

A word does not prove one, since a claim can be a "total loss", and nor does a sum, since 1 + 2 = 3. So a row is
refused for a word in a telling place, for a sum that chance does not explain, or for both together.
"""

import itertools
import math
import re

import numpy as np

from raresim_dist.formats.tables.fields import is_numeric, plain_name, words_of
from raresim_dist.formats.tables.table import Table
from raresim_dist.streams import Array

_PLAIN_LABELS = re.compile(r"(grand|sub)?totals?|sum|average|avg|mean|median|std(dev|ev)?|summe|gesamt|mittelwert")
_WORDS = re.compile(
    r"(grand|sub|sous)?total(s|e|es)?|totaal|sums?|summ[ae]|somm[ae]|suma|\w*summe|(ins)?gesamt\w*|all|overall|ytd"
    r"|average|avg|mean|median|mittel(wert)?|durchschnitt|moyenne|media|promedio|max(imum)?|min(imum)?|count"
    r"|std|stdev|stddev|sd|deviation|variance|итого|всего|合計|合计|总计"
)
_STARTS_AS_NUMBER = re.compile(r"[-+]?\d")
# These are judgements, which trade a total that is missed against an observation that is refused.
_AT_THE_END = 6  # rows, such as total, mean, median, deviation, least and most
_ROUNDED = 5e-3  # how near a sum must be beside a word: to three digits
_EXACT = 1e-4  # and with no word: to five
_FEWEST = 6  # values that are not 0, for a sum alone to be beyond chance
_SMALL = 20  # whole numbers up to this add up by chance too often


def refuse_totals(table: Table, column: int, values: Array) -> None:
    marked = _marked_rows(table, column)
    found = _by_label(table, marked) or _by_label_and_value(marked, values) or _by_value(values)
    if found:
        problem = f"{values[found[0]]:g} looks like the total, or another summary, of other rows"
        cure = "delete such rows; or, if it is an observation, rename it or move it among the others"
        raise table.error(found[0], f"{problem}; {cure}")


def _marked_rows(table: Table, column: int) -> list[int]:
    """Those with a word such as `total`, or with a gap or a text where most rows have a label or a date."""
    marked = set[int]()
    for place in set(range(table.width)) - {column}:
        labels = [row[place] for row in table.rows]
        worded = {label for label in set(labels) if not is_numeric(label) and _has_word(label)}
        marked.update(row for row, label in enumerate(labels) if label in worded)
        if place == 0:
            for is_usual in (bool, _STARTS_AS_NUMBER.match):
                odd = [row for row, label in enumerate(labels) if not is_usual(label)]
                marked.update(odd if 2 * len(odd) < len(labels) else ())
    return sorted(marked)


def _has_word(label: str) -> bool:
    return any(map(_WORDS.fullmatch, words_of(label)))


def _by_label(table: Table, marked: list[int]) -> list[int]:
    """A bare `Total` or `Mean` that is the only one in its column, in the first row or among marked last rows."""
    rows, chosen = table.rows, set(marked)
    last = list(itertools.takewhile(chosen.__contains__, range(len(rows) - 1, -1, -1)))[:_AT_THE_END]
    return [
        row
        for row in sorted(chosen & {0, *last})
        for place, label in enumerate(rows[row])
        if _PLAIN_LABELS.fullmatch(plain_name(label)) and sum(other[place] == label for other in rows) == 1
    ]


def _by_label_and_value(marked: list[int], values: Array) -> list[int]:
    """Marked rows that sum up all plain rows, or, half of them at least, the plain rows next to them."""
    plain = np.delete(values, marked)
    if not marked or plain.size < 2:
        return []
    if overall := [row for row in marked if math.isclose(values[row], plain.sum(), rel_tol=_EXACT) and values[row]]:
        return overall
    runs = [values[start + 1 : end] for start, end in itertools.pairwise([-1, *marked, len(values)])]
    whole, above, found = _summaries(plain), list[float](), []
    for place, row in enumerate(marked):
        above = _summaries(runs[place]) if runs[place].size else above
        at_an_end = row == 0 or row - place == plain.size
        candidates = [*above, *_summaries(runs[place + 1]), *(whole if at_an_end else ())]
        if values[row] and any(math.isclose(values[row], value, rel_tol=_ROUNDED) for value in candidates):
            found.append(row)
    return found if 2 * len(found) >= len(marked) else []


def _summaries(values: Array) -> list[float]:
    if values.size < 2:
        return []
    return [values.sum()] if np.ptp(values) == 0 else [values.sum(), values.mean()]


def _by_value(values: Array) -> list[int]:
    """The first row or one of the last holds the sum of the rest, or each group of rows ends in its sum."""
    if np.count_nonzero(values) < _FEWEST:
        return []
    last = len(values) - 1
    if _is_sum(values[last], values[:last]):
        return [last]
    if values.max() <= _SMALL and not (values % 1).any():
        return []
    if _is_sum(values[0], values[1:]):
        return [0]
    for row in range(last - 1, max(last - _AT_THE_END, _FEWEST - 2), -1):
        if _is_sum(values[row], values[:row]):
            return [row]
    return _subtotals(values)


def _is_sum(value: float, others: Array) -> bool:
    return math.isclose(value, others.sum(), rel_tol=_EXACT) and value > others.max(initial=0)


def _subtotals(values: Array) -> list[int]:
    """All rows but perhaps the last, which may be a grand total, must fall into such groups."""
    found, total, terms = [], 0.0, 0
    for row, value in enumerate(values.tolist()):
        if terms > 1 and math.isclose(value, total, rel_tol=_EXACT):
            found.append(row)
            total, terms = 0.0, 0
        elif value != 0:
            total += value
            terms += 1
    return found if len(found) > 1 and found[-1] >= len(values) - 2 else []
