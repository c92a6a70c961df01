"""Tables of JSON records: one object on each line, or one array of objects."""

import json
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pyarrow as pa

from qnjax.errors import InputError
from qnjax.files.tables.cells import Column, Grid, tidy

_BLOCK_ROWS = 1 << 14
_REMARK = re.compile(r"^[ \t]*(#|//|```).*", re.MULTILINE)  # a comment or a code fence, which no line of JSON resembles


class _Decimal(str):
    """A JSON number with a point, which no local convention may read otherwise."""

    __slots__ = ()


_decode = json.JSONDecoder(parse_float=_Decimal, parse_int=str, parse_constant=lambda _: None).decode


def is_json(stream: TextIO) -> bool:
    """Whether a file holds JSON records, perhaps below a title that should be a comment."""
    head = _head(stream)
    return re.match(r'\s*(\[\s*)?\{\s*"|(.*\n){1,5}(\{\s*"[^"]*"\s*:.*\}\s*\n){2}', head) is not None


def _head(stream: TextIO) -> str:
    """The first lines, without comments. The stream is left at its start."""
    lines = iter(lambda: stream.readline(1 << 14), "")
    head = "".join(islice((line for line in lines if line.strip() and not _REMARK.match(line)), 7))
    stream.seek(0)
    return head


def read_json(stream: TextIO, path: Path) -> Grid:
    """Read records. A nested key is the column ``outer.inner``, and lists are left out. Rows are lines or items."""
    chunks: dict[str, list[pa.Array]] = {}
    decimals: dict[str, list[np.ndarray]] = {}
    rows: list[int] = []
    records = _records(stream, path)
    while block := list(islice(records, _BLOCK_ROWS)):
        columns = dict(_columns([record for _, record in block]))
        for name in {**chunks, **columns}:
            values = columns.get(name, [None] * len(block))
            try:
                cells = tidy(pa.array(values, pa.string()))
            except UnicodeError:
                raise InputError("a text holds half of a character", f"column {name!r}", path) from None
            chunks.setdefault(name, [pa.nulls(len(rows), pa.string())]).append(cells)
            marks = np.array([type(value) is _Decimal for value in values])
            decimals.setdefault(name, [np.zeros(len(rows), bool)]).append(marks)
        rows += [number for number, _ in block]
    loaded = [Column(pa.chunked_array(chunks[name]), np.concatenate(decimals[name])) for name in chunks]
    filled = [column.cells.null_count < len(rows) for column in loaded]
    return Grid(list(chunks), filled, np.array(rows, int), loaded.__getitem__)


def _records(stream: TextIO, path: Path) -> Iterator[tuple[int, dict[str, Any]]]:
    is_array = _head(stream).lstrip().startswith("[")
    lines = ((number, line) for number, line in enumerate(stream, 1) if line.strip() and not _REMARK.match(line))
    items: Iterator[tuple[int, Any]] = ((number, _parsed(line, number, path)) for number, line in lines)
    if is_array:
        items = enumerate(_parsed(_REMARK.sub("", stream.read()), 1, path), 1)
    for number, record in items:
        if not isinstance(record, dict):
            raise InputError('each record should be an object, such as {"time": 12.5}', f"row {number}", path)
        yield number, record


def _parsed(text: str, line: int, path: Path) -> Any:
    try:
        return _decode(text.rstrip())
    except json.JSONDecodeError as error:
        cause = f"not valid JSON: {error.msg}; a table has one object on each line, or is one array of objects"
        cause += ", and a comment begins with #"
        raise InputError(cause, f"line {line + error.lineno - 1}", path) from None
    except RecursionError:
        raise InputError("the record is nested too deeply", f"line {line}", path) from None


def _columns(records: list[dict[str, Any]], prefix: str = "") -> Iterator[tuple[str, list[str | None]]]:
    for key in {key: None for record in records for key in record}:
        values = [record.get(key) for record in records]
        kinds = set(map(type, values))
        if dict in kinds and prefix.count(".") < 8:
            yield from _columns([value if isinstance(value, dict) else {} for value in values], f"{prefix}{key}.")
        if kinds & {dict, list, bool}:
            values = [None if isinstance(v, dict | list) else str(v).lower() if type(v) is bool else v for v in values]
        yield prefix + key, values
