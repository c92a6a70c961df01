"""A batch of designs of one structure: the form in which flows and methods see a model."""

from dataclasses import dataclass, field

import jax

from qnjax.model.parameters import Parameters
from qnjax.model.structure import Structure


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Designs:
    """Every array is [rows, designs], with a last axis of length 1 where all designs agree."""

    structure: Structure = field(metadata={"static": True})
    parameters: Parameters
    order: jax.Array | None = None
    """For a line: at each position, the position in the model of the station that now stands there."""
    single_server: bool = field(default=False, metadata={"static": True})
    """A promise that every station has one server in every design, which spares Erlang's formula."""
