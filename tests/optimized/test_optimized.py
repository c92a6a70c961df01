"""The other tests compile without XLA's optimisations, to save time. These run the code that users run."""

import os
import re
import subprocess
import sys
from pathlib import Path

import jax
import pytest

import qnjax
from qnjax.methods.registry import METHODS

HERE = Path(__file__).parent


@pytest.mark.timeout(900)
def test_the_core_with_optimisations_on():
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("XLA_", "JAX_"))}
    command = [
        sys.executable,
        "-m",
        "pytest",
        "--noconftest",
        "--tb=short",
        "-p",
        "no:cacheprovider",
        HERE / "checks.py",
    ]
    finished = subprocess.run(command, cwd=HERE.parents[1], env=environment, capture_output=True, text=True)
    assert finished.returncode == 0, finished.stdout + finished.stderr


@pytest.mark.parametrize("method", METHODS)
def test_every_method_lowers_for_cuda(method):
    route = ["a", "b"] if method == "series" else ["a", "b", {"station": "a", "service": {"mean": 0.1, "scv": 2}}]
    stations = {"a": {"service": {"mean": 0.3}, "servers": 2}, "b": {"service": {"mean": 0.5, "scv": 0.5}}}
    network = qnjax.from_dict({"stations": stations, "classes": {"jobs": {"arrival": {"rate": 1}, "route": route}}})

    def sojourn(load):
        return qnjax.evaluate(network.replace({"load": load}), method)["network.sojourn"]

    text = jax.export.export(jax.jit(jax.value_and_grad(sojourn)), platforms=["cuda"])(0.5).mlir_module()
    assert "stablehlo" in text and not re.search(r"custom_call @\w*(callback|lapack)", text)
