"""Whitt 1995: each stream's SCV is a function of the utilisation of the queue that it meets."""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from qnjax.compiling import broadcasting
from qnjax.errors import InputError
from qnjax.formulas import variability
from qnjax.formulas.safe import Real
from qnjax.formulas.streams import departure_scv
from qnjax.methods.base import Method, Solution, check_number, pick
from qnjax.methods.decomposition import VariabilityEquations
from qnjax.methods.evaluate import require_network
from qnjax.methods.qna import Decomposition
from qnjax.methods.registry import get_method, require_handled
from qnjax.methods.result import Result
from qnjax.methods.variability_warnings import variability_warnings
from qnjax.model.flows import Flows
from qnjax.model.network import Network

ALPHAS: dict[str, variability.Alpha] = {
    "network": variability.alpha_network,
    "qna": variability.alpha_qna,
    "two-queue": variability.alpha_two_queue,
    "bottleneck": variability.alpha_bottleneck,
}

_GRID = np.linspace(0, 1, 101)


@dataclass(frozen=True, kw_only=True)
class VariabilityFunctions(Decomposition):
    """Solve QNA's equations once for each station, as a queue at that station's utilisation r would feel them.

    It adds the station metrics `arrival_scv_lower` and `arrival_scv_upper`, the extremes of the station's function
    within `window` of its utilisation, and `wait_lower` and `wait_upper`, the waits at those: Whitt 1995 (33)-(35).
    They show how sensitive the answer is, and are not bounds.

    Raises:
        InputError: An option is unknown or out of range.

    Examples:
        >>> print(qnjax.evaluate(qnjax.line([0.6, 0.8]), qnjax.VariabilityFunctions()).wait.round(2))
        [0.9 3.2]
    """

    name: ClassVar[str] = "variability-functions"

    alpha: str | variability.Alpha = "network"
    """A key of `ALPHAS`, or a function of (rho, r) with values from 0 to 1."""
    exponent: float = 2
    """The n of the rule "network", Whitt 1995 (11)."""
    window: float = 0.1

    def __post_init__(self) -> None:
        check_number("exponent", self.exponent)
        check_number("window", self.window, high=1.0)
        super().__post_init__()
        self._alpha()

    def _alpha(self) -> variability.Alpha:
        if self.alpha == "network":
            whole = float(self.exponent).is_integer()
            return partial(variability.alpha_network, exponent=int(self.exponent) if whole else self.exponent)
        return pick("alpha", self.alpha, ALPHAS)

    def functions_at(self, flows: Flows, r: jax.Array) -> jax.Array:
        """ca2_j(r) for every station j, at one r for each design: Whitt 1995 (20)-(22)."""
        at = flows.stations
        # Just inside the ends, where some rules and external functions have no value or no slope.
        r = jnp.broadcast_to(jnp.clip(r, 1e-9, 1 - jnp.finfo(r.dtype).epsneg), (flows.size, len(r)))
        alpha = self._alpha()(at.rho, r)
        equations = VariabilityEquations(flows, *self.chosen_rules()[:2], r, fitted=True)
        return equations.solve(departure_scv(alpha, 0.0, at.scv, at.servers), 1 - alpha)

    def solve(self, flows: Flows) -> Solution:
        at, wait = flows.stations, self.chosen_rules()[2]
        self.functions_at(flows, at.rho[0])  # has `flows` trace what the loops need, outside them
        ca2 = jax.lax.map(lambda j: self.functions_at(flows, at.rho[j])[j], jnp.arange(flows.size))
        lower, upper = self._extremes(flows, ca2)
        extras = {"arrival_scv_lower": lower, "arrival_scv_upper": upper}
        extras |= {"wait_lower": jnp.asarray(wait(at, lower)), "wait_upper": jnp.asarray(wait(at, upper))}
        cd2 = departure_scv(self._alpha()(at.rho, at.rho), ca2, at.scv, at.servers)
        return Solution(ca2, jnp.asarray(cd2), jnp.asarray(wait(at, ca2)), extras=extras)

    def _extremes(self, flows: Flows, ca2: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Scan a grid, every station's utilisation and window ends, and the points of tabulated external functions."""
        rho = flows.stations.rho
        low, high = variability.sensitivity_window(rho, self.window)
        knots = [stream.variability[0] for stream in flows.structure.streams if stream.variability is not None]
        fixed = jnp.asarray(np.unique(np.concatenate([_GRID, *knots])), rho.dtype)
        points = jnp.concatenate([low, rho, high, jnp.broadcast_to(fixed[:, None], (len(fixed), rho.shape[1]))])
        slack = 4 * jnp.finfo(rho.dtype).eps

        def widen(extremes: tuple[jax.Array, jax.Array], r: jax.Array) -> tuple[tuple[jax.Array, jax.Array], None]:
            (lower, upper), value = extremes, self.functions_at(flows, r)
            inside = (low - slack <= r) & (r <= high + slack)
            lower = jnp.where(inside & (value < lower), value, lower)
            return (lower, jnp.where(inside & (value > upper), value, upper)), None

        return jax.lax.scan(jax.checkpoint(widen), (ca2, ca2), points)[0]

    def warnings(self, network: Network, result: Result) -> list[str]:
        return variability_warnings(network, result, *self.chosen_rules()[:2])


def variability_function(network: Network, r: Real, method: Method | None = None) -> jax.Array:
    """The variability function of the arrivals at each station, as [*r.shape, stations], for 0 <= r <= 1.

    Args:
        network: The model.
        r: The utilisations of the queues that would feel the arrivals.
        method: A `VariabilityFunctions` with options.

    Returns:
        The SCV that a queue at each utilisation would feel.

    Raises:
        InputError: `method` is another method, or does not take this model.

    Examples:
        >>> qnjax.variability_function(qnjax.line([0.6, 0.8]), np.array([0.5, 0.7, 0.9])).shape
        (3, 2)
    """
    require_network(network)
    chosen = get_method(VariabilityFunctions.name if method is None else method)
    if not isinstance(chosen, VariabilityFunctions):
        raise InputError(f"only variability-functions has a variability function, not {chosen.name}", "method")
    require_handled(network.structure, chosen)
    return _functions(network, jnp.asarray(r, float), chosen)


@jax.jit(static_argnums=2)
@broadcasting()
def _functions(network: Network, r: jax.Array, method: VariabilityFunctions) -> jax.Array:
    flows = Flows(network.designs())
    values = flows.restore(method.functions_at(flows, r.ravel()))
    return jnp.broadcast_to(values, (flows.size, r.size)).T.reshape(*r.shape, flows.size)
