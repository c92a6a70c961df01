"""A sweep's table in memory, filled chunk by chunk and then wrapped as a DataFrame without another copy."""

from typing import Any

import numpy as np
import pandas as pd

from qnjax.sweeps.counters import Counter
from qnjax.sweeps.factors import Listed
from qnjax.sweeps.job import STATUS, Job
from qnjax.sweeps.spaces import Space

_PANDAS_3 = int(pd.__version__.split(".")[0]) >= 3
_LOOSE_COLUMNS = 90  # pandas warns on adding a column to a frame of over 100 separate arrays


class Table:
    """Threads may `fill` different rows at once.

    The table never shares memory with a DataFrame of designs, unless pandas copies on write. Its columns are copied
    in `fill`, by the thread that has just read them.
    """

    def __init__(self, job: Job, designs: Space | pd.DataFrame) -> None:
        self.job, self.designs, size, count = job, designs, job.space.size, len(job.metrics)
        self.status = np.empty(size, np.int8)
        self._copies: list[tuple[np.ndarray, np.ndarray]] = []
        self._columns: dict[str, Any] | None = None
        self._block: np.ndarray | None = None
        self._together = False
        self._axes: list[tuple[Counter, Listed, dict[str, np.ndarray]]] = []
        if isinstance(designs, Space):
            for factor, counters in zip(designs.factors, designs.counters(), strict=True):
                if isinstance(factor, Listed):
                    columns = {path: np.empty(size, factor.data[path].dtype) for path in factor.paths}
                    self._axes.append((counters[0], factor, columns))
        elif not (_PANDAS_3 or pd.options.mode.copy_on_write is True):
            if (source := _as_one_array(designs)) is not None:
                # pandas would join two arrays of one dtype by copying both, so they are one from the start.
                self._together = source.dtype == job.dtype
                self._block = np.empty((len(source) + count * self._together, size), source.dtype)
                self._copies.append((source, self._block[: len(source)]))
            else:
                self._columns = {path: self._own(column) for path, column in designs.items()}
        together = self._block is not None and self._together
        self.metrics = self._block[-count:] if together else np.empty((count, size), job.dtype)  # type: ignore[index]

    def _own(self, column: pd.Series) -> Any:
        if not _is_numeric(column.dtype):
            return column.copy()
        self._copies.append((column.to_numpy(), np.empty(len(column), column.dtype)))
        return self._copies[-1][1]

    def fill(self, rows: range, metrics: np.ndarray, status: np.ndarray) -> None:
        these = slice(rows.start, rows.stop)
        self.metrics[:, these], self.status[these] = metrics, status
        for source, copy in self._copies:
            copy[..., these] = source[..., these]
        for counter, factor, columns in self._axes:
            digits = counter.of(rows)
            for path, column in columns.items():
                factor.data[path].take(digits, out=column[these], mode="clip")

    def to_frame(self) -> pd.DataFrame:
        job, designs = self.job, self.designs
        if isinstance(designs, Space):
            found = {path: column for _, _, columns in self._axes for path, column in columns.items()}
            for factor, counters in zip(designs.factors, designs.counters(), strict=True):
                if not isinstance(factor, Listed):
                    found |= factor.columns([counter.of(range(designs.size)) for counter in counters])
            return from_columns(job, {path: found[path] for path in designs.paths}, self.metrics, self.status, None)
        if self._columns is not None:
            return from_columns(job, self._columns, self.metrics, self.status, designs.index)
        index = designs.index.copy()
        if self._block is not None:
            names = [*designs.columns, *job.metrics][: len(self._block)]
            designs = pd.DataFrame(self._block.T, index=index, columns=names, copy=False)
        if self._together:
            designs["status"] = _statuses(self.status)
            return designs
        return join(designs, job.results(self.metrics, self.status, index))


def _is_numeric(dtype: Any) -> bool:
    return isinstance(dtype, np.dtype) and dtype.kind in "iuf"


def _as_one_array(frame: pd.DataFrame) -> np.ndarray | None:
    """[columns, rows], if that is how the frame holds its numbers."""
    first = frame.iloc[:1].to_numpy()
    whole = _is_numeric(first.dtype) and np.may_share_memory(first, frame.iloc[:1].to_numpy())
    return frame.to_numpy().T if whole and _is_numeric(frame.dtypes.iloc[0]) else None


def _statuses(codes: np.ndarray) -> pd.Categorical:
    return pd.Categorical.from_codes(codes, dtype=STATUS, validate=False)


def from_columns(job: Job, given: dict[str, Any], metrics: np.ndarray, status: np.ndarray, index: Any) -> pd.DataFrame:
    """A table from the designs' columns, [metrics, designs] and the status codes, which it takes over."""
    columns = given | dict(zip(job.metrics, metrics, strict=True)) | {"status": _statuses(status)}
    frame = pd.DataFrame(columns, index=index, copy=len(columns) > _LOOSE_COLUMNS)
    frame.index = frame.index.copy()
    return frame


def join(designs: pd.DataFrame, results: pd.DataFrame) -> pd.DataFrame:
    """Two tables with one index side by side, with as few copies as pandas allows."""
    return pd.concat([designs, results], axis=1, **({} if _PANDAS_3 else {"copy": False}))
