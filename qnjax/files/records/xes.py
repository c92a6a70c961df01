"""XES, the XML form of event logs (IEEE 1849), read as a stream into a table with a row for each event."""

import re
from os import PathLike
from pathlib import Path
from typing import Any
from xml.parsers.expat import ErrorString, ExpatError

import pandas as pd
import pyarrow as pa
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser

from qnjax.errors import InputError
from qnjax.files.archives import plain_name
from qnjax.files.text import open_bytes

_BLOCK = 1 << 21
_MOST_KEYS, _DEEPEST = 200, 100
_CASE = "case:concept:name"
_ESSENTIAL = re.compile(r"(case:)?(concept|time|org|lifecycle):")


def is_xes(path: str | PathLike[str]) -> bool:
    """Whether a file, compressed or not, is named or begins as an XES log."""
    if plain_name(path).suffix.lower() == ".xes":
        return True
    if not Path(path).is_file():
        return False
    with open_bytes(path) as raw:
        head = raw.read(4096).replace(b"\0", b"")
    return re.match(rb"[^\w<]*<(?s:.*<)?(\w+:)?log[\s>]", head) is not None


def read_xes(path: str | PathLike[str]) -> pd.DataFrame:
    """The events as text. A trace's attributes are called ``case:KEY``, and nested attributes are left out.

    Entities and external references are refused, so a file can neither expand nor make us read another.
    """
    events = _Events()
    parser: Any = DefusedXMLParser().parser  # the parser itself, so that no tree is built
    parser.StartElementHandler, parser.EndElementHandler = events.start, events.end
    parser.CharacterDataHandler = parser.DefaultHandlerExpand = parser.CommentHandler = None
    parser.ordered_attributes = False
    try:
        with open_bytes(path) as raw:
            while block := raw.read(_BLOCK):
                parser.Parse(block, False)
                events.pack()
        parser.Parse(b"", True)
    except DefusedXmlException:
        cause = "it declares an XML entity, which an event log has no need of"
        raise InputError(cause, f"line {parser.CurrentLineNumber}", path) from None
    except ExpatError as error:
        cause = f"this is not well-formed XML, or it is cut short: {ErrorString(error.code)}"
        raise InputError(cause, f"line {error.lineno}", path) from None
    except InputError as error:
        raise InputError(error.cause, f"line {parser.CurrentLineNumber}", path) from None
    except (LookupError, ValueError):
        raise InputError("its encoding cannot be read; save it as UTF-8", "line 1", path) from None
    events.pack()
    if not events.parts:
        raise InputError("this XES log has no events in any trace", file=path)
    return pa.concat_tables(events.parts, promote_options="default").to_pandas(types_mapper=pd.ArrowDtype)


class _Events:
    """Gathers the events of whole traces, and packs them into columns from time to time."""

    def __init__(self) -> None:
        self.depth = self.traces = 0
        self.case: dict[str, str] | None = None
        self.event: dict[str, str] | None = None
        self.under_way: list[dict[str, str]] = []
        self.done: list[dict[str, str]] = []
        self.keys: dict[str, None] = {}
        self.parts: list[pa.Table] = []

    def start(self, name: str, attributes: dict[str, str]) -> None:
        self.depth = depth = self.depth + 1
        if depth == 4:
            if self.event is not None and "value" in attributes:
                self.event[attributes.get("key", "")] = attributes["value"]
            return
        tag = name.rpartition("}")[2]
        if depth == 3 and self.case is not None:
            self.event = {} if tag == "event" else None
            if self.event is not None:
                self.under_way.append(self.event)
            elif "value" in attributes:
                self.case["case:" + attributes.get("key", "")] = attributes["value"]
        elif depth == 2:
            self.traces += 1
            self.case, self.event = {_CASE: f"trace {self.traces}"} if tag == "trace" else None, None
        elif depth == 1 and tag != "log":
            raise InputError(f"this XML is no XES log: it begins with <{tag[:40]}>, not <log>")
        elif depth > _DEEPEST:
            raise InputError(f"its elements are nested more than {_DEEPEST} deep")

    def end(self, _: str) -> None:
        self.depth -= 1
        if self.depth == 1 and self.case is not None:
            self.done += [event | self.case for event in self.under_way]
            self.under_way = []

    def pack(self) -> None:
        present = dict.fromkeys(key for keys in dict.fromkeys(map(tuple, self.done)) for key in keys)
        for key in present:
            if len(self.keys) < _MOST_KEYS or (_ESSENTIAL.match(key) and len(self.keys) < 2 * _MOST_KEYS):
                self.keys[key] = None
        if kept := [key for key in present if key in self.keys]:
            self.parts.append(pa.Table.from_pylist(self.done, pa.schema([(key, pa.string()) for key in kept])))
        self.done = []
