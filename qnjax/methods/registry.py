"""Methods by name."""

import dataclasses
import importlib
from typing import Any

import numpy as np

from qnjax.errors import InputError, suggest
from qnjax.methods.base import Method
from qnjax.model.features import Use, refuse
from qnjax.model.structure import Structure

DEFAULT = "spectral"

# A method's module is imported when it is first asked for, which keeps the command line quick to start.
METHODS = {
    "jackson": ("qnjax.methods.qna", "Jackson"),
    "qna": ("qnjax.methods.qna", "QNA"),
    "series": ("qnjax.methods.series", "Series"),
    "multiclass": ("qnjax.methods.multiclass", "Multiclass"),
    "caldentey": ("qnjax.methods.caldentey", "Caldentey"),
    "variability-functions": ("qnjax.methods.variability_functions", "VariabilityFunctions"),
    "spectral": ("qnjax.methods.spectral", "Spectral"),
}


def get_method(method: str | Method | None = None, /, **options: Any) -> Method:
    """The method object for a name (the default method for None), with `options` set.

    Args:
        method: A name such as "qna", or a method object to copy.
        **options: Values for the method's options.

    Returns:
        An object that `evaluate`, `sweep` and the optimisers take as `method`.

    Raises:
        InputError: The name or an option is unknown, or a value is out of range.

    Examples:
        >>> qnjax.get_method("qna", service_scv_floor=0.2).service_scv_floor
        0.2
    """
    if not isinstance(method, Method):
        name = DEFAULT if method is None else method
        if not isinstance(name, str) or name not in METHODS:
            raise InputError(f"unknown method {name!r}{suggest(name, METHODS)}", "method")
        module, kind = METHODS[name]
        method = getattr(importlib.import_module(module), kind)()
    assert isinstance(method, Method)
    known = [field.name for field in dataclasses.fields(method)]
    for option in options:
        if option not in known:
            raise InputError(f"the method {method.name} has no such option{suggest(option, known)}", f"option {option}")
    options = {name: value.item() if isinstance(value, np.generic) else value for name, value in options.items()}
    return dataclasses.replace(method, **options) if options else method


def require_handled(structure: Structure, method: Method) -> None:
    """Raise NotApplicableError if the model uses a feature that the method does not declare."""

    def advice(use: Use) -> str:
        able = [name for name in reversed(METHODS) if structure.feature_keys <= get_method(name).handles]
        return f"use the method {' or '.join(able[:2])}" if able else "use simulate"

    if not structure.feature_keys <= method.handles:
        refuse(structure.features, method.handles, f"the method {method.name}", advice)
