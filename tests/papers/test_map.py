"""The manual's map from equations to functions names only functions that exist."""

import importlib
import re
from pathlib import Path


def test_every_mapped_function_exists():
    page = (Path(__file__).parents[2] / "docs" / "methods.md").read_text(encoding="utf-8")
    names = re.findall(r"`(?!qnjax)(\w+)\.(\w+)`", page.partition("## From the papers to functions")[2])
    assert len(names) > 50
    for module, function in names:
        assert callable(getattr(importlib.import_module(f"qnjax.formulas.{module}"), function))
