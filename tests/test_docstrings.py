"""Every public function and class has an example in its docstring, and the example runs."""

import doctest
import inspect

import jax
import numpy as np
import pandas as pd
import pytest

import qnjax

PUBLIC = [
    f"{prefix}{name}"
    for prefix, module in (("", qnjax), ("plots.", qnjax.plots))
    for name in module.__all__
    if not inspect.ismodule(getattr(module, name))
]


@pytest.mark.parametrize("path", PUBLIC)
def test_example(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    public = getattr(qnjax.plots if "." in path else qnjax, path.rpartition(".")[2])
    names = {"qnjax": qnjax, "np": np, "pd": pd, "jax": jax}
    found = [test for test in doctest.DocTestFinder().find(public, path, globs=names) if test.examples]
    assert found, f"qnjax.{path} has no example"
    runner, report = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE), []
    assert not sum(runner.run(test, out=report.append).failed for test in found), "".join(report)
