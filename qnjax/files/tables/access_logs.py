"""Access logs as tables: the common and combined formats of Apache and nginx, and the W3C format of IIS."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qnjax.errors import InputError
from qnjax.files.tables.cells import Column, Grid, flags

_QUOTED = r'(?:[^"\\]|\\.)*'
_COMMON = (
    r'^(?P<client>[^\["]*?) \S+ (?P<user>\S+) \[(?P<time>\d[^\]]*\d:\d\d[^\]]*)\] '
    rf'"(?P<request>{_QUOTED})" (?P<status>\d{{3}}|-) (?P<bytes>\d+|-)(?:.*[ =](?P<duration>\d+(?:\.\d+)?)|.*)$'
)
_FIELDS = "#Fields:"


def is_access_log(head: str) -> bool:
    """Whether a file that begins with `head` is an access log."""
    lines = head.strip().split("\n")[:8]
    return any(line.startswith(_FIELDS) or re.match(_COMMON, line[:2000]) for line in lines)


def read_access_log(stream: TextIO, path: Path) -> Grid:
    """Read a log, with a row for each request. In the common format, a number that ends the line is ``duration``."""
    rows, blocks = [np.zeros(0, int)], []
    names: list[str] = []
    for numbers, lines in _blocks(stream):
        for declared in lines.filter(pc.starts_with(lines, _FIELDS)).to_pylist():
            if names and names != declared.split()[1:]:
                raise InputError("the logged fields change within the file; split it there", file=path)
            names = declared.split()[1:]
        wanted = ~flags(pc.match_substring_regex(lines, "^(#|$)"))
        spaced = "^" + r"\s+".join(rf'(?P<f{at}>"[^"]*"|\S+)' for at in range(len(names))) + "$"
        parts = pc.extract_regex(lines.filter(pa.array(wanted)), spaced if names else _COMMON)
        if parts.null_count:
            line = numbers[wanted][flags(parts.is_null()).argmax()]
            raise InputError("this is not a line of an access log, as the others are; remove it", f"line {line}", path)
        rows.append(numbers[wanted])
        blocks.append([pc.if_else(pc.is_in(part, pa.array(["", "-"])), None, part) for part in parts.flatten()])
    header = [f"{name} (ms)" if name == "time-taken" else name for name in names] or [*re.compile(_COMMON).groupindex]
    if any(len(block) != len(header) for block in blocks):
        raise InputError("the logged fields change within the file; split it there", file=path)
    columns = [Column(pa.chunked_array(chunks)) for chunks in zip(*blocks, strict=True)]
    filled = [column.cells.null_count < len(column.cells) for column in columns]
    if header[-1] == "time-taken (ms)" and pc.any(pc.match_substring(columns[-1].cells, ".")).as_py():
        header[-1] = "time-taken (s)"  # IIS counts whole milliseconds; the W3C's own form has seconds
    marked = [Column(column.cells, _is_decimal(column.cells)) for column in columns]
    return Grid(header, filled, np.concatenate(rows), marked.__getitem__)


def _is_decimal(cells: pa.ChunkedArray) -> np.ndarray:
    return flags(pc.match_substring_regex(cells, r"^\d+\.\d+$"))


def _blocks(stream: TextIO) -> Iterator[tuple[np.ndarray, pa.Array]]:
    first = 1
    while lines := stream.readlines(1 << 22):
        yield np.arange(first, first + len(lines)), pc.utf8_trim_whitespace(pa.array(lines, pa.string()))
        first += len(lines)
