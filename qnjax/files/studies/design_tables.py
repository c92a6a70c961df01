"""The designs of a study, from a table with a column per parameter path."""

from collections.abc import Iterable
from os import PathLike

import numpy as np
import pandas as pd

from qnjax.files.tables.cells import REMARKS, header_key
from qnjax.files.tables.reader import read_table
from qnjax.sweeps.spaces.decoders import ORDERS


def read_designs(
    path: str | PathLike[str], *, decimal: str | None = None, sheet: str | None = None, paths: Iterable[str] = ()
) -> pd.DataFrame:
    """A row per design and a column per path: float64, except that orders are left as text.

    Every cell must be filled. Remarks are left out, and so is a first column without a header that only counts the
    rows. A header that is one of the model's `paths` in another case takes the model's spelling.
    """
    table = read_table(path, decimal=decimal, sheet=sheet, expected=("load", *ORDERS))
    if not len(table):
        raise table.error(None, None, "there are no designs below the header")
    spellings: dict[str, set[str]] = {}
    for known in ("load", *ORDERS, *paths):
        spellings.setdefault(known.casefold(), set()).add(known)
    designs = {}
    for name in (name for name in table.columns if header_key(name) not in REMARKS):
        matches = spellings.get(name.casefold(), set())
        parameter = next(iter(matches)) if len(matches) == 1 else name
        if parameter in designs:
            raise table.error(None, name, f"another column has already given {parameter}")
        if parameter in ORDERS:
            designs[parameter] = np.asarray(table.texts(name), object)
        elif name not in table.unnamed:
            designs[parameter] = table.numbers(name, infinite=True)
        elif name != table.columns[0] or len(table.columns) == 1 or not _counts_rows(table.texts(name, optional=True)):
            raise table.error(None, name, "it has no header; each column is headed by a parameter path, such as load")
    return pd.DataFrame(designs)


def _counts_rows(labels: pd.Categorical) -> bool:
    return any(list(labels) == [str(first + row) for row in range(len(labels))] for first in (0, 1))
