"""A line as `qna` sees it: each station turns the SCV that reaches it into a wait and an SCV to pass on."""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np

from qnjax.formulas.safe import at_least, divide
from qnjax.formulas.waits import for_one_server
from qnjax.linalg.rows import take
from qnjax.methods import rules
from qnjax.methods.base import Method
from qnjax.methods.external import external_streams
from qnjax.methods.qna import QNA, Jackson
from qnjax.model.design import Designs
from qnjax.model.flows import Flows, Stations
from qnjax.model.line import line_stations
from qnjax.optimization.batches import compiled, in_tiles

_RISING_DEPARTURES = ("stationary-interval", "asymptotic", "hybrid", "busy-idle")
_TILE = 512


def as_chain_method(method: Method) -> QNA | None:
    """`method` as a QNA whose waits and departure SCVs never fall as the arrival SCV rises, if it is one."""
    if type(method) is Jackson:
        return QNA(wait="mm1")
    if type(method) is QNA and all(isinstance(rule, str) for rule in (method.wait, method.split)):
        return method if method.departure in _RISING_DEPARTURES else None
    return None


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Chain:
    """All that depends on a station alone, worked out once.

    From two servers on, every named wait rule is affine in the arrival SCV. With at most one, it is a multiple of the
    rule for exactly one, and between them it is a sum of both. So no order needs Erlang's formula again.
    """

    rule: rules.Wait = field(metadata={"static": True})
    first: jax.Array
    """The SCV that each station feels when it stands first."""
    numbers: jax.Array
    """[8, stations], as `visit` unpacks them."""

    def visit(self, numbers: jax.Array, scv: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The wait and the departure SCV of stations with these `numbers`."""
        rho, mean, cs2, multiple, wait, wait_slope, passed, passed_slope = numbers
        single = self.rule(Stations(divide(rho, mean), mean, cs2, rho, 1), scv)
        return multiple * single + wait + wait_slope * scv, passed + passed_slope * scv

    def waits(self, orders: np.ndarray) -> np.ndarray:
        """The total wait of each of [orders, positions]."""
        return in_tiles(lambda part: _waits(self, part), orders.T.astype(np.int32), _TILE)

    def next(self, stations: np.ndarray, scv: np.ndarray) -> np.ndarray:
        """[2, cases]: the wait and the departure SCV of each of `stations` at its own arrival SCV."""
        return in_tiles(lambda part: _next(self, part), np.stack([stations, scv]), 32 * _TILE)


def _trace_chain(method: QNA, designs: Designs) -> Chain:
    flows, (merge, split, wait) = Flows(Designs(designs.structure, designs.parameters)), method.chosen_rules()
    departure = rules.departure_rules(wait, method.hybrid_weight)[str(method.departure)]
    line = line_stations(designs.structure)
    at = Stations(*(take(jnp.asarray(x), line)[:, 0] for x in flows.stations))
    floored, zero = at._replace(scv=at_least(at.scv, method.service_scv_floor)), jnp.zeros_like(at.rho)
    alone = Stations(divide(at.rho, at.mean), at.mean, at.scv, at.rho, 1)
    multiple = divide(rules.mm1_wait(at, zero), rules.mm1_wait(alone, zero)) * (1 - for_one_server(zero, at.servers))
    waits = [jnp.where(at.servers > 1, wait(at, scv) - multiple * wait(alone, scv), 0.0) for scv in (zero, zero + 1)]
    passed = [departure(floored, scv) for scv in (zero, zero + 1)]
    numbers = (
        at.rho,
        at.mean,
        at.scv,
        multiple,
        waits[0],
        waits[1] - waits[0],
        passed[0],
        passed[1] - passed[0],
    )
    entering = external_streams(flows, merge, split, jnp.broadcast_to(at.rho, (flows.size, len(line))))[1]
    return Chain(wait, entering[line[0]] + zero, jnp.stack(numbers))


chain_of = compiled(_trace_chain, static=1)
"""(a method from `as_chain_method`, designs) -> the chain of that line."""


@compiled
def _waits(chain: Chain, orders: jax.Array) -> jax.Array:
    def step(carried: tuple[jax.Array, jax.Array], stations: jax.Array) -> tuple[tuple[jax.Array, jax.Array], None]:
        wait, scv = chain.visit([row[stations] for row in chain.numbers], carried[1])  # type: ignore[arg-type]
        return (carried[0] + wait, scv), None

    first = chain.first[orders[0]]
    return jax.lax.scan(step, (jnp.zeros_like(first), first), orders)[0][0]


@compiled
def _next(chain: Chain, cases: jax.Array) -> jax.Array:
    return jnp.stack(chain.visit(chain.numbers[:, cases[0].astype(jnp.int32)], cases[1]))
