"""The designs of a study, from a table with a column per parameter path."""

import re
import warnings
from collections.abc import Iterable
from os import PathLike

import numpy as np
import pandas as pd

from qnjax.errors import InputError, QnjaxWarning
from qnjax.files.tables.cells import REMARKS, header_key
from qnjax.files.tables.reader import Table, read_table
from qnjax.model.units import convert_value, split_header, write_quantity
from qnjax.sweeps.spaces.decoders import ORDERS


def read_designs(
    path: str | PathLike[str],
    *,
    decimal: str | None = None,
    sheet: str | None = None,
    paths: Iterable[str] = (),
    time_unit: str | None = None,
) -> pd.DataFrame:
    """A row per design and a column per path: float64, except that orders are left as text.

    Every cell must be filled. Remarks are left out, and so is a first column without a header that only counts the
    rows. A header that is one of the model's `paths` in another case takes the model's spelling. Values with a
    unit, in their cell or in the header, are put in the model's `time_unit`.
    """
    table = read_table(path, decimal=decimal, sheet=sheet, expected=("load", *ORDERS))
    if not len(table):
        raise table.error(None, None, "there are no designs below the header")
    for name in (name for name in table.unfilled if header_key(name) not in REMARKS):
        warnings.warn(str(table.error(None, name, "it has no values, so it is ignored")), QnjaxWarning, stacklevel=2)
    spellings: dict[str, set[str]] = {}
    for known in ("load", *ORDERS, *paths):
        spellings.setdefault(known.casefold(), set()).add(known)
    designs = {}
    for name in (name for name in table.columns if header_key(name) not in REMARKS):
        bare = name if name.casefold() in spellings else split_header(name)[0]
        matches = spellings.get(bare.casefold(), set())
        parameter = next(iter(matches)) if len(matches) == 1 else bare
        if parameter in designs:
            raise table.error(None, name, f"another column has already given {parameter}")
        if parameter in ORDERS:
            designs[parameter] = np.asarray(table.texts(name), object)
        elif name not in table.unnamed:
            designs[parameter] = _numbers(table, name, parameter, time_unit)
        elif name != table.columns[0] or len(table.columns) == 1 or not _counts_rows(table.texts(name, optional=True)):
            raise table.error(None, name, "it has no header; each column is headed by a parameter path, such as load")
    return pd.DataFrame(designs)


def _numbers(table: Table, name: str, parameter: str, time_unit: str | None) -> np.ndarray:
    try:
        values, codes, units = table.measures(name)
    except InputError as error:  # a study has no such option
        error.cause = re.sub(r"set decimal to .*", "write one of them with four decimals or none", error.cause)
        raise
    if np.isnan(values).any():
        raise table.error(int(np.isnan(values).argmax()), name, "the cell is empty")
    units[0] = None if parameter.casefold() == name.casefold() else units[0]  # a name may end like a unit
    for code in np.unique(codes):
        if unit := units[code]:
            rows = codes == code
            try:
                factor = convert_value(parameter, write_quantity(1, unit), time_unit)
            except InputError as error:
                raise table.error(int(rows.argmax()), name, error.cause) from None
            if isinstance(factor, str):
                raise table.error(int(rows.argmax()), name, f"{parameter} cannot be given in '{unit}'")
            values = np.where(rows, values * factor, values)
    return values


def _counts_rows(labels: pd.Categorical) -> bool:
    return any(list(labels) == [str(first + row) for row in range(len(labels))] for first in (0, 1))
