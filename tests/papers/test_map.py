"""The manual's map from equations to functions names only functions that exist."""

import importlib
import re
from pathlib import Path


def test_every_mapped_function_exists():
    page = (Path(__file__).parents[2] / "docs" / "background" / "papers.md").read_text(encoding="utf-8")
    tables = page.partition("## From the papers to functions")[2].partition("### Fendick")[0]
    names = re.findall(r"`(?!qnjax)(\w+)\.(\w+)`", tables)
    assert len(names) > 50
    for module, function in names:
        assert callable(getattr(importlib.import_module(f"qnjax.formulas.{module}"), function))
