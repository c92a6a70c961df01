"""Tail metrics, such as `wait_p95`, from two-moment fits."""

from collections.abc import Callable, Mapping

import jax

from qnjax.model.flows import Flows

Table = Mapping[str, jax.Array]


def moments(flows: Flows, stations: Table) -> tuple[dict[str, jax.Array], dict[str, jax.Array]]:
    """What the tail metrics need, as more station metrics and more class metrics.

    `stations` holds the station metrics as the method gave them: finite, and not yet restored to file order.
    """
    return {}, {}


def derived(scope: str, name: str) -> Callable[[Table], jax.Array] | None:
    """The elementwise function of a scope's finished metrics that gives the metric `name`, or None if there is none."""
    return None
