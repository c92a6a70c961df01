"""The model's numbers, kept beside the metrics, so that more metrics can be derived from a result later."""

from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
import numpy as np

from qnjax.methods.status import Tables
from qnjax.model.design import Designs
from qnjax.model.flows import Flows
from qnjax.model.parameters import Parameters
from qnjax.model.structure import Structure

MODEL = "_model"
"""The scope that holds them."""


def kept(designs: Designs) -> dict[str, jax.Array]:
    """The numbers of these designs, as a table. It holds 1/servers, which is finite."""
    numbers = designs.parameters._replace(servers=1 / designs.parameters.servers)._asdict() | {"order": designs.order}
    return {name: x for name, x in numbers.items() if x is not None and len(x)}


def flows_of(structure: Structure, model: Mapping[str, jax.Array]) -> Flows:
    """The flows of the designs that were `kept`."""
    none, inverse = jnp.zeros((0, 1), model["speed"].dtype), model["servers"]
    parameters = Parameters._make(model.get(name, none) for name in Parameters._fields)
    servers = jnp.where(inverse == 0, jnp.inf, 1 / jnp.where(inverse == 0, 1.0, inverse))
    return Flows(Designs(structure, parameters._replace(servers=servers), model.get("order")))


def by_design(derive: Callable[..., jax.Array], tables: Tables, *more: jax.Array) -> jax.Array:
    """Apply a function of tables as `measure` gives them to those of a result, whose rows are on the last axis."""
    batch = np.broadcast_shapes(*(x.shape[:-1] for x in jax.tree.leaves((tables, more))))

    def flat(x: jax.Array) -> jax.Array:
        if x.ndim == 1:
            return x[:, None]
        return jnp.broadcast_to(x, (*batch, x.shape[-1])).reshape(-1, x.shape[-1]).T

    values = derive(*jax.tree.map(flat, (tables, *more)))
    return jnp.broadcast_to(values, (len(values), int(np.prod(batch)))).T.reshape(*batch, -1)
