"""Keeping names as text in CSV files, where a spreadsheet would run ``=...``, ``+...``, ``-...`` or ``@...``.

Such a name gets a leading apostrophe. So does one that only has apostrophes in front of such a sign, which makes the
escape reversible.
"""

import pyarrow as pa
import pyarrow.compute as pc


def escape_formulas(texts: pa.Array) -> pa.Array:
    """Put an apostrophe before each text that a spreadsheet would take for a formula."""
    return pc.replace_substring_regex(texts, r"^(['\s]*[=+\-@])", r"'\1")


def unescape_formulas(texts: pa.ChunkedArray) -> pa.ChunkedArray:
    """Undo `escape_formulas`."""
    if not pc.any(pc.starts_with(texts, "'")).as_py():
        return texts
    return pc.replace_substring_regex(texts, r"^'(['\s]*[=+\-@])", r"\1")
