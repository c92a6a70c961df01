"""The laws of waits and sojourns for many cases at once, in one model where their networks stand side by side."""

import jax
import numpy as np

import qnjax
from qnjax.methods.base import Solution
from qnjax.methods.spectral import ranges, visit_waits
from qnjax.methods.tails.laws import Laws
from qnjax.model.flows import Flows


def side_by_side(models):
    """One model that holds all of these, with their names told apart."""

    def renamed(value, prefix, names):
        if isinstance(value, dict):
            return {renamed(key, prefix, names): renamed(part, prefix, names) for key, part in value.items()}
        if isinstance(value, list):
            return [renamed(part, prefix, names) for part in value]
        return prefix + value if value in names else value

    parts = [renamed(model, f"{k} ", {*model["stations"], *model["classes"]}) for k, model in enumerate(models)]
    return {key: {name: x for part in parts for name, x in part[key].items()} for key in ("stations", "classes")}


def over_laws(cases, tables):
    """A decorator that compiles `function(laws, *more)`, for the `Laws` of these cases with these station metrics."""
    designs = qnjax.from_dict(side_by_side([case["model"] for case in cases])).designs()
    names = ("wait", "delay_probability", "arrival_scv")
    stations = {name: np.concatenate([table[name] for table in tables])[:, None].astype(float) for name in names}

    def decorate(function):
        compiled = jax.jit(lambda designs, stations, *more: function(Laws(Flows(designs), stations), *more))
        return lambda *more: jax.device_get(compiled(designs, stations, *more))

    return decorate


def completed(laws, spread, fitted):
    """As `Spectral.solve` goes on from the station metrics: the laws with each class's own wait, and the ranges."""
    flows, wait, scv = laws.flows, laws.stations["wait"], laws.stations["arrival_scv"]
    solution = Solution(scv, scv, wait, extras={"_wait_spread": spread})
    solution = visit_waits.shared_out(flows, solution, fitted.visit_layers)
    ends = ranges.with_ranges(flows, solution, fitted.range_factors).overrides
    return Laws(flows, laws.stations, flows.per_job(solution.visit_wait)), ends
