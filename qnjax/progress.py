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
    started, done, drawn = time.monotonic(), 0.0, False
    due, terminal = started + _QUIET_SECONDS, sys.stderr is not None and sys.stderr.isatty()

    def advance(amount: float) -> None:
        nonlocal done, due, drawn
        done, now = done + amount, time.monotonic()
        if show and now >= due and 0 < done < total:
            left = timedelta(seconds=round((now - started) * (total - done) / done))
            line = f"{done:,.0f} of {total:,.0f} {what} ({done / total:.0%}), about {left} left"
            print(f"\r{line}\x1b[K" if terminal else line, end="" if terminal else "\n", file=sys.stderr, flush=True)
            due, drawn = now + (0.2 if terminal else 10.0), True

    try:
        yield advance
    finally:
        if drawn and terminal:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
