"""The model as users hold it."""

import copy
import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from qnjax.compiling import broadcasting
from qnjax.errors import InputError, NotApplicableError
from qnjax.model import line, priorities, schema, units
from qnjax.model.assign import assign, mean_time, plan
from qnjax.model.compiler import TraceReader, compile_model
from qnjax.model.design import Designs
from qnjax.model.flows import Flows
from qnjax.model.overview import overview
from qnjax.model.parameters import COUNTS, Parameters
from qnjax.model.paths import DEVIATIONS, Target, parameter_paths, resolve
from qnjax.model.structure import Structure
from qnjax.model.validation import validate


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """A queueing network: an immutable pytree with a static structure and traced numbers.

    Get one from `qnjax.load`, `qnjax.from_dict`, `qnjax.line` or `qnjax.from_arrays`. The numbers are kept in
    float64 whatever JAX's precision is, until they are computed with.

    Each number has a path, its place in the model file. A network reads like a mapping from paths to values.

    Examples:
        >>> network = qnjax.line([0.6, 0.8])
        >>> "stations.s1.speed" in network, list(network)[:2]
        (True, ['stations.s1.servers', 'stations.s1.speed'])
        >>> float(network.replace({"stations.s1.speed": 2.0})["stations.s1.speed"])
        2.0
    """

    structure: Structure = field(metadata={"static": True})
    parameters: Parameters
    order: jax.Array | None = None
    """As `Designs.order`. It is stored as floats, so that `jax.grad` accepts a whole network."""

    @property
    def stations(self) -> tuple[str, ...]:
        """The stations' names, in file order."""
        return self.structure.stations

    @property
    def classes(self) -> tuple[str, ...]:
        """The classes' names, in file order."""
        return self.structure.classes

    @property
    def name(self) -> str | None:
        return self.structure.template.get("name")

    @property
    def time_unit(self) -> str | None:
        return self.structure.template.get("time_unit")

    def __repr__(self) -> str:
        title = f" {self.name!r}" if self.name else ""
        counts = len(self.stations), len(self.classes), len(self.structure.visits.station)
        return "<Network{}: stations {}, classes {}, visits {}>".format(title, *counts)

    def _repr_html_(self) -> str | None:
        if any(isinstance(x, jax.core.Tracer) or np.ndim(x) != 1 for x in jax.tree.leaves(self)):
            return None
        return overview(self.name, Flows(self.designs()))

    def __contains__(self, path: object) -> bool:
        try:
            return isinstance(path, str) and bool(resolve(self.structure, path))
        except InputError:
            return False

    def __iter__(self) -> Iterator[str]:
        return iter(self.paths())

    def paths(self, pattern: str | None = None) -> list[str]:
        """The paths of all the model's numbers, or of those that a path with `*` stands for."""
        return list(parameter_paths(self.structure) if pattern is None else resolve(self.structure, pattern))

    def __getitem__(self, path: str) -> Any:
        """The value at a parameter path; an array of them for a path with `*`. `order` gives names."""
        found = resolve(self.structure, path)
        if path == "order":
            names = line.order_names(self.structure)
            return names if self.order is None else tuple(names[int(k)] for k in np.asarray(self.order))
        values = [self._value(target) for target in found.values()]
        if path in found:
            return values[0]
        return (jnp if any(isinstance(value, jax.Array) for value in values) else np).stack(values, axis=-1)

    def _value(self, target: Target) -> Any:
        if target.field == "load":
            return Flows(self.designs()).utilization.max()
        if target.field == "priority" and not self.parameters.priority.shape[-1]:
            return priorities.class_priorities(self.structure)[target.row]
        if kind := DEVIATIONS.get(target.field):
            fields = self.parameters._asdict()
            return (mean_time(fields, kind) * fields[f"{kind}_scv"] ** 0.5)[..., target.row][()]
        if target.field == "mix":
            return Flows(self.designs()).class_share[target.row, 0]
        value = getattr(self.parameters, target.field)[..., target.row]
        return value[()] if target.power == 1 else value ** (1 / target.power)

    def designs(self) -> Designs:
        """This network as a batch of one design, at JAX's current precision."""
        if np.ndim(self.parameters.speed) != 1:
            raise InputError("this is a stack of networks; map over it with jax.vmap")
        parameters, order = jax.tree.map(lambda x: jnp.asarray(x, float)[:, None], (self.parameters, self.order))
        return Designs(self.structure, parameters, order)

    def replace(self, changes: Mapping[str, Any]) -> "Network":
        """A copy with new values, by path. They may be traced, so this works under jit, vmap and grad.

        `mix.*`, `order` and `load` are applied after the others, in that order. `priority_order` lists the classes,
        highest priority first. A path with `*` takes one value for all its matches, or one for each.
        An unknown path is an InputError; a value out of range is not, but makes
        the status of the result `invalid`.
        """
        changes = self._spelled_out(changes)
        order = self.order if "order" not in changes else self._order(changes["order"])
        numbers = {path: _numbers(path, value) for path, value in changes.items() if path != "order"}
        if not numbers:
            return Network(self.structure, self.parameters, order)
        plan(self.structure, list(numbers))
        rows: dict[Target, int] = {}
        blocks = []
        for path, value in numbers.items():
            targets = resolve(self.structure, path)
            if value.shape != () and (path in targets or value.shape != (len(targets),)):
                wanted = "one number" if path in targets else f"one number, or {len(targets)}"
                raise InputError(f"takes {wanted}, not shape {value.shape}; for many designs use sweep or vmap", path)
            rows |= {target: len(rows) + k for k, target in enumerate(targets.values())}
            blocks.append(value if value.shape else value.reshape(1).repeat(len(targets)))
        key, structure = tuple(rows.items()), self.structure
        if any(target.field == "priority" for target in rows):
            structure = priorities.prioritized(structure)
        if any(isinstance(x, jax.core.Tracer) for x in (*blocks, *self.parameters)):
            return Network(structure, _assign(self, key, jnp.concatenate(blocks)), order)
        with jax.enable_x64(True), jax.core.eval_context():
            changed = jax.device_get(_assign(self, key, np.concatenate(blocks, dtype=float)))
        return Network(structure, changed, order)

    def _spelled_out(self, changes: Mapping[str, Any]) -> Mapping[str, Any]:
        """`changes` with a priority for each class in place of an order of the classes."""
        if priorities.ORDER not in changes:
            return changes
        rest = dict(changes)
        return priorities.read_order(self.structure, rest.pop(priorities.ORDER)) | rest

    def checked_replace(self, changes: Mapping[str, Any]) -> "Network":
        """`replace` for concrete values, in which one that is out of range is an InputError that names its place.

        A value may be text with a unit, such as "90 s", "20/h" or "85%".
        """
        changes = {path: units.convert_value(path, x, self.time_unit) for path, x in self._spelled_out(changes).items()}
        derived = {path: value for path, value in changes.items() if path == "load" or path.startswith("mix.")}
        for path, value in changes.items():
            if path != "order" and not path.endswith(".priority") and not (_numbers(path, value) >= 0).all():
                resolve(self.structure, path)
                raise InputError(f"should be a number of at least 0, not {value!r}", path)
        network = self.replace({path: value for path, value in changes.items() if path not in derived}).rebuilt()
        mix = {path: value for path, value in derived.items() if path != "load"}
        for step, why in (
            (mix, "the shares must sum to at most 1, and to 1 if every class has one"),
            ({"load": derived["load"]} if "load" in derived else {}, "needs a finite value, and a station with work"),
        ):
            network = network.replace(step)
            if not np.isfinite(network.parameters.arrival_rate).all():
                raise InputError(why, ", ".join(step))
        return network

    def _order(self, order: Any) -> Any:
        if any(isinstance(x, jax.core.Tracer) for x in jax.tree.leaves(order)):
            return line.trace_order(self.structure, jnp.asarray(order)).astype(float)
        self.require_line()
        return line.read_order(self.structure, order).astype(float)

    def require_line(self) -> None:
        """Raise NotApplicableError, with the reason, unless the stations form a line that can be reordered."""
        line.line_visits(self.structure)
        line.require_movable(self.structure)
        routing = self.parameters.routing
        if not isinstance(routing, jax.core.Tracer) and (np.asarray(routing) != 1).any():
            raise NotApplicableError("the model is not a line, so it has no order: some jobs leave before its end")

    def to_dict(self) -> dict[str, Any]:
        """The model as a document of plain values, which `qnjax.from_dict` reads back."""
        document = copy.deepcopy(self.structure.template)
        numbers = {name: np.asarray(values, float).tolist() for name, values in self.parameters._asdict().items()}
        for place, slot in self.structure.slots.items():
            table: Any = document
            for key in place[:-1]:
                table = table[key]
            value = numbers[slot.field][slot.row]
            if slot.field in COUNTS:
                value = "inf" if value == math.inf else int(value) if value.is_integer() else value
            table[place[-1]] = value
        for job, priority in zip(document["classes"].values(), numbers["priority"], strict=False):
            job["priority"] = int(priority) if priority.is_integer() else priority
        if self.order is not None:
            _reorder(document, line.order_names(self.structure), self["order"])
        return document

    def rebuilt(self) -> "Network":
        """The same model, checked as a file would be, with any `order` written into its routes. Not for tracing."""
        traces = {stream.trace.file: stream.trace for stream in self.structure.streams if stream.trace}
        return build(self.to_dict(), lambda spec, _: traces[spec.file])


def build(document: Mapping[str, Any], read_trace: TraceReader | None = None) -> Network:
    """Validate and compile a model document."""
    return Network(*compile_model(validate(schema.Model, document), read_trace))


@jax.jit(static_argnums=1)
@broadcasting()
def _assign(network: Network, rows: tuple[tuple[Target, int], ...], values: jax.Array) -> Parameters:
    changed = assign(network.designs(), dict(rows), jnp.asarray(values, float)[:, None])
    return jax.tree.map(lambda x: x[:, 0], changed.parameters)


def _numbers(path: str, value: Any) -> Any:
    if any(isinstance(x, jax.core.Tracer) for x in jax.tree.leaves(value)):
        return jnp.asarray(value, float)
    try:
        if value is not None:
            return np.asarray(value, float)
    except (TypeError, ValueError):
        pass
    raise InputError(f"should be a number, not {value!r}", path)


def _reorder(document: dict[str, Any], old: tuple[str, ...], new: tuple[str, ...]) -> None:
    for job in document["classes"].values():
        if "route" in job:
            job["route"] = [job["route"][old.index(name)] for name in new]
        else:
            job["arrivals"] = {new[0]: job["arrivals"][old[0]]}
            job["routing"] = {a: {b: 1.0} for a, b in itertools.pairwise(new)}
