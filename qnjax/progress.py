"""Progress of long work, on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

_QUIET_SECONDS = 2.0


@contextmanager
def progress_line(total: float, what: str, show: bool = True) -> Iterator[Callable[[float], None]]:
    """Yield a function to call with each amount of work that is done. Short runs print nothing.

    A terminal gets one line that is redrawn; a log gets a line every ten seconds.
    """
    done, drawn = 0.0, False
    first: list[float] = []  # the time and the work at the first call; the pace counts from there, after compiling
    due, terminal = time.monotonic() + _QUIET_SECONDS, sys.stderr is not None and sys.stderr.isatty()

    def advance(amount: float) -> None:
        nonlocal done, due, drawn
        done, now = done + amount, time.monotonic()
        if not first:
            first.extend((now, done))
        if show and now >= max(due, first[0] + 1) and first[1] < done < total:
            left = timedelta(seconds=round((now - first[0]) * (total - done) / (done - first[1])))
            line = f"{done:,.0f} of {total:,.0f} {what} ({done / total:.0%}), about {left} left"
            print(f"\r{line}\x1b[K" if terminal else line, end="" if terminal else "\n", file=sys.stderr, flush=True)
            due, drawn = now + (0.2 if terminal else 10.0), True

    try:
        yield advance
    finally:
        if drawn and terminal:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
