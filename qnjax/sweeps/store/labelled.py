"""A sweep's table read by its labels: which columns are axes, and a grid as an xarray Dataset."""

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from qnjax.errors import InputError, QnjaxError, suggest
from qnjax.methods.metrics import OPTIONAL, RANGES, STANDARD, derivation
from qnjax.model.line import SEPARATOR

if TYPE_CHECKING:
    import xarray as xr

_MOST_CELLS_PER_ROW, _FEW_CELLS = 16, 2**16


def _is_answer(column: str) -> bool:
    """Whether this is a metric's path, the status, or the first count of a summary."""
    scope, _, rest = column.partition(".")
    if scope == "network" or column in ("status", "designs"):
        return True
    if scope not in STANDARD or ".routing." in rest or ".arrivals." in rest:  # there, a station may be named "wait"
        return False
    name = ".".join(rest.split(".")[-2:]) if rest.rpartition(".")[2].isdigit() else rest.rpartition(".")[2]
    return name in (*STANDARD[scope], *OPTIONAL[scope], *RANGES) or derivation(scope, name) is not None


def split_columns(table: pd.DataFrame) -> tuple[list[str], list[str]]:
    """The columns that say which design a row is, and those that hold its answers. The former come first."""
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"should be the DataFrame of a sweep, not {type(table).__name__}", "table")
    if not table.columns.is_unique:
        raise InputError("two columns have one name", "table")
    columns = list(table.columns)
    first = next((k for k, column in enumerate(columns) if _is_answer(str(column))), len(columns))
    return columns[:first], columns[first:]


def check_column(table: pd.DataFrame, column: object, place: str) -> None:
    if not isinstance(column, str) or column not in table.columns:
        raise InputError(f"the table has no column {column!r}{suggest(column, map(str, table.columns))}", place)


def levels_of(column: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """The number of each row's value, and the distinct values as they first occur. An order becomes one text."""
    if len(column) and isinstance(column.iloc[0], list | np.ndarray):  # as Parquet gives orders back
        column = column.map(tuple)
    codes, levels = pd.factorize(column, use_na_sentinel=False)
    if pd.api.types.is_numeric_dtype(levels):
        return codes, np.asarray(levels)
    return codes, np.array([SEPARATOR.join(x) if isinstance(x, tuple) else str(x) for x in levels], object)


def to_xarray(table: pd.DataFrame, axes: str | list[str] | None = None) -> "xr.Dataset":
    """Turn a grid's table into an xarray Dataset.

    Dimensions and their values keep the order given. A path that was zipped with an earlier one is a coordinate along
    that one's dimension. Designs that a filter took out are NaN, with the status "missing".

    Args:
        table: The table of a sweep over a grid.
        axes: The columns to take as dimensions. By default, those before the first metric.

    Returns:
        A Dataset with a dimension for each path, and a variable for each metric and for `status`.

    Raises:
        InputError: If the table is empty or no grid, or several rows have the same values on the axes.
        QnjaxError: If xarray is not installed.

    Examples:
        >>> table = qnjax.sweep(qnjax.line([0.6, 0.8]), qnjax.grid({"load": [0.5, 0.7]}), method="qna")
        >>> round(float(qnjax.to_xarray(table)["network.sojourn"].sel(load=0.5)), 2)
        2.56
    """
    try:
        import xarray as xr
    except ImportError:
        raise QnjaxError("to_xarray needs xarray: pip install 'qnjax[xarray]'") from None

    paths = split_columns(table)[0]
    if axes is not None:
        paths = [axes] if isinstance(axes, str) else list(dict.fromkeys(axes))
        for path in paths:
            check_column(table, path, "axes")
    if table.empty or not paths:
        raise InputError("has no designs" if table.empty else "has no column that is a parameter path", "table")
    codes: dict[str, np.ndarray] = {}
    coordinates: dict[str, tuple[str, np.ndarray]] = {}
    for path in paths:
        own, levels = levels_of(table[path])
        zipped = (name for name in codes if axes is None and len(levels) > 1 and np.array_equal(codes[name], own))
        dimension = next(zipped, path)
        codes[dimension], coordinates[path] = own, (dimension, levels)

    shape = tuple(len(coordinates[name][1]) for name in codes)
    size = math.prod(shape)
    if size > max(_MOST_CELLS_PER_ROW * len(table), _FEW_CELLS):
        cause = f"is no grid: its {len(table):,} designs would be spread over {size:,} cells"
        raise InputError(f"{cause}; for a sample, pandas has table.to_xarray()", "table")
    cells = np.ravel_multi_index(tuple(codes.values()), shape)
    if np.bincount(cells).max() > 1:
        raise InputError(f"several rows have the same {', '.join(codes)}; name more axes, or drop the repeats", "table")

    def spread(column: pd.Series) -> np.ndarray:
        numeric = pd.api.types.is_numeric_dtype(column)
        values = column.to_numpy(None if numeric else object)
        if size == len(table):
            full = np.empty(size, values.dtype)
        else:
            full = np.empty(size, values.dtype if values.dtype.kind in "fO" else float)
            full[:] = np.nan if numeric else "missing"
        full[cells] = values
        return full.reshape(shape)

    variables = {name: (tuple(codes), spread(column)) for name, column in table.items() if name not in paths}
    return xr.Dataset(variables, coordinates)
