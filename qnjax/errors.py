"""The errors that qnjax raises on purpose. The command line prints them without a traceback."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from os import PathLike


class QnjaxError(Exception):
    """A failure with a cause and, where known, the file and the place in it."""

    exit_code = 2

    def __init__(self, cause: str, place: str | None = None, file: str | PathLike[str] | None = None) -> None:
        super().__init__(cause, place, file)
        self.cause, self.place, self.file = cause, place, file

    def __str__(self) -> str:
        return ": ".join(str(part) for part in (self.file, self.place, self.cause) if part)


class InputError(QnjaxError, ValueError):
    """A model, study, table, path or option is wrong. Exit code 2."""


class NotApplicableError(InputError):
    """The input is sound, but this method or tool cannot handle it. Exit code 2."""


class InfeasibleError(QnjaxError):
    """The question has no answer: the model is overloaded, or a budget or target cannot be met. Exit code 1."""

    exit_code = 1


class QnjaxWarning(UserWarning):
    """An answer was given, and there is a reason to doubt it."""


@contextmanager
def in_file(file: str | PathLike[str] | None) -> Iterator[None]:
    """Name `file` in any error from the block that names no file yet."""
    try:
        yield
    except QnjaxError as error:
        error.file = error.file or file
        raise


def suggest(word: object, known: Iterable[str]) -> str:
    """The end of a message about an unknown `word`: the nearest known one, or else a short list."""
    names = list(known)
    folded = {name.casefold(): name for name in names}
    if nearest := difflib.get_close_matches(str(word).casefold(), folded, n=1):
        return f"; did you mean {folded[nearest[0]]!r}?"
    if not names:
        return ""
    return f"; choose from {', '.join(names[:12])}{', ...' if len(names) > 12 else ''}"
