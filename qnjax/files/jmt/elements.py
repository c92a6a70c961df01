"""The parts of JMT's XML: parameters, numbers and lists by class, and what was found wrong with them."""

import itertools
import math
import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree.ElementTree import Element

from qnjax.errors import InputError, NotApplicableError, QnjaxWarning

_MOST_NAMED = 3


@dataclass
class Findings:
    """What a file needs that we lack, with the places that need it, and what we could only approximate."""

    file: Path
    needs: dict[str, list[str]] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)

    def need(self, what: str, place: str) -> None:
        self.needs.setdefault(what, []).append(place)

    def doubt(self, sentence: str) -> None:
        self.doubts.append(sentence)

    def refuse(self) -> None:
        """Raise NotApplicableError if anything is needed."""
        if self.needs:
            listed = (f"{what} (at {', '.join([*dict.fromkeys(at)][:_MOST_NAMED])})" for what, at in self.needs.items())
            raise NotApplicableError(f"this model needs what qnjax does not have: {'; '.join(listed)}")

    def conclude(self) -> None:
        self.refuse()
        for sentence in dict.fromkeys(self.doubts):
            warnings.warn(f"{self.file}: {sentence}", QnjaxWarning, stacklevel=5)


def kind(element: Element) -> str:
    """The last part of an element's Java class."""
    return (element.get("className") or element.get("classPath") or element.tag).rpartition(".")[2]


def attribute(element: Element, name: str, place: str | None = None) -> str:
    """Without the blanks around it, as a name is also read from an element's text."""
    if (found := element.get(name)) is None:
        raise InputError(f"<{element.tag}> has no {name}", place)
    return found.strip()


def text(element: Element) -> str:
    """The scalar in a parameter."""
    return (element.findtext("value") or "").strip()


def values(element: Element) -> list[str]:
    """Every scalar in a parameter, however deep."""
    return [(value.text or "").strip() for value in element.iter("value")]


def number(written: str | None, place: str) -> float:
    try:
        if math.isfinite(found := float(written or "")):
            return found
    except ValueError:
        if (written or "").startswith("VAL"):
            raise InputError(f"this is a template: {written!r} stands where a number belongs", place) from None
    raise InputError(f"should be a number, not {written!r}", place)


def names(elements: Iterable[Element]) -> list[str]:
    """The name of each element, which no other may share."""
    found = [attribute(element, "name") for element in elements]
    if repeated := [name for name, count in Counter(found).items() if count > 1]:
        raise InputError(f"the name {repeated[0]!r} is given twice; rename one")
    return found


def label_entries(parameter: Element, classes: Sequence[str]) -> int:
    """Name the class before each entry of a list that has no names, and return how many entries each class has.

    Such a list goes through the classes in their order, once for each type of server. The first round is named.
    """
    if not classes or len(parameter) % len(classes) or {child.tag for child in parameter} != {"subParameter"}:
        return 1
    rounds = len(parameter) // len(classes)
    for position, name in enumerate(classes):
        parameter.insert(2 * position, label := Element("refClass"))
        label.text = name
    return rounds


def by_class(parameter: Element | None) -> dict[str, Element]:
    """A list in which each class's name is followed by its entry."""
    children = [] if parameter is None else list(parameter)
    pairs = itertools.pairwise(children)
    return {(name.text or "").strip(): entry for name, entry in pairs if name.tag == "refClass"}


def of_class(parameter: Element | None, name: str, what: str, place: str) -> Element:
    if (entry := by_class(parameter).get(name)) is None:
        raise InputError(f"no {what} is given for the class {name!r}", place)
    return entry
