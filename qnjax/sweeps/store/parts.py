"""The parts of a result folder: their columns, and names that carry their checksums."""

import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from qnjax.model.line import SEPARATOR
from qnjax.sweeps.job import STATUS, Job
from qnjax.sweeps.reduce import selection
from qnjax.sweeps.run.devices import Chunk
from qnjax.sweeps.run.tasks import fetch
from qnjax.sweeps.spaces.counters import Counter
from qnjax.sweeps.spaces.decoders import ORDERS, Listed, Orders
from qnjax.sweeps.spaces.space import Space
from qnjax.sweeps.store.parquet import Coded, Column, Runs, encode

DESIGN = "design"
"""The column of the designs' indices, where a table has only some of them."""

_NAME = re.compile(r"part-(\d{8})-[0-9a-f]{8}\.parquet")
_LEAST_RUN = 4  # shorter runs are smaller and quicker written out
_MOST_CODES = 2**16


class Part(NamedTuple):
    name: str
    content: bytes


def make_part(study: str, number: int, rows: range, job: Job, chunks: Iterator[Chunk]) -> Part:
    """Part `number` of the study with the fingerprint `study`, from the results of its `rows`."""
    columns: dict[str, Column] = {}
    statuses = list(STATUS.categories)
    if job.conditions:
        indices, metrics = selection.passing(job, chunks)
        columns[DESIGN], pieces, status = [indices], [metrics], np.zeros(len(indices), np.int8)
    else:
        results = fetch(job, chunks) or [(rows, np.zeros((len(job.metrics), 0), job.dtype), np.zeros(0, np.int8))]
        indices, pieces = rows, [metrics for _, metrics, _ in results]  # type: ignore[assignment]
        status = np.concatenate([codes for _, _, codes in results])
    columns |= _design_columns(job.space, indices)
    columns |= {path: [piece[k] for piece in pieces] for k, path in enumerate(job.metrics)}
    uniform = len(status) and (status == status[0]).all()
    columns["status"] = Coded(statuses, Runs(status[:1], 1, len(status), 0) if uniform else status, categorical=True)
    content = encode(columns, len(indices))
    return Part(_name(study, number, content), content)


def _design_columns(space: Space, indices: np.ndarray | range) -> dict[str, Column]:
    columns: dict[str, Column] = {}
    for factor, counters in zip(space.factors, space.counters(), strict=True):
        if isinstance(factor, Orders):
            order = factor.values([counter.of(indices) for counter in counters]).order
            columns[factor.paths[0]] = Coded(factor.names, np.asarray(order).T)
        elif isinstance(factor, Listed) and 0 < factor.size <= min(_MOST_CODES, len(indices)):
            codes = _codes(counters[0], indices)
            columns |= {
                path: Coded(_texts(factor.data[path]) if path in ORDERS else _numbers(factor.data[path]), codes)
                for path in factor.paths
            }
        else:
            for path, values in factor.columns([counter.of(indices) for counter in counters]).items():
                if path in ORDERS:
                    places, distinct = pd.factorize(np.array(_texts(values), object))
                    columns[path] = Coded(list(distinct), places)
                else:
                    columns[path] = [_numbers(values)]
    return columns


def _codes(counter: Counter, indices: np.ndarray | range) -> np.ndarray | Runs:
    if isinstance(indices, range) and counter.stride >= _LEAST_RUN:
        digits, first, last = counter.runs(indices)
        return Runs(digits, min(counter.stride, len(indices)), first, last)
    return counter.of(indices)


def _numbers(values: np.ndarray) -> np.ndarray:
    return values.astype(np.float64 if values.dtype.kind == "f" else np.int64, copy=False)


def _texts(orders: np.ndarray) -> list[str]:
    return [SEPARATOR.join(map(str, order)) if isinstance(order, tuple) else str(order) for order in orders]


def _name(study: str, number: int, content: bytes) -> str:
    """The checksum covers the study and the number too, so a part is sound only in its own place."""
    return f"part-{number:08d}-{zlib.crc32(content, zlib.crc32(f'{study}:{number}'.encode())):08x}.parquet"


def survey(folder: Path, study: str) -> tuple[dict[int, Path], list[Path]]:
    """The sound parts in a folder by number, and the other files that are named as parts. Each is read in full."""
    sound: dict[int, Path] = {}
    damaged = []
    for path in sorted(folder.iterdir()):
        if match := _NAME.fullmatch(path.name):
            number = int(match[1])
            try:
                whole = number not in sound and _name(study, number, path.read_bytes()) == path.name
            except OSError:
                whole = False
            if whole:
                sound[number] = path
            else:
                damaged.append(path)
    return sound, damaged
