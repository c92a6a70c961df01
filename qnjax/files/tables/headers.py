"""Finding the header among the first rows of a table, below any title or export details."""

import re
from collections.abc import Collection, Sequence

from qnjax.files.tables.cells import header_key
from qnjax.model.units import parse_unit

HEAD_ROWS = 200
_VALUE = re.compile(
    r"[-+\u2212(]?[.,]?\d[\d\s.,:/+\-'%)TZeE]*"  # a number or a numeric date
    r"|.{0,30}\d:\d\d.{0,40}"  # anything with a time of day
    r"|\d{1,2}[ \-/][A-Za-z]{3,9}[ \-/]\d{2,4}|[A-Za-z]{3,9} \d{1,2}, \d{4}"
)

Rows = Sequence[Sequence[str]]


def is_value(cell: str) -> bool:
    """Whether `cell` looks like a number or a time, which a header does not."""
    return _VALUE.fullmatch(cell) is not None


def expected_in(row: Sequence[str], expected: Collection[str]) -> int:
    """How many of the `expected` headers `row` has."""
    return len({header_key(cell) for cell in row} & {header_key(name) for name in expected})


def find_header(rows: Rows, expected: Collection[str]) -> int | None:
    """The index of the header in `rows`, or None if the table starts with its data.

    The header is the row of words with the most `expected` names, then with the most cells, then the first. A row is
    never taken if that would discard rows that look like the data below it.
    """
    ranks: dict[int, tuple[int, bool, int, bool, int]] = {}
    for index, row in enumerate(rows):
        values = sum(map(is_value, row))
        if values and _names_by_number(row, expected) and all(rank[0] < 2 for rank in ranks.values()):
            values = 0
        hits = expected_in(row, expected) if 2 * values < len(row) else 0
        if any(row) and (not values or hits > values):
            words = sum(map(bool, row))
            words += words > 1 and not row[0] and all(row[1:])  # a data frame's index has no name
            is_comment = row[0].startswith(("#", "```"))
            stands_alone = not any(rows[index + 1] if index + 1 < len(rows) else ())
            ranks[index] = (hits, not is_comment, words, not stands_alone, -index)
    for index in sorted(ranks, key=ranks.__getitem__, reverse=True):
        if ranks[index][0] > 1 or not _data_above(rows, index):
            return index
    return None


def _names_by_number(row: Sequence[str], expected: Collection[str]) -> bool:
    """Whether the numbers in a row are mostly expected headers, as are stations 10 and 20 beside a matrix's corner."""
    numbers = list(filter(is_value, row))
    known = set(numbers) & set(expected)
    return not is_value(row[0]) and len(set(numbers)) == len(numbers) and 2 * len(known) > len(numbers)


def with_units(rows: Rows, index: int) -> tuple[list[str], int]:
    """The header at `index` and the index of the first row of data. A row of units between them joins the header."""
    header, below = list(rows[index]), rows[index + 1] if index + 1 < len(rows) else ()
    texts = {at: text for at, cell in enumerate(below) if (text := cell.strip("[]() -\u2013"))}
    above_numbers = {at for row in rows[index + 2 :] for at, cell in enumerate(row[: len(header)]) if is_value(cell)}
    has_units = any(map(parse_unit, texts.values())) or (any(below) and set(texts.values()) <= set("$€£¥"))
    if not (has_units and above_numbers) or not texts.keys() <= above_numbers or any(map(is_value, texts.values())):
        return header, index + 1
    return [f"{name} ({texts[at]})" if at in texts else name for at, name in enumerate(header)], index + 2


def _data_above(rows: Rows, index: int) -> bool:
    shapes = {_shape(row) for row in rows[index + 1 :]}
    last = not any(shapes)
    alike = [row for row in rows[:index] if any(map(is_value, row)) and (last or _shape(row) in shapes)]
    # Export details such as "Date, 2024-01-31" can have the shape of a narrow table, but begin with a word.
    are_details = 0 < len(alike) < 10 and not last and not any(rows[index - 1])
    return bool(alike) and not (are_details and not any(is_value(row[0]) for row in alike))


def _shape(row: Sequence[str]) -> tuple[tuple[int, bool], ...]:
    return tuple((position, is_value(cell)) for position, cell in enumerate(row) if cell)
