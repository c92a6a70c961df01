"""Numbers as people write them: either decimal mark, thousands separators and percent signs."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qnjax.files.tables.cells import CellError, Column, flags, reject

_GAPS = " '\u00a0\u2009\u202f\u2019"
_OTHER = {".": ",", ",": "."}
_HABITS: dict[str | None, dict[str, str]] = {",": {".": ".", ",": "."}, ";": {",": ","}, "": {".": "."}}
_OPTION = "set decimal to '.' or ',' (--decimal)"


def _pattern(mark: str) -> str:
    group = f"[{_OTHER[mark]}{_GAPS}]"
    lakhs = r"|[1-9]\d?(,\d\d)+,\d{3}" if mark == "." else ""
    whole = rf"(\d+|[1-9]\d{{0,2}}({group}\d{{3}})+{lakhs})"
    return rf"^[-+]?(({whole}(\{mark}\d*)?|\{mark}\d+)([eE][-+]?\d+|[{_GAPS}]?%)?|(?i:inf|infinity))$"


_PATTERNS = {mark: _pattern(mark) for mark in ".,"}


def decimal_habits(head: Sequence[Sequence[str]], separator: str | None) -> dict[str, str]:
    """For a column that fits both conventions, such as 1.234: the decimal mark to assume, by the mark that it shows.

    The other columns decide if they can. Otherwise a file with commas between its cells has decimal points, and a
    comma in a file with semicolons is a decimal comma.
    """
    cells = {cell for row in head for cell in row if "." in cell or "," in cell}
    fits = [[mark for mark, pattern in _PATTERNS.items() if re.match(pattern, cell)] for cell in cells]
    proven = {marks[0] for marks in fits if len(marks) == 1}
    if len(proven) == 1:
        return dict.fromkeys(".,", proven.pop())
    return _HABITS.get(separator, {})


def parse_numbers(column: Column, decimal: str | None, habits: dict[str, str]) -> np.ndarray:
    """The column as float64, with NaN for its empty cells. Raises `CellError` for any other cell."""
    cells = column.cells
    if not pa.types.is_string(cells.type):
        if not (is_numeric(cells.type) or pa.types.is_null(cells.type)):
            raise CellError(0, f"the column holds {cells.type}, not numbers")
        if cells.type != pa.float32():
            return _floats(cells)
        return _floats(cells.cast(pa.string()))  # the 0.1 that was meant, not 0.10000000149
    stored = column.stored_as_number
    if stored is None or not stored.any():
        return _parse_texts(cells, decimal, habits)
    typed = _parse_texts(pc.if_else(stored, None, cells), decimal, habits)
    return np.where(stored, _floats(pc.if_else(stored, cells, None)), typed)


def is_numeric(kind: pa.DataType) -> bool:
    """Whether an Arrow type holds plain numbers."""
    return pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)


def looks_like_number(text: str) -> bool:
    """Whether `text` is a number in either convention."""
    return any(re.match(pattern, text.replace("\u2212", "-")) for pattern in _PATTERNS.values())


def _floats(cells: pa.ChunkedArray) -> np.ndarray:
    return np.require(cells.cast(pa.float64(), safe=False).to_numpy(), requirements="W")


def _parse_texts(cells: pa.ChunkedArray, decimal: str | None, habits: dict[str, str]) -> np.ndarray:
    present = flags(cells.is_valid())
    if (values := _without_grouping(cells, decimal or habits.get("."))) is not None:
        reject(present & np.isnan(values), cells, "is not a number")
        return values
    texts = cells
    if pc.any(
        wide := pc.match_substring_regex(cells, "^[\uff05-\uff19.,\\d]*[\uff05-\uff19][\uff05-\uff19.,\\d]*$")
    ).as_py():
        texts = pc.if_else(wide, pc.utf8_normalize(cells, "NFKC"), cells)  # as East Asian keyboards type digits
    texts = pc.replace_substring(pc.replace_substring(texts, "\u2212", "-"), "\u221e", "inf")
    misfits = {mark: present & ~flags(pc.match_substring_regex(texts, _PATTERNS[mark])) for mark in ".,"}
    mark = decimal or _settle(texts, misfits, habits)
    if misfits[mark].any():
        first = int(misfits[mark].argmax())
        if not misfits[_OTHER[mark]][first]:
            source = "decimal is set to" if decimal else "the rest of the column has the decimal mark"
            reject(misfits[mark], cells, f"is not a number when {source} {mark!r}")
        if texts[first].as_py().startswith("="):
            reject(
                misfits[mark], cells, "is a formula with no stored result; open the file in a spreadsheet and save it"
            )
        reject(misfits[mark], cells, "is not a number")
    texts = pc.replace_substring_regex(texts, f"[{_OTHER[mark]}{_GAPS}]", "")
    return _floats(pc.replace_substring(pc.replace_substring(texts, mark, "."), "%", "e-2"))


def _without_grouping(cells: pa.ChunkedArray, mark: str | None) -> np.ndarray | None:
    """The fast reading of a column whose decimal mark is known and that has no other signs."""
    if mark is None or pc.any(pc.match_substring(cells, _OTHER[mark])).as_py():
        return None
    try:
        chunks = [pc.replace_substring(chunk, mark, ".").cast(pa.float64()) for chunk in cells.chunks]
    except pa.ArrowInvalid:
        return None
    return _floats(pa.chunked_array(chunks, pa.float64()))


def _settle(texts: pa.ChunkedArray, misfits: dict[str, np.ndarray], habits: dict[str, str]) -> str:
    """The decimal mark that the whole column supports."""
    points, commas = int(misfits["."].sum()), int(misfits[","].sum())
    if points != commas:
        return "." if points < commas else ","
    marked = flags(pc.match_substring_regex(texts, "[.,]"))
    if points or not marked.any():
        return habits.get(",", ".")
    example = texts[int(marked.argmax())].as_py()
    shown = "." if "." in example else ","
    if shown in habits:
        return habits[shown]
    readings = f"{example.replace(shown, '.')} or {example.replace(shown, '')}"
    raise CellError(int(marked.argmax()), f"{example!r} could mean {readings}, and no other cell tells; {_OPTION}")
