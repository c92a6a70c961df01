"""Tail metrics, such as `wait_p95`. Nothing is computed for them until one is asked for.

Each is named by its quantity (the `wait` of a station; the `sojourn` of a station, a class or the network) and a
suffix: `_p95` or `_p99.9` for a percentile, `_exceeds_2.5` for the probability of more than that time, and `_std` for
the standard deviation.
"""

import re
from typing import NamedTuple

import jax
import jax.numpy as jnp

from qnjax.compiling import broadcasting
from qnjax.errors import InputError, NotApplicableError
from qnjax.formulas.safe import Real
from qnjax.methods.inputs import MODEL, flows_of
from qnjax.methods.status import Tables
from qnjax.model.features import BASIC, CONGESTION
from qnjax.model.structure import Structure

_QUANTITIES = {"stations": ("wait", "sojourn"), "classes": ("sojourn",), "network": ("sojourn",)}
_NAME = re.compile(r"(wait|sojourn)_(?:std|(p|exceeds_)([0-9]+(?:\.[0-9]+)?))")
_READ = ("wait", "delay_probability", "arrival_scv", "_service_scv", "_delay_scv", "_delay_weight")
_FIRST_COME = BASIC | {"delay"}


class Statistic(NamedTuple):
    """A tail metric. `kind` is "p", "exceeds_", or None for the standard deviation."""

    scope: str
    quantity: str
    kind: str | None
    number: Real


def derived(scope: str, name: str) -> Statistic | None:
    """The tail metric that has this name in this scope, or None if there is none."""
    found = _NAME.fullmatch(name)
    if not found or found[1] not in _QUANTITIES.get(scope, ()):
        return None
    quantity, kind, number = found[1], found[2], float(found[3] or 0)
    if kind == "p" and not 0 < number < 100:
        raise InputError(f"a percentile lies between 0 and 100, as in {quantity}_p95 or {quantity}_p99.9", name)
    return Statistic(scope, quantity, kind, number)


def compute(statistic: Statistic, structure: Structure, tables: Tables) -> jax.Array:
    """A tail metric as [rows, designs or 1], from the tables of `measure`. A time may be [rows or 1, designs or 1]."""
    scope, quantity, kind, number = statistic
    if MODEL not in tables:
        raise InputError("this needs the result of an analytic method; ask a simulation for a metric such as wait_p95")
    stations = {name: tables["stations"][name] for name in _READ if name in tables["stations"]}
    taken = _FIRST_COME | CONGESTION if quantity == "wait" and "_delay_scv" in stations else _FIRST_COME
    if use := next((use for use in structure.features if use.key not in taken), None):
        what = f"percentiles and tails of a {quantity}"
        raise NotApplicableError(
            f"{what} are not estimated for models with the key {use.key!r}; use simulate", use.place
        )
    mean = tables[scope]["wait" if scope == "stations" else "sojourn"]
    if scope == "network" and len(structure.classes) == 1:
        scope = "classes"  # the same law, and the same compiled program
    class_wait = tables["classes"]["wait"] if scope != "stations" and len(structure.classes) > 1 else None
    return _compute(structure, scope, quantity, kind, number, mean, stations, class_wait, tables[MODEL])


@jax.jit(static_argnums=(0, 1, 2, 3))
@broadcasting()
def _compute(
    structure: Structure,
    scope: str,
    quantity: str,
    kind: str | None,
    number: jax.Array,
    mean: jax.Array,
    stations: dict[str, jax.Array],
    class_wait: jax.Array | None,
    model: dict[str, jax.Array],
) -> jax.Array:
    """An infinite or missing mean carries over."""
    from qnjax.methods.tails.laws import Laws  # and with it SciPy's special functions

    flows, known = flows_of(structure, model), jnp.isfinite(mean)
    finite = {name: flows.arrange(jnp.where(jnp.isfinite(x), x, 0.0)) for name, x in stations.items()}
    class_wait = None if class_wait is None else jnp.where(jnp.isfinite(class_wait), class_wait, 0.0)
    law = Laws(flows, finite, class_wait).of(scope, quantity)
    if kind == "exceeds_":
        values, mean = law.exceedance(number), jnp.where(jnp.isnan(mean), jnp.nan, 1.0)
    else:
        values = law.quantile(number / 100) if kind == "p" else law.deviation()
    return jnp.where(known, flows.restore(values) if scope == "stations" else values, mean)
