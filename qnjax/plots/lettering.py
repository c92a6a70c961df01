"""Users' names as labels: cut to length, never read as markup, and set in a font that has their characters."""

import contextlib
import functools
import numbers
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

from matplotlib import font_manager, ft2font
from matplotlib.figure import Figure
from matplotlib.text import Text

from qnjax.model.line import SEPARATOR

_TIMES = ("wait", "sojourn")


def _width(text: str) -> int:
    return sum(1 + (unicodedata.east_asian_width(character) in "WF") for character in text)


def short(name: object, width: int = 44) -> str:
    """One line of at most `width` letters, cut in the middle, because long names tend to differ at their ends."""
    text = "".join(" " if unicodedata.category(c) in ("Cc", "Cs", "Cn", "Zl", "Zp") else c for c in str(name))
    cut, keep = text, (min(width, len(text)) - 1) // 2
    while _width(cut) > width:
        cut, keep = f"{text[:keep]}…{text[-keep:]}", keep - 1
    return cut


def distinct(names: Iterable[object], width: int = 44) -> list[str]:
    """`short` names. Those that the cut makes alike get their position, counted from 1."""
    labels = [short(name, width) for name in names]
    counts = Counter(labels)
    return [f"{label} [{k}]" if counts[label] > 1 else label for k, label in enumerate(labels, 1)]


def listed(names: Sequence[str], most: int = 2) -> str:
    """The first few names, and a count of the rest."""
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(short(name, 32) for name in names[:most]) + rest


def number(value: float, _position: object = None) -> str:
    """Three significant digits, with no exponent in the everyday range. It also serves as a tick formatter."""
    return f"{value:,.0f}" if 100 <= abs(value) < 1e7 else f"{value:.3g}"


def level(value: Any) -> str:
    """A parameter's value: a number, or an order of stations."""
    if isinstance(value, tuple | list):
        return SEPARATOR.join(map(str, value))
    return f"{value:.6g}" if isinstance(value, numbers.Real) else str(value)


def with_unit(path: str, time_unit: str | None, width: int = 60) -> str:
    """The label of a metric, with the unit if it is a time."""
    name = path.removesuffix(".min").removesuffix(".mean").removesuffix(".max")
    name = name.rstrip("0123456789.").rpartition(".")[2]
    timed = time_unit and name.startswith(_TIMES) and "_exceeds_" not in name
    return short(path, width) + (f" ({short(time_unit, 16)})" if timed else "")


def set_plain(figure: Figure) -> None:
    """Turn off mathtext and TeX in every label, and add installed fonts for characters that the usual one lacks."""
    texts = figure.findobj(Text)
    families, _ = _fonts_for(_characters(texts))
    for text in texts:
        text.set(parse_math=False, usetex=False)
        if families:
            text.set_fontfamily([*text.get_fontfamily(), *families])


def undrawable(figure: Figure) -> str:
    """The characters of a figure that no installed font has."""
    return _fonts_for(_characters(figure.findobj(Text)))[1]


def _characters(texts: Iterable[Text]) -> frozenset[str]:
    return frozenset(c for text in texts for c in text.get_text() if not c.isascii() and c.isprintable())


@functools.lru_cache(maxsize=16)
def _fonts_for(characters: frozenset[str]) -> tuple[tuple[str, ...], str]:
    """The families to add to the usual one, and the characters that are still missing."""

    def lacking(path: str, wanted: frozenset[str]) -> frozenset[str]:
        with contextlib.suppress(OSError, RuntimeError):  # a font that was removed, or is a bitmap
            font = ft2font.FT2Font(path)
            return frozenset(c for c in wanted if not font.get_char_index(ord(c)))
        return wanted

    missing, families = lacking(font_manager.findfont(font_manager.FontProperties()), characters), []
    upright = (font for font in font_manager.fontManager.ttflist if font.style == "normal")
    for font in sorted(upright, key=lambda font: ("Sans" not in font.name, font.weight != 400, font.name)):
        if not missing:
            break
        # Last Resort answers for every character, with a box.
        if not font.name.startswith(("Last Resort", ".")) and (left := lacking(font.fname, missing)) != missing:
            missing = left
            families.append(font.name)
    return tuple(families), "".join(sorted(missing))
