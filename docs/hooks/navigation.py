"""MkDocs hook: build the navigation from the folders, so that a new page needs no entry anywhere.

Within a folder, pages are sorted by the `order` in their front matter. Those without one come last.
"""

import math
import re
from pathlib import Path
from typing import NamedTuple

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.utils.meta import get_data


class Entry(NamedTuple):
    """A page. `question` is the line in italics with which a guide opens."""

    order: float
    path: str
    title: str
    question: str


def entries(config: MkDocsConfig, folder: str) -> list[Entry]:
    """The pages of a folder, in reading order."""
    found = []
    for file in Path(config.docs_dir, folder).glob("*.md"):
        text, front = get_data(file.read_text("utf-8"))
        head = re.match(r"\s*# (.+)\n+(?:\*([^*]+\?)\*\n)?", text)
        title, question = head.groups("") if head else (file.stem, "")
        found.append(Entry(front.get("order", math.inf), f"{folder}/{file.name}", title, " ".join(question.split())))
    return sorted(found)


def on_config(config: MkDocsConfig) -> None:
    """Set the navigation."""

    def paths(folder: str) -> list[str]:
        return [entry.path for entry in entries(config, folder)]

    config.nav = [
        {"Home": "index.md"},
        {"Tutorial": "tutorial.md"},
        {"Guides": paths("guides")},
        {"Reference": paths("reference")},
        {"Background": [*paths("background"), "architecture.md"]},
        {"Glossary": "glossary.md"},
    ]


def on_page_markdown(markdown: str, *, config: MkDocsConfig, **_: object) -> str:
    """Put a list of a folder's pages in the place of `<!-- generated: FOLDER -->` on the home page."""

    def listing(marker: re.Match[str]) -> str:
        pages = entries(config, marker[1])
        if marker[1] == "guides":
            rows = [f"| {page.question} | [{page.title}]({page.path}) |" for page in pages]
            return "\n".join(["| question | guide |", "|---|---|", *rows])
        return "\n".join(f"- [{page.title}]({page.path})" for page in pages)

    return re.sub(r"<!-- generated: (guides|reference|background) -->", listing, markdown)
