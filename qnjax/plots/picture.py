"""A figure from start to finish: its frame, title and legend, and how it is shown and saved."""

import io
import textwrap
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qnjax.atomic import replacing
from qnjax.errors import InputError, QnjaxWarning
from qnjax.plots import lettering
from qnjax.plots.formats import File, check_file

Keys = list[tuple[Artist, str]]
"""The entries of a legend."""

_FILE_DPI, _SCREEN_DPI = 150, 100
_LETTERS_PER_INCH = 13
_UNDATED: dict[str, dict[str, Any]] = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}


class Picture(Figure):
    """A `Figure` that a notebook shows even though pyplot has never been imported."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        _render(self, buffer, "png", _SCREEN_DPI)
        return buffer.getvalue()


def require(value: object, kind: type, source: str) -> None:
    """Refuse anything but the answer of the function `source`."""
    if not isinstance(value, kind):
        raise InputError(f"this picture needs the answer of {source}, not {type(value).__name__}")


def start(width: float, height: float, panels: int = 1, **options: Any) -> tuple[Figure, list[Axes]]:
    """A figure of this size in inches, with panels side by side."""
    figure = Picture(figsize=(width, height), layout="constrained")
    axes = list(figure.subplots(1, panels, squeeze=False, gridspec_kw={"wspace": 0.04}, **options)[0])
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
        panel.set_axisbelow(True)
        panel.grid(color="0.9", linewidth=0.7)
        panel.tick_params(labelsize=9)
        panel.ticklabel_format(useOffset=False, useMathText=False)
    return figure, axes


def finish(figure: Figure, title: str, notes: Iterable[str], keys: Keys, file: File | None) -> Figure:
    """Add a title with notes under it and a legend at the foot, make all text plain, and save if asked."""
    letters = int(figure.get_figwidth() * _LETTERS_PER_INCH)
    lines = [lettering.short(title, letters), *textwrap.wrap("; ".join(filter(None, notes)), letters)]
    figure.suptitle("\n".join(lines), x=0.01, ha="left", fontsize=10, linespacing=1.4)
    height = 0.2 * len(lines)
    if keys:
        across = max(min(letters // (max(len(label) for _, label in keys) + 6), len(keys)), 1)
        down = -(-len(keys) // across)
        # Older matplotlibs leave out a label that starts with "_", so the labels go in afterwards.
        legend = figure.legend(
            [handle for handle, _ in keys],
            ["-"] * len(keys),
            loc="outside lower center",
            ncols=-(-len(keys) // down),
            frameon=False,
            fontsize=9,
        )
        for text, (_, label) in zip(legend.get_texts(), keys, strict=True):
            text.set_text(label)
        height += 0.2 * down
    figure.set_figheight(figure.get_figheight() + height)
    lettering.set_plain(figure)
    if file is not None:
        save(figure, file)
    return figure


def save(figure: Figure, file: File) -> None:
    """Write a figure. The file appears whole, or an older one stays as it was.

    Args:
        figure: Any matplotlib figure.
        file: A name that ends in .png, .svg or .pdf.

    Raises:
        InputError: If the format is unknown or the file cannot be written.

    Examples:
        >>> figure = qnjax.plots.stations(qnjax.evaluate(qnjax.line([0.6, 0.8]), "qna"))
        >>> qnjax.plots.save(figure, "stations.svg")
    """
    require(figure, Figure, "a function in qnjax.plots")
    check_file(file)
    with replacing(file) as temporary:
        _render(figure, temporary, Path(file).suffix.lower()[1:], _FILE_DPI)


def _render(figure: Figure, target: Path | io.BytesIO, form: str, dpi: int) -> None:
    # An SVG holds its labels as text, which the viewer sets in its own fonts. Only a setting can ask for that.
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "qnjax"}
    with warnings.catch_warnings(), matplotlib.rc_context(settings):
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(target, format=form, dpi=dpi, metadata=_UNDATED[form])
    if form != "svg" and (missing := lettering.undrawable(figure)):
        advice = "install one that has, such as Noto Sans CJK, or save as .svg"
        warnings.warn(f"no font has the characters {lettering.short(missing, 24)}; {advice}", QnjaxWarning, 2)
