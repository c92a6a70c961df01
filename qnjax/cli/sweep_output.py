"""What `qnjax sweep` prints."""

import json
import sys
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qnjax.cli.options import Format
from qnjax.cli.output import cell, print_frame, print_json, print_table, strict, times_in
from qnjax.progress import Pace, StatusLine

if TYPE_CHECKING:
    import pandas as pd

_WHOLE_ROWS, _END_ROWS = 200, 10
_CELLS_AT_ONCE = 2**18
_LONG_SECONDS = 20.0


@contextmanager
def progress(method: str, whole: bool = True) -> Iterator[Callable[[int, int], None]]:
    """Yield a sweep's `progress`. It draws the usual line, and says early on how to spare a long wait."""
    from qnjax.methods.registry import DEFAULT

    pace, advised = Pace(0, "designs"), not (whole and method == DEFAULT)

    def report(done: int, total: int) -> None:
        nonlocal advised
        pace.total = total
        pace.advance(done - pace.done)
        if not advised and (pace.seconds_left() or 0) > _LONG_SECONDS:
            advised = True
            line.note("note: this sweep is long. If only the best designs matter, --best or --pareto is quicker.")
        line.update(pace.text)
        if done == total:
            line.close()

    with closing(StatusLine()) as line:
        yield report


def note_screening(table: "pd.DataFrame", method: str, designs: int) -> None:
    if (evaluated := table.attrs.get("evaluated")) is not None:
        print(
            f"note: qna screened {designs:,} designs, and {method} evaluated the {evaluated:,} that might be among the"
            " best; --exhaustive evaluates them all.",
            file=sys.stderr,
        )


def print_sweep(table: "pd.DataFrame", form: Format, time_unit: str | None = None) -> None:
    """Print CSV and JSON whole, a block at a time. Of a long table, a person sees the two ends."""
    if form is Format.TABLE:
        ends = [table] if len(table) <= _WHOLE_ROWS else [table.head(_END_ROWS), table.tail(_END_ROWS)]
        rows: list[Any] = [row for end in ends for row in end.itertuples(index=False, name=None)]
        if len(ends) > 1:
            rows.insert(_END_ROWS, ["..."] * table.shape[1])
        print_table(list(table.columns), rows)
        if "status" in table or time_unit:
            print(cell(_count(table) + times_in(time_unit)))
        if len(ends) > 1:
            print(f"The first and last {_END_ROWS} rows are shown; --out FILE or --format csv gives them all.")
        return
    from qnjax.files.tables.writer import csv_text

    step = max(_CELLS_AT_ONCE // table.shape[1], 1)
    blocks = (table.iloc[start : start + step] for start in range(0, len(table), step))
    if form is Format.CSV:
        header = csv_text(table.iloc[:0])
        sys.stdout.write(header)
        sys.stdout.writelines(csv_text(block)[len(header) :] for block in blocks)
    else:
        lines = (json.dumps(strict(row), allow_nan=False) for block in blocks for row in block.to_dict("records"))
        sys.stdout.write("[")
        sys.stdout.writelines(f"{',' * (k > 0)}\n {line}" for k, line in enumerate(lines))
        print("\n]")


def print_saved(out: Path, designs: int, evaluated: int, form: Format, table: "pd.DataFrame | None" = None) -> None:
    """Say what was written: a file with `table` in it, or a folder."""
    about = {"out": str(out), "designs": designs, "evaluated": evaluated}
    if form is Format.JSON:
        print_json(about)
    elif form is Format.CSV:
        import pandas as pd

        print_frame(pd.DataFrame([about]), form)
    elif table is not None:
        print(f"Wrote {cell(str(out))}: {_count(table)}")
    else:
        earlier = f", {designs - evaluated:,} of them from an earlier run" * (evaluated < designs)
        print(f"Wrote {cell(str(out))}: {designs:,} designs{earlier}")


def _count(table: "pd.DataFrame") -> str:
    if "status" not in table:
        return f"{len(table):,} rows"
    counts = [f"{count:,} {status}" for status, count in table["status"].value_counts(sort=False).items() if count]
    return f"{len(table):,} design{'s' * (len(table) != 1)}" + (f" ({', '.join(counts)})" if counts else "")
