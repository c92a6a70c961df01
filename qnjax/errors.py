"""The errors that qnjax raises on purpose. The command line prints them without a traceback."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from os import PathLike


class QnjaxError(Exception):
    """A failure with a cause and, where known, the file and the place in it. Every error of qnjax is one.

    Args:
        cause: What is wrong.
        place: The key, cell or option at which it is wrong.
        file: The file that holds that place.

    Examples:
        >>> print(qnjax.QnjaxError("should be above 0", "stations.saw.speed", "shop.toml"))
        shop.toml: stations.saw.speed: should be above 0
    """

    exit_code = 2

    def __init__(self, cause: str, place: str | None = None, file: str | PathLike[str] | None = None) -> None:
        super().__init__(cause, place, file)
        self.cause, self.place, self.file = cause, place, file

    def __str__(self) -> str:
        return ": ".join(str(part) for part in (self.file, self.place, self.cause) if part)


class InputError(QnjaxError, ValueError):
    """A model, study, table, path or option is wrong. Exit code 2.

    Examples:
        >>> try:
        ...     qnjax.grid({"load": []})
        ... except qnjax.InputError as error:
        ...     print(error)
        load: an axis needs at least one value
    """


class NotApplicableError(InputError):
    """The input is sound, but this method or tool cannot handle it. Exit code 2.

    Examples:
        >>> jobs = {"arrival": {"rate": 1.0}, "route": ["saw", "saw"]}
        >>> loop = qnjax.from_dict({"stations": {"saw": {"service": {"mean": 0.4}}}, "classes": {"jobs": jobs}})
        >>> try:
        ...     qnjax.best_order(loop, method="qna")  # only a line can be put in another order
        ... except qnjax.NotApplicableError as error:
        ...     print(error.exit_code)
        2
    """


class InfeasibleError(QnjaxError):
    """The question has no answer: the model is overloaded, or a budget or target cannot be met. Exit code 1.

    Examples:
        >>> try:
        ...     qnjax.optimize(qnjax.line([1.0, 4.0]), "speed", budget=4, method="jackson")  # the work alone costs 5
        ... except qnjax.InfeasibleError as error:
        ...     print(error.exit_code)
        1
    """

    exit_code = 1


class QnjaxWarning(UserWarning):
    """An answer was given, and there is a reason to doubt it.

    Examples:
        >>> import warnings
        >>> with warnings.catch_warnings(action="error", category=qnjax.QnjaxWarning):  # make any doubt an error
        ...     result = qnjax.evaluate(qnjax.line([0.6, 0.8]), "qna")
    """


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
