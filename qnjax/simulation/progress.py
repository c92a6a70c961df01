"""The progress of a simulation, on standard error. Its end depends on the precision, so no time left is given."""

import math
import sys
import time

_QUIET_SECONDS = 2.0


class Progress:
    """Short runs print nothing. A terminal gets one line that is redrawn; a log gets a line every ten seconds."""

    def __init__(self, cap: int, precision: float | None, show: bool) -> None:
        self.cap, self.precision, self.drawn = cap, precision, False
        self.terminal = sys.stderr is not None and sys.stderr.isatty()
        self.due = None if show and sys.stderr is not None else math.inf

    def update(self, visits: int, reached: float) -> None:
        self.due = self.due or time.monotonic() + _QUIET_SECONDS  # from the first report, so after compiling
        if time.monotonic() < self.due:
            return
        line = f"simulated {visits:,} of at most {self.cap:,} visits"
        if self.precision is not None and math.isfinite(reached):
            line += f"; precision {100 * reached:.2g}%, aiming at {100 * self.precision:.3g}%"
        sys.stderr.write(f"\r{line}\x1b[K" if self.terminal else f"{line}\n")
        sys.stderr.flush()
        self.due, self.drawn = time.monotonic() + (0.2 if self.terminal else 10.0), True

    def close(self) -> None:
        if self.drawn and self.terminal:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
