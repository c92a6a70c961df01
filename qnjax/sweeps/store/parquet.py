"""Writing Parquet from columns that are already coded.

A grid's column is a few values in long runs, and those are known without looking at the rows. Arrow's writer would
hash every row to find them again, which takes longer than evaluating the design. This writes the small part of the
format that such tables need: one row group, no nulls, no compression, and plain or dictionary pages.

A whole sweep of 2e7 designs (a grid of three axes on a line of three stations, under `qna`) to a folder took 1.6 s of
processor time with this encoder. With pyarrow's, also uncompressed and without statistics, it took 2.6 s with
dictionaries and 3.3 s without. These are medians of three interleaved runs on two cores, after compiling.
"""

import base64
import struct
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

_MAGIC = b"PAR1"
_TYPES = {"int32": 1, "int64": 2, "float32": 4, "float64": 5}
_BYTE_ARRAY = 6
_PLAIN, _RLE, _RLE_DICTIONARY = 0, 3, 8
_DATA_PAGE, _DICTIONARY_PAGE = 0, 2
_REQUIRED, _REPEATED = 0, 2
_UTF8, _LIST = 0, 3


class Runs(NamedTuple):
    """Each code repeated `length` times, except that the first and last runs have lengths of their own."""

    codes: np.ndarray
    length: int
    first: int
    last: int


class Coded(NamedTuple):
    """The column values[codes]. The values are numbers or texts; codes of shape [rows, n] give lists of n texts."""

    values: np.ndarray | Sequence[str]
    codes: np.ndarray | Runs
    categorical: bool = False


Column = Sequence[np.ndarray] | Coded
"""A plain column is given in one or more pieces."""


def encode(columns: Mapping[str, Column], rows: int) -> bytes:
    """The bytes of a Parquet file."""
    body: list[Any] = [_MAGIC]
    schema, chunks, fields, offset = [{4: "schema", 5: len(columns)}], [], [], len(_MAGIC)
    for name, column in columns.items():
        sample = column.values if isinstance(column, Coded) else column[0]
        kind = _TYPES[sample.dtype.name] if isinstance(sample, np.ndarray) else _BYTE_ARRAY
        arrow = pa.from_numpy_dtype(sample.dtype) if isinstance(sample, np.ndarray) else pa.string()
        leaf, path, count = {1: kind, 3: _REQUIRED, 4: name} | ({6: _UTF8} if kind == _BYTE_ARRAY else {}), [name], rows
        if isinstance(column, Coded) and isinstance(column.codes, np.ndarray) and column.codes.ndim == 2:
            schema += [{3: _REQUIRED, 4: name, 5: 1, 6: _LIST}, {3: _REPEATED, 4: "list", 5: 1}]
            leaf[4], path, count = "element", [name, "list", "element"], column.codes.size
            arrow = pa.list_(pa.field("element", arrow, nullable=False))
        elif isinstance(column, Coded) and column.categorical:
            arrow = pa.dictionary(pa.int8(), arrow)
        schema.append(leaf)
        fields.append(pa.field(name, arrow, nullable=False))
        if not rows:
            continue
        if isinstance(column, Coded):
            dictionary, data = _dictionary_page(column.values), _coded_page(column, count)
        else:
            dictionary, data = [], _data_page([_little(piece) for piece in column], count, _PLAIN)
        size = _size(dictionary + data)
        about = {1: kind, 2: [_PLAIN, _RLE, *[_RLE_DICTIONARY] * bool(dictionary)], 3: path, 4: 0}
        about |= {5: _Long(count), 6: _Long(size), 7: _Long(size), 9: _Long(offset + _size(dictionary))}
        chunks.append({2: _Long(0), 3: about | ({11: _Long(offset)} if dictionary else {})})
        body, offset = body + dictionary + data, offset + size
    groups = [{1: chunks, 2: _Long(offset - len(_MAGIC)), 3: _Long(rows)}] if rows else []
    # Arrow's own schema is what tells pandas that a column is categorical.
    extra = {1: "ARROW:schema", 2: base64.b64encode(pa.schema(fields).serialize()).decode()}
    footer = _thrift({1: 1, 2: schema, 3: _Long(rows), 4: groups, 5: [extra], 6: "qnjax"})
    return b"".join([*body, footer, struct.pack("<I", len(footer)), _MAGIC])


def _little(array: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(array, array.dtype.newbyteorder("<")).reshape(-1).view(np.uint8)


def _size(pieces: list[Any]) -> int:
    return sum(map(len, pieces))


def _data_page(pieces: list[Any], count: int, encoding: int) -> list[Any]:
    about = {1: count, 2: encoding, 3: _RLE, 4: _RLE}
    return [_thrift({1: _DATA_PAGE, 2: _size(pieces), 3: _size(pieces), 5: about}), *pieces]


def _dictionary_page(values: np.ndarray | Sequence[str]) -> list[Any]:
    if isinstance(values, np.ndarray):
        data: Any = _little(values)
    else:
        data = b"".join(struct.pack("<I", len(text)) + text for text in map(str.encode, values))
    return [_thrift({1: _DICTIONARY_PAGE, 2: len(data), 3: len(data), 7: {1: len(values), 2: _PLAIN}}), data]


def _coded_page(column: Coded, count: int) -> list[Any]:
    """Codes take whole bytes, so that packing them is a cast."""
    codes, width = column.codes, next(size for size in (1, 2, 4) if len(column.values) <= 256**size)
    packed = _little((codes.codes if isinstance(codes, Runs) else codes).astype(f"u{width}", copy=False))
    levels = []
    if isinstance(codes, Runs):
        each, header = packed.reshape(-1, width), _varint(codes.length << 1)
        inner = np.empty((len(each[1:-1]), len(header) + width), np.uint8)
        inner[:, : len(header)], inner[:, len(header) :] = np.frombuffer(header, np.uint8), each[1:-1]
        runs = [_varint(codes.first << 1), each[0], inner.reshape(-1)]
        runs += [_varint(codes.last << 1), each[-1]] if len(each) > 1 else []
    else:
        runs = [_varint(-(-count // 8) << 1 | 1), packed, bytes(-count % 8 * width)]
        if codes.ndim == 2:  # a repetition level of 0 starts each list, and every element is defined
            repeats = np.packbits(np.tile(np.arange(codes.shape[1]) > 0, len(codes)), bitorder="little").tobytes()
            for level in (_varint(len(repeats) << 1 | 1) + repeats, _varint(count << 1) + b"\x01"):
                levels += [struct.pack("<I", len(level)), level]
    return _data_page([*levels, bytes([8 * width]), *runs], count, _RLE_DICTIONARY)


class _Long(int):
    """A Thrift i64. Other integers are i32."""


def _varint(number: int) -> bytes:
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + _varint(number >> 7)


def _thrift(value: Any) -> bytes:
    """`value` in Thrift's compact protocol. A struct is a dict by field number, in rising order."""
    if isinstance(value, int):
        return _varint(value << 1)
    if isinstance(value, str):
        return _varint(len(value.encode())) + value.encode()
    if isinstance(value, list):
        kind = _THRIFT_TYPES[type(value[0]) if value else dict]
        header = bytes([len(value) << 4 | kind]) if len(value) < 15 else bytes([0xF0 | kind]) + _varint(len(value))
        return header + b"".join(map(_thrift, value))
    steps = zip(value.items(), [0, *value], strict=False)
    fields = (bytes([number - last << 4 | _THRIFT_TYPES[type(item)]]) + _thrift(item) for (number, item), last in steps)
    return b"".join(fields) + b"\0"


_THRIFT_TYPES = {int: 5, _Long: 6, str: 8, list: 9, dict: 12}
