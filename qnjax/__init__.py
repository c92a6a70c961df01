"""Open queueing networks in JAX: evaluate, sweep, optimise and simulate.

Names are imported on first use, so that importing qnjax is quick, loads no JAX and changes none of its settings.
"""

import importlib
from typing import Any

__version__ = "0.1.0"

_EXPORTS = {
    "errors": ["InfeasibleError", "InputError", "NotApplicableError", "QnjaxError", "QnjaxWarning"],
    "files.logs": ["fit"],
    "files.models": ["from_dict", "load", "save"],
    "files.traces": ["read_trace"],
    "fitting.comparison": ["Fit"],
    "files.logs": ["fit"],
    "fitting.comparison": ["Fit"],
    "methods.base": ["Method"],
    "methods.evaluate": ["diagnose", "evaluate"],
    "methods.measure": ["Status"],
    "methods.qna": ["QNA", "Jackson"],
    "methods.multiclass": ["Multiclass"],
    "methods.caldentey": ["Caldentey"],
    "methods.series": ["Series"],
    "methods.tails": ["sojourn_tail", "wait_tail"],
    "methods.variability_functions": ["VariabilityFunctions", "variability_function"],
    "methods.visits": ["visit_arrival_scv"],
    "methods.registry": ["get_method"],
    "methods.result": ["Result"],
    "model.builders": ["from_arrays", "line"],
    "model.network": ["Network"],
    "sweeps.spaces": ["Space", "grid", "orders", "product", "random", "sobol", "zipped"],
    "sweeps.sweep": ["sweep"],
    "traffic.analysis": ["analyze_trace"],
    "traffic.recording": ["Recording"],
    "traffic.report": ["TrafficReport"],
}
_HOME = {name: module for module, names in _EXPORTS.items() for name in names}


def __getattr__(name: str) -> Any:
    if name not in _HOME:
        raise AttributeError(f"module 'qnjax' has no attribute {name!r}")
    return getattr(importlib.import_module(f"qnjax.{_HOME[name]}"), name)
