"""The departure SCV of each class at a shared FIFO queue: the procedures of Whitt 1994.

Class i has rate lam_i, mean service time tau_i, SCVs ca2_i and cs2_i, load rho_i = lam_i tau_i, and the shares p_i of
the arrivals and q_i of the work. No subscript means all classes pooled, and the subscript o all but i.

Every procedure is affine in ca2_i and in one weighted sum of the ca2_j. Each is written once, elementwise in those
two, so that it serves a single queue and all the visits of a network alike.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from qnjax.formulas.safe import Real, divide
from qnjax.formulas.streams import merge_scv, merge_weight, pool_service_scv


class SharedQueue(NamedTuple):
    """Each class's own numbers, beside the sums over the classes of its queue."""

    rate: Real  # lam_i
    mean: Real  # tau_i
    cs2: Real  # cs2_i
    total_rate: Real  # lam
    rho: Real
    rate_squares: Real  # sum lam_j^2
    mean_squares: Real  # sum lam_j tau_j^2
    variances: Real  # sum lam_j tau_j^2 cs2_j

    @classmethod
    def of(cls, rate: Real, mean: Real, cs2: Real, servers: Real, total: Callable[[Real], Real]) -> "SharedQueue":
        """`total` sums over the classes of a queue and gives the sum back to each of them.

        m servers count as one that is m times as fast, with `pool_service_scv`. That extension is not the paper's.
        """
        mean, cs2 = mean / servers, pool_service_scv(cs2, servers)
        squares = rate * mean**2
        return cls(rate, mean, cs2, *map(total, (rate, rate * mean, rate**2, squares, squares * cs2)))

    @property
    def load(self) -> Real:
        """rho_i."""
        return self.rate * self.mean

    @property
    def p(self) -> Real:
        """The class's share of the arrivals."""
        return divide(self.rate, self.total_rate)

    @property
    def q(self) -> Real:
        """The class's share of the work; of the arrivals, if there is no work."""
        return divide(self.load, self.rho, self.p)

    @property
    def service_term(self) -> Real:
        """rho^2 cs2 for the pooled service time."""
        return self.total_rate * (self.mean_squares + self.variances) - self.rho**2

    @property
    def retention(self) -> Real:
        """1 - 2 rho rho_i + rho_i^2, the weight of ca2_i in (13) and (34)-(36)."""
        return 1 - self.load * (2 * self.rho - self.load)

    def departures(self, ca2: Real) -> Real:
        """The pooled cd2 = rho^2 cs2 + (1 - rho^2) ca2: (6)."""
        return self.service_term + (1 - self.rho**2) * ca2

    def asymptotic(self, flow: Real) -> Real:
        """The pooled ca2 by the asymptotic method, from flow = sum lam_j ca2_j: (8)."""
        return divide(flow, self.total_rate, 1.0)

    def hybrid(self, flow: Real) -> Real:
        """The pooled ca2 by the hybrid merge."""
        return _hybrid(self.rho, self.total_rate, self.rate_squares, flow)

    def hybrid_of_others(self, ca2: Real, flow: Real) -> Real:
        """ca2_o by the hybrid merge, at the utilisation of the whole queue."""
        others = self.total_rate - self.rate, self.rate_squares - self.rate**2, flow - self.rate * ca2
        return _hybrid(self.rho, *others)


def _hybrid(rho: Real, rate: Real, rate_squares: Real, flow: Real) -> Real:
    concentration = divide(rate_squares, rate**2, 1.0)
    # Sums over the other classes are differences, which rounding can take out of range.
    concentration = jnp.where((concentration > 0) & (concentration < 1), concentration, 1.0)
    return merge_scv(merge_weight(rho, concentration), divide(flow, rate, 1.0))


def split_departure_scv(share: Real, cd2: Real, cn2: Real) -> Real:
    """cd2_i = p_i cd2 + cn2_i: Whitt 1994 (2), after Bitran and Tirupati, and Caldentey 2001 (6).

    cn2_i is the SCV of the number of arrivals of all classes per class-i interarrival time. cn2_i = 1 - p_i is
    independent random splitting, Whitt 1994 (1).
    """
    return share * cd2 + cn2


def two_class_interference(share: Real, ca2: Real, others_ca2: Real = 1.0) -> Real:
    """cn2_i = (1 - p_i) (p_i ca2_o + (1 - p_i) ca2_i): Whitt 1994 (4), and with q_i for p_i (31).

    With the default it is (3), exact when the other classes are Poisson. In `split_departure_scv` it gives (5).
    """
    return (1 - share) * (share * others_ca2 + (1 - share) * ca2)


def common_service_departure_scv(rho: Real, load: Real, ca2: Real, cs2: Real) -> Real:
    """cd2_i = rho rho_i cs2 + (1 - rho rho_i) ca2_i, for one service law and equal ca2_j: Whitt 1994 (38).

    As rho_i falls to 0 it becomes cd2_i = ca2_i, Whitt 1994 (12).
    """
    return ca2 + rho * load * (cs2 - ca2)


def _eq13(k: SharedQueue, ca2: Real, pooled: Real) -> Real:
    """rho_i^2 cs2_i + lam_i sum_{j!=i} lam_j tau_j^2 (ca2_j + cs2_j) + (1 - 2 rho rho_i + rho_i^2) ca2_i."""
    return k.rate * (k.variances + pooled) + (k.retention - k.load**2) * ca2


def _eq11(k: SharedQueue, ca2: Real, flow: Real) -> Real:
    """(7) with the asymptotic method for ca2 and ca2_o, which is (9)."""
    pooled = k.asymptotic(flow)
    return split_departure_scv(k.p, k.departures(pooled), k.p * (pooled - k.p * ca2) + (1 - k.p) ** 2 * ca2)


def _int1(k: SharedQueue, ca2: Real, _: Real) -> Real:
    """(11) with every other class taken to be Poisson."""
    return _eq11(k, ca2, k.total_rate + k.rate * (ca2 - 1))


def _eq36(k: SharedQueue, ca2: Real, pooled: Real) -> Real:
    """rho rho_i cs2 + rho_i sum_{j!=i} rho_j ca2_j + (1 - 2 rho rho_i + rho_i^2) ca2_i."""
    return k.q * k.service_term + k.load * (pooled - k.load * ca2) + k.retention * ca2


def _eq35(k: SharedQueue, ca2: Real, flow: Real) -> Real:
    """(36) with the hybrid ca2_o for every other class. The paper omits the term rho rho_i cs2."""
    return _eq36(k, ca2, k.load * ca2 + (k.rho - k.load) * k.hybrid_of_others(ca2, flow))


def _eq34(k: SharedQueue, ca2: Real, flow: Real) -> Real:
    """(13) with the other classes pooled into one, whose ca2_o is the hybrid."""
    others = divide((k.rho - k.load) ** 2, k.total_rate - k.rate) * (k.hybrid_of_others(ca2, flow) - 1)
    return _eq13(k, ca2, k.mean_squares + k.load * k.mean * (ca2 - 1) + others)


def _eq7(k: SharedQueue, ca2: Real, flow: Real) -> Real:
    """p_i cd2 + p_i (1 - p_i) ca2_o + (1 - p_i)^2 ca2_i, with hybrid merges."""
    cn2 = two_class_interference(k.p, ca2, k.hybrid_of_others(ca2, flow))
    return split_departure_scv(k.p, k.departures(k.hybrid(flow)), cn2)


def _eq37(k: SharedQueue, ca2: Real, flow: Real) -> Real:
    """p_i cd2 + q_i (1 - q_i) ca2_o + (1 - q_i)^2 ca2_i, with hybrid merges."""
    cn2 = two_class_interference(k.q, ca2, k.hybrid_of_others(ca2, flow))
    return split_departure_scv(k.p, k.departures(k.hybrid(flow)), cn2)


def _qna(k: SharedQueue, _: Real, flow: Real) -> Real:
    """The pooled departures, split at random: (1) and (6)."""
    return split_departure_scv(k.p, k.departures(k.hybrid(flow)), 1 - k.p)


def _int1_bt(k: SharedQueue, ca2: Real, flow: Real) -> Real:
    """Bitran and Tirupati's first procedure: (2), (3) and (6) with the asymptotic method."""
    return split_departure_scv(k.p, k.departures(k.asymptotic(flow)), two_class_interference(k.p, ca2))


class Procedure(NamedTuple):
    """cd2_i = `departure`(queue, ca2_i, sum_j w_j ca2_j), where w_j = lam_j tau_j^`power`."""

    departure: Callable[[SharedQueue, Real, Real], Real]
    power: int = 0
    unbounded: bool = False
    """Whether a class that makes up most of the arrivals can have huge coefficients of opposite sign on the two."""

    def weight(self, queue: SharedQueue) -> Real:
        """w_j."""
        return queue.rate * queue.mean**self.power


PROCEDURES = {
    "eq13": Procedure(_eq13, power=2),
    "eq11": Procedure(_eq11),
    "eq36": Procedure(_eq36, power=1),
    "int1": Procedure(_int1),
    "eq7": Procedure(_eq7),
    "eq34": Procedure(_eq34, unbounded=True),
    "eq35": Procedure(_eq35, unbounded=True),
    "eq37": Procedure(_eq37, unbounded=True),
    "qna": Procedure(_qna),
    "int1_bt": Procedure(_int1_bt),
}
"""The eight procedures of Whitt 1994 Table 1, by equation, and then its two baselines."""


def over_classes(x: Real) -> jax.Array:
    """The sum over the last axis, which is kept."""
    return jnp.sum(x, axis=-1, keepdims=True)


def pool_service(rates: Real, means: Real, cs2: Real) -> tuple[jax.Array, jax.Array]:
    """The mean and SCV of the service time of a random arrival, with classes on the last axis."""
    rates, means, cs2 = jnp.broadcast_arrays(rates, means, cs2)
    queue = SharedQueue.of(rates, means, cs2, 1, lambda x: jnp.sum(x, axis=-1))
    return divide(queue.rho, queue.total_rate), divide(queue.service_term, queue.rho**2)


def class_departure_scv(
    rates: Real, ca2: Real, means: Real, cs2: Real, servers: Real = 1, *, procedure: str = "eq13"
) -> jax.Array:
    """The SCV of each class's interdeparture times, with classes on the last axis and rho <= 1.

    `procedure` is a key of `PROCEDURES`. The default is the paper's choice, Whitt 1994 (13):

        cd2_i = rho_i^2 cs2_i + lam_i sum_{j!=i} lam_j tau_j^2 (ca2_j + cs2_j) + (1 - 2 rho rho_i + rho_i^2) ca2_i

    >>> cd2 = class_departure_scv(jnp.array([0.9, 8.1]), jnp.array([1.0, 0.0]), jnp.array([1.0, 0.0]), 1.0)
    >>> [round(float(x), 2) for x in cd2]
    [1.0, 14.58]
    """
    if procedure not in PROCEDURES:
        raise ValueError(f"procedure must be one of {', '.join(PROCEDURES)}, not {procedure!r}")
    rule = PROCEDURES[procedure]
    rates, ca2, means, cs2 = jnp.broadcast_arrays(rates, ca2, means, cs2)
    queue = SharedQueue.of(rates, means, cs2, servers, over_classes)
    return jnp.asarray(rule.departure(queue, ca2, over_classes(rule.weight(queue) * ca2)))
