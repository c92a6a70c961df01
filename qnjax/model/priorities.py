"""Priorities as numbers that a design may set, so that one compiled program serves every order of the classes."""

import functools
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from qnjax.errors import InputError, suggest
from qnjax.linalg.rows import put, take
from qnjax.model.design import Designs
from qnjax.model.line import split_names
from qnjax.model.structure import Structure

ORDER = "priority_order"
"""The derived path that lists the classes from the highest priority to the lowest."""


def class_priorities(structure: Structure) -> np.ndarray:
    """The priority of each class in the model file."""
    return np.array([job.get("priority", 0) for job in structure.template["classes"].values()], float)


@functools.lru_cache(maxsize=64)
def prioritized(structure: Structure) -> Structure:
    """The structure with a priority stated for every class, so that it reports that feature."""
    classes = {name: {"priority": 0} | job for name, job in structure.template["classes"].items()}
    if classes == structure.template["classes"]:
        return structure
    return replace(structure, digest=f"{structure.digest}+", template=structure.template | {"classes": classes})


def with_priorities(designs: Designs, classes: np.ndarray, values: jax.Array) -> Designs:
    """`designs` with these priorities for these classes."""
    old = designs.parameters.priority
    if not len(old):
        old = jnp.asarray(class_priorities(designs.structure)[:, None], values.dtype)
    parameters = designs.parameters._replace(priority=put(old, classes, values))
    return replace(designs, structure=prioritized(designs.structure), parameters=parameters)


def _follows_class(structure: Structure) -> np.ndarray:
    floor = structure.floor
    return ~floor.own_priority & np.isin(floor.discipline, ("priority", "preemptive"))[structure.visits.station]


def visit_priority(designs: Designs) -> jax.Array:
    """[visits, designs or 1]."""
    structure, given = designs.structure, designs.parameters.priority
    fixed = jnp.asarray(structure.floor.priority[:, None], given.dtype)
    if not len(given):
        return fixed
    return jnp.where(_follows_class(structure)[:, None], take(given, structure.visits.owner), fixed)


def priority_groups(designs: Designs) -> np.ndarray:
    """By visit: a number, from 0, that it shares with the visits of its station whose priority is always the same.

    Groups are numbered by station and, unless the designs set priorities, from the highest priority down.
    """
    structure = designs.structure
    free = _follows_class(structure) & bool(len(designs.parameters.priority))
    keys = np.c_[structure.visits.station, free, np.where(free, structure.visits.owner, -structure.floor.priority)]
    return np.unique(keys, axis=0, return_inverse=True)[1].ravel()


def read_order(structure: Structure, order: Any) -> dict[str, float]:
    """The priorities, by path, that put the classes in this order: names from first to last, or those in one text."""
    names = split_names(order, structure.classes) if isinstance(order, str) else order
    if not isinstance(names, list | tuple | np.ndarray):
        raise InputError(f"should list the classes, highest priority first, not {order!r}", ORDER)
    for name in names:
        if name not in structure.classes:
            raise InputError(f"unknown class {name!r}{suggest(name, structure.classes)}", ORDER)
    if sorted(names) != sorted(structure.classes):
        raise InputError(f"should list each of the {len(structure.classes)} classes once", ORDER)
    return {f"classes.{name}.priority": float(rank) for rank, name in enumerate(reversed(names))}
