"""Progress of long work, on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from datetime import timedelta

_QUIET_SECONDS = 2.0
_TIMED_SECONDS = 1.0
_WIPE = "\r\x1b[K"


class StatusLine:
    """A terminal gets one line that is redrawn; a log gets a line every ten seconds. Short runs print nothing.

    The quiet time counts from the first `update`, which comes after compiling.
    """

    def __init__(self, show: bool = True) -> None:
        self._show = show and sys.stderr is not None
        self._terminal = self._show and sys.stderr.isatty()
        self._due: float | None = None
        self._drawn = False

    def update(self, text: Callable[[], str | None]) -> None:
        """Draw `text()` if a line is due and there is something to say."""
        if not self._show:
            return
        now = time.monotonic()
        if self._due is None:
            self._due = now + _QUIET_SECONDS
        if now >= self._due and (line := text()) is not None:
            self._write(f"\r{line}\x1b[K" if self._terminal else f"{line}\n")
            self._due, self._drawn = now + (0.2 if self._terminal else 10.0), True

    def note(self, text: str) -> None:
        """Print a line that stays."""
        if self._show:
            self._write(f"{_WIPE * self._terminal}{text}\n")

    def close(self) -> None:
        """Wipe the line from a terminal."""
        if self._drawn and self._terminal:
            self._write(_WIPE)
        self._drawn = False

    def _write(self, text: str) -> None:
        print(text, end="", file=sys.stderr, flush=True)


class Pace:
    """How much of a known total is done. The clock starts at the first `advance`, which comes after compiling."""

    def __init__(self, total: float, what: str) -> None:
        self.total, self.what, self.done = total, what, 0.0
        self._first: tuple[float, float] | None = None  # the time, and the work done by then

    def advance(self, amount: float) -> None:
        self.done += amount
        self._first = self._first or (time.monotonic(), self.done)

    def seconds_left(self) -> float | None:
        """None until there is a pace to go by, and at the end."""
        if self._first is None:
            return None
        elapsed, timed = time.monotonic() - self._first[0], self.done - self._first[1]
        if elapsed < _TIMED_SECONDS or timed <= 0 or self.done >= self.total:
            return None
        return elapsed * (self.total - self.done) / timed

    def text(self) -> str | None:
        if (seconds := self.seconds_left()) is None:
            return None
        share, left = self.done / self.total, timedelta(seconds=round(seconds))
        return f"{self.done:,.0f} of {self.total:,.0f} {self.what} ({share:.0%}), about {left} left"


@contextmanager
def progress_line(total: float, what: str, show: bool = True) -> Iterator[Callable[[float], None]]:
    """Yield a function to call with each amount of work that is done. It keeps a `StatusLine` with the time left."""
    pace = Pace(total, what)

    def advance(amount: float) -> None:
        pace.advance(amount)
        line.update(pace.text)

    with closing(StatusLine(show)) as line:
        yield advance
