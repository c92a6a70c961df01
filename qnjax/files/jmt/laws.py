"""JMT's distributions as our times."""

import math
import os
from collections.abc import Callable
from pathlib import PureWindowsPath
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from qnjax.errors import InputError
from qnjax.files.jmt.elements import Findings, kind, number, text, values
from qnjax.files.text import read_text

Time = dict[str, Any]

INSTANT: Time = {"mean": 0.0, "law": "constant"}

_BALANCED = 1e-4
_CORRELATED = {
    "MAPDistr": "a Markovian arrival process (MAP)",
    "MMPP2Distr": "a Markov-modulated Poisson process (MMPP2)",
    "Burst": "burst distributions",
}


def _moments(mean: float, second: float) -> Time:
    """A time with no law of its own."""
    return {"mean": mean, "scv": max(second / mean**2 - 1, 0.0)}


def _check_phases(chance: float, *rates: float) -> None:
    if not 0 <= chance <= 1 or min(rates) <= 0:
        raise ValueError


def _hyperexponential(p: float, first: float, second: float) -> Time:
    _check_phases(p, first, second)
    parts = p / first, (1 - p) / second
    time = _moments(sum(parts), 2 * (parts[0] / first + parts[1] / second))
    balanced = math.isclose(*parts, rel_tol=_BALANCED) and time["scv"] >= 1
    return time | {"law": "hyperexponential"} if balanced else time


def _coxian(first: float, second: float, stop: float) -> Time:
    _check_phases(stop, first, second)
    more = (1 - stop) / second
    return _moments(1 / first + more, 2 * (1 / first**2 + more / first + more / second))


def _normal(mean: float, deviation: float) -> Time:
    """JMT draws again after a negative value, so this is the normal law cut off at 0."""
    z = mean / deviation
    lift = deviation * math.sqrt(2 / math.pi) * math.exp(-z * z / 2) / math.erfc(-z / math.sqrt(2))
    return _moments(mean + lift, mean * (mean + lift) + deviation**2)


def _weibull(scale: float, shape: float) -> Time:
    return _moments(scale * math.gamma(1 + 1 / shape), scale**2 * math.gamma(1 + 2 / shape)) | {"law": "weibull"}


_LAWS: dict[str, tuple[tuple[str, ...], Callable[..., Time]]] = {
    "Exponential": (("lambda",), lambda rate: {"rate": rate, "scv": 1.0}),
    "DeterministicDistr": (("t",), lambda t: {"mean": t, "scv": 0.0}),
    "Erlang": (("r", "alpha"), lambda r, rate: {"mean": r / rate, "law": "erlang", "phases": r}),
    "HyperExp": (("p", "lambda1", "lambda2"), _hyperexponential),
    "GammaDistr": (("alpha", "beta"), lambda shape, scale: {"mean": shape * scale, "scv": 1 / shape, "law": "gamma"}),
    "Lognormal": (
        ("mu", "sigma"),
        lambda mu, sigma: {"mean": math.exp(mu + sigma**2 / 2), "scv": math.expm1(sigma**2), "law": "lognormal"},
    ),
    "Uniform": (("min", "max"), lambda low, high: {"law": "uniform", "low": low, "high": high}),
    "Normal": (("mean", "standardDeviation"), _normal),
    "Pareto": (("alpha", "k"), lambda a, k: {"mean": a * k / (a - 1), "scv": 1 / (a * (a - 2)), "law": "pareto"}),
    "Weibull": (("alpha", "r"), _weibull),
    "CoxianDistr": (("lambda0", "lambda1", "phi0"), _coxian),
}


def time_of(strategy: Element, place: str, findings: Findings) -> Time:
    """The time of a service strategy, or of another element that holds a law and its parameters."""
    if kind(strategy) == "DisabledServiceTimeStrategy":
        findings.doubt(f"{place}: service is disabled though jobs come here; it is taken to need no time")
    elif kind(strategy) == "LoadDependentStrategy":
        findings.need("load-dependent service", place)
    elif kind(strategy) != "ZeroServiceTimeStrategy":
        parts = strategy.findall("subParameter")
        if len(parts) != 2:
            raise InputError("should hold a distribution and its parameters", place)
        return _law(kind(parts[0]), {part.get("name", ""): part for part in parts[1]}, place, findings)
    return INSTANT


def _law(name: str, given: dict[str, Element], place: str, findings: Findings) -> Time:
    try:
        if name == "Replayer":
            return _replayed(text(given["fileName"]), place, findings)
        if name == "PhaseTypeDistr":
            time = _phase_type(*([number(x, place) for x in values(given[key])] for key in ("alpha", "T")))
        elif name not in _LAWS:
            findings.need(_CORRELATED.get(name, f"the distribution {name}"), place)
            return INSTANT
        elif name == "Pareto" and number(text(given["alpha"]), place) <= 2:
            findings.need("a Pareto law with infinite variance (shape 2 or less)", place)
            return INSTANT
        else:
            keys, convert = _LAWS[name]
            time = convert(*(number(text(given[key]), f"{place}, {key}") for key in keys))
    except KeyError as missing:
        raise InputError(f"the distribution {name} has no parameter {missing}", place) from None
    except InputError:
        raise
    except (ArithmeticError, ValueError):
        raise InputError(f"the parameters of the distribution {name} are out of range", place) from None
    if "law" not in time and name not in ("Exponential", "DeterministicDistr"):
        findings.doubt(f"{place}: only the mean and variance of this {name} are kept, and not its shape")
    return time


def _phase_type(initial: list[float], generator: list[float]) -> Time:
    times = np.linalg.inv(-np.reshape(generator, (len(initial),) * 2))
    spent = np.array(initial) @ times
    return _moments(float(spent.sum()), 2 * float((spent @ times).sum()))


def _replayed(name: str, place: str, findings: Findings) -> Time:
    """The times in a Replayer's file. Its path is the author's, so the file is also looked for beside the model."""
    folder = findings.file.parent
    file = next((file for file in (folder / name, folder / PureWindowsPath(name).name) if os.path.isfile(file)), None)
    if file is None:
        raise InputError(f"the Replayer's file {name!r} is missing; put it beside the model", place)
    findings.doubt(f"{place}: the times of the Replayer are drawn at random, and not in their order")
    return {"law": "empirical", "samples": [number(word, str(file)) for word in read_text(file).split()]}
