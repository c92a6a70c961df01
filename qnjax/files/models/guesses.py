"""Sheets and columns that may be the user's own, though their names have a meaning in a model.

Release 0.1.0 passed over a sheet ``maintenance`` or a column ``Tools``, and the workbooks of that time must still open.
So such a name is only a guess, which is taken back with a warning if the model cannot be read with it.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, TypeVar

from qnjax.errors import InputError, QnjaxWarning

T = TypeVar("T")


class Guess(NamedTuple):
    """A sheet or file that is taken for a table of the model, or one of its columns that is taken for a key."""

    title: str
    column: str | None = None


@dataclass
class Guesses:
    """Those that one reading has made, and those that it must not make."""

    withdrawn: frozenset[Guess] = frozenset()
    made: set[Guess] = field(default_factory=set)

    def make(self, guess: Guess) -> bool:
        """Note a guess, and say whether it still stands."""
        self.made |= {guess} - self.withdrawn
        return guess not in self.withdrawn

    def behind(self, error: InputError) -> set[Guess]:
        """The guesses nearest to the place of an error: of its column, or else of its table, or else all."""
        place, file = error.place or "", Path(error.file or "").name
        of_table = {guess for guess in self.made if guess.title == file or f"sheet {guess.title!r}" in place}
        sheets = {guess for guess in of_table if guess.column is None}
        return sheets or {guess for guess in of_table if f"column {guess.column!r}" in place} or of_table or self.made


def with_guesses_that_hold(read: Callable[[Guesses], T]) -> T:
    """The result of `read`, with as few guesses taken back as will do. If none will, its first error is raised."""
    guesses, causes, errors = Guesses(), [], []
    while True:
        try:
            with warnings.catch_warnings(record=True, action="always") as caught:
                result = read(guesses)
            break
        except InputError as error:
            errors.append(error)
            if not (wrong := guesses.behind(error)):
                raise errors[0] from None
            names = ", ".join(sorted(f"the column {g.column!r}" if g.column else repr(g.title) for g in wrong))
            causes.append(f"{error}. Until that is mended, the model is read without {names}")
            guesses = Guesses(guesses.withdrawn | wrong)
    for cause in causes:
        warnings.warn(f"{cause}; a sheet or file whose name begins with _ is your own", QnjaxWarning, stacklevel=2)
    for warning in caught:
        warnings.warn(warning.message, stacklevel=2)
    return result
