"""A sweep's arrays as a DataFrame, with as few copies as is safe: fresh memory can cost more than the evaluation."""

from typing import Any

import numpy as np
import pandas as pd

from qnjax.sweeps.job import STATUS, Job

_PANDAS_3 = int(pd.__version__.split(".")[0]) >= 3
_LOOSE_COLUMNS = 90  # pandas warns on adding a column to a frame of over 100 separate arrays
_MOST_COPIED = 2**22  # cells


def from_columns(job: Job, given: dict[str, Any], metrics: np.ndarray, status: np.ndarray, index: Any) -> pd.DataFrame:
    """A table from the designs' columns, [metrics, designs] and the status codes, which it takes over."""
    columns = given | dict(zip(job.metrics, metrics, strict=True))
    columns["status"] = pd.Categorical.from_codes(status, dtype=STATUS, validate=False)
    gather = len(columns) > _LOOSE_COLUMNS and len(columns) * len(status) <= _MOST_COPIED
    frame = pd.DataFrame(columns, index=index, copy=gather)
    frame.index = frame.index.copy()
    return frame


def from_frame(job: Job, designs: pd.DataFrame, metrics: np.ndarray, status: np.ndarray) -> pd.DataFrame:
    """The same for a caller's DataFrame, which no change to the table can alter.

    Where pandas does not copy on write, a small frame is copied, and a large one is lent as read-only columns.
    """
    if _PANDAS_3 or pd.options.mode.copy_on_write is True or designs.size <= _MOST_COPIED:
        own = designs.copy(deep=designs.size <= _MOST_COPIED)
        return join(own, from_columns(job, {}, metrics, status, own.index))
    return from_columns(job, {path: _lent(column) for path, column in designs.items()}, metrics, status, designs.index)


def _lent(column: pd.Series) -> Any:
    if not isinstance(column.dtype, np.dtype) or column.dtype.kind not in "iuf":
        return column.array.copy()
    view = column.to_numpy().view()
    view.flags.writeable = False
    return view


def join(designs: pd.DataFrame, results: pd.DataFrame) -> pd.DataFrame:
    """Two tables with one index side by side, with as few copies as pandas allows."""
    return pd.concat([designs, results], axis=1, **({} if _PANDAS_3 else {"copy": False}))
