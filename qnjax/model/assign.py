"""Setting parameters in a batch of designs, the derived ones (`mix.*`, `order`, `load`) last."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from qnjax.errors import InputError
from qnjax.formulas.safe import divide
from qnjax.linalg.rows import put, take
from qnjax.model.design import Designs
from qnjax.model.flows import Flows
from qnjax.model.paths import DEVIATIONS, Target, resolve
from qnjax.model.priorities import with_priorities
from qnjax.model.structure import Structure

_MIX_SLACK = 1e-6


def plan(structure: Structure, paths: Sequence[str]) -> dict[Target, int]:
    """For each parameter that `paths` set, the index of the path that sets it. No parameter may be set twice."""
    found: dict[Target, int] = {}
    setter: dict[tuple[str, int], str] = {}
    for k, path in enumerate(paths):
        for target in resolve(structure, path).values():
            if (key := (target.field.replace("_std", "_scv"), target.row)) in setter:
                raise InputError(f"sets the same parameter as {setter[key]!r}", path)
            setter[key], found[target] = path, k
    return found


def assign(designs: Designs, rows: dict[Target, int], values: jax.Array, order: jax.Array | None = None) -> Designs:
    """`designs` with each target set to its row of `values` ([rows, designs]), and a line put in `order`.

    A value that makes no sense is not an error here: it makes its own design invalid.
    """
    fields = designs.parameters._asdict()
    groups: dict[tuple[str, int], list[tuple[int, int]]] = {}
    for target, row in sorted(rows.items()):
        groups.setdefault((target.field, target.power), []).append((target.row, row))
    derived = {}
    for (field, power), pairs in groups.items():
        index, source = np.array(pairs).T
        new = take(values, source)
        if field in fields and field != "priority":
            fields[field] = put(fields[field], index, new if power == 1 else jnp.where(new < 0, jnp.nan, new**power))
        else:
            derived[field] = (index, new)
    for field, kind in DEVIATIONS.items():
        if field in derived:
            index, std = derived[field]
            scv = divide(std, take(mean_time(fields, kind), index), jnp.where(std == 0, 0.0, jnp.nan)) ** 2
            fields[f"{kind}_scv"] = put(fields[f"{kind}_scv"], index, jnp.where(std < 0, jnp.nan, scv))
    designs = replace(designs, parameters=type(designs.parameters)(**fields))
    if "priority" in derived:
        designs = with_priorities(designs, *derived["priority"])
    if "mix" in derived:
        designs = _with_rates(designs, _mixed_rates(Flows(designs), *derived["mix"]))
    if "load" in derived:
        designs = _with_rates(designs, _loaded_rates(Flows(designs), derived["load"][1]))
    # No order changes a utilisation, so `load` need not wait for it.
    return designs if order is None else replace(designs, order=order)


def mean_time(fields: Mapping[str, jax.Array], kind: str) -> jax.Array:
    """The means of one kind of time, from the fields of `Parameters`."""
    return 1 / fields["arrival_rate"] if kind == "arrival" else fields[f"{kind}_mean"]


def _with_rates(designs: Designs, rates: jax.Array) -> Designs:
    # Rescaling must not make a negative rate look sound.
    rates = jnp.where(designs.parameters.arrival_rate < 0, jnp.nan, rates)
    return replace(designs, parameters=designs.parameters._replace(arrival_rate=rates))


def _mixed_rates(flows: Flows, named: np.ndarray, shares: jax.Array) -> jax.Array:
    """Rates that give the named classes these shares of the same total, and the others the rest in proportion."""
    others = len(flows.structure.classes) - len(named)
    rest = 1 - shares.sum(0, keepdims=True)
    unnamed = put(flows.class_rate, named, jnp.zeros((len(named), 1), shares.dtype))
    mix = put(jnp.where(rest < 0, 0.0, rest) * divide(unnamed, unnamed.sum(0), 1 / max(others, 1)), named, shares)
    sound = (rest >= -_MIX_SLACK) & (shares >= 0).all(0) if others else (abs(rest) <= _MIX_SLACK) & (shares >= 0).all(0)
    rates = take(mix * flows.total_rate, flows.structure.stream_owner) * flows.stream_share
    return jnp.where(sound, rates, jnp.nan)


def _loaded_rates(flows: Flows, load: jax.Array) -> jax.Array:
    """Rates in the same proportions that put the busiest station at utilisation `load`."""
    if flows.idle_load is not None:  # stops by the clock take their share at any rate
        scale = divide(load - flows.idle_load, flows.job_load, jnp.inf).min(0, keepdims=True)
        return flows.parameters.arrival_rate * jnp.where((scale >= 0) & (scale < jnp.inf), scale, jnp.nan)
    busiest = flows.utilization.max(0, keepdims=True)
    scale = divide(load, busiest, jnp.where(load == 0, 0.0, jnp.nan))
    return flows.parameters.arrival_rate * scale
