"""Queues in series with a third moment and a lag-1 correlation carried from each to the next: Whitt 1984."""

from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp

from qnjax.formulas.departures import departure_correlation, departure_third_moment, stationary_interval_scv
from qnjax.formulas.laws import standard_third_moment
from qnjax.formulas.safe import Real, at_least, divide
from qnjax.formulas.tails import wait_second_moment
from qnjax.formulas.waits import delay_probability, smooth_arrival_factor, two_moment_wait

Lag1Form = Literal["none", "stated", "tabulated"]


class Stream(NamedTuple):
    """The gaps of a stream: their SCV, normalised third moment and lag-1 correlation."""

    scv: Real
    third_moment: Real
    correlation: Real


class LineResult(NamedTuple):
    """What happens at a queue of a line; from `queues_in_series`, at each queue along the first axis."""

    wait: jax.Array
    wait_second_moment: jax.Array
    delay_probability: jax.Array
    arrivals: Stream
    departures: Stream


def lag1_wait(
    wait: Real, rate: Real, rho: Real, ca2: Real, correlation: Real, delay_probability: Real, *, form: Lag1Form
) -> jax.Array:
    """A renewal `wait` corrected for the lag-1 correlation al_a of the arrivals, and clipped at 0.

        "stated":     EW + P al_a ca2 / (lam (1 - rho))      Whitt 1984 (34)-(35)
        "tabulated":  EW + P al_a ca2 / (lam rho)            what the paper's "Modified QNA" columns hold

    "none" leaves the wait as it is. Neither correction improves accuracy on the paper's own systems.
    """
    if form not in ("none", "stated", "tabulated"):
        raise ValueError(f"form must be 'none', 'stated' or 'tabulated', not {form!r}")
    if form == "none":
        return jnp.asarray(wait)
    scale = rate * (1 - rho if form == "stated" else rho)
    return at_least(wait + divide(delay_probability * correlation * ca2, scale), 0.0)


def pass_queue(
    arrivals: Stream, rate: Real, mean: Real, cs2: Real, s3: Real, *, form: Lag1Form = "none", floor: Real = 0.0
) -> LineResult:
    """One single-server queue of a line: Whitt 1984 (23), (26)-(29), (31)-(35) and (37).

    `s3` is the normalised third moment of service. `floor` bounds cs2 from below in the SCV passed on, and nowhere
    else. The third moment passed on is at least (1 + cd2)^2, as that of any law is.
    """
    rho, ca2 = rate * mean, arrivals.scv
    delayed = delay_probability(rho, ca2, cs2)
    unit_wait = two_moment_wait(rho, 1.0, ca2, cs2) * smooth_arrival_factor(rho, ca2, cs2)
    unit_square = wait_second_moment(unit_wait, delayed, rho, cs2, s3)
    cd2 = stationary_interval_scv(rho, ca2, cs2, floor=floor)
    d3 = departure_third_moment(rho, ca2, cs2, arrivals.third_moment, unit_wait, unit_square)
    correlation = departure_correlation(rho, ca2, cs2, arrivals.correlation, delayed)
    wait = lag1_wait(unit_wait * mean, rate, rho, ca2, arrivals.correlation, delayed, form=form)
    departures = Stream(cd2, at_least(d3, (1 + cd2) ** 2), correlation)
    return LineResult(wait, wait_second_moment(wait, delayed, rho, cs2, s3), delayed, arrivals, departures)


def queues_in_series(
    rate: Real, arrivals: Stream, means: Real, cs2: Real, *, form: Lag1Form = "none", floor: Real = 0.0
) -> LineResult:
    """`pass_queue` along a line. The first axis of `means`, `cs2` and `floor` runs over queues; others broadcast.

    Service times follow the standard law of their SCV. Every queue must have rate x mean < 1.

    >>> line = queues_in_series(1.0, Stream(1.0, 6.0, 0.0), jnp.array([0.7, 0.5]), jnp.array([0.0, 1.0]))
    >>> round(float(line.departures.correlation[0]), 4)  # exact for M/D/1
    0.1156
    """
    means, cs2, floor = jnp.broadcast_arrays(means, cs2, floor)
    blank = jnp.zeros_like(means[0] + cs2[0] + floor[0] + rate + sum(arrivals) + 0.0)

    def step(stream: Stream, queue: tuple[jax.Array, ...]) -> tuple[Stream, LineResult]:
        mean, scv, least = queue
        result = pass_queue(stream, rate, mean, scv, standard_third_moment(scv), form=form, floor=least)
        return result.departures, result

    return jax.lax.scan(step, Stream(*(blank + value for value in arrivals)), (means, cs2, floor))[1]
