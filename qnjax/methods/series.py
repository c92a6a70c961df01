"""Whitt 1984's refinement for a line: a third moment and a lag-1 correlation travel with the SCV."""

from dataclasses import dataclass
from typing import ClassVar, get_args

import jax
import jax.numpy as jnp

from qnjax.errors import NotApplicableError
from qnjax.formulas.laws import standard_third_moment
from qnjax.formulas.safe import at_least, divide
from qnjax.formulas.series import Lag1Form, Stream, lag1_wait, queues_in_series
from qnjax.formulas.streams import merge_weight, pool_service_scv, split_scv
from qnjax.linalg.rows import positions, take
from qnjax.methods import rules
from qnjax.methods.base import Method, Solution, check_number
from qnjax.methods.external import external_streams
from qnjax.model.flows import Flows
from qnjax.model.line import line_stations


@dataclass(frozen=True, kw_only=True)
class Series(Method):
    """`qna` on a line, with each wait corrected for the correlation of successive arrivals.

    It adds the station metrics `arrival_correlation` and `arrival_third_moment` (E X^3/(E X)^3), and the same for
    departures. The paper has single servers; in these and in the correction, m servers count as one fast one.

    Raises:
        InputError: An option is unknown or out of range.

    Examples:
        >>> print(qnjax.evaluate(qnjax.line([0.6, 0.8]), qnjax.Series(lag1="none")).wait.round(2))
        [0.9 3.2]
    """

    name: ClassVar[str] = "series"
    advice: ClassVar[str] = "it needs every job to pass the whole line; use the method qna"

    lag1: Lag1Form = "stated"
    """The correction of the wait: "stated" in the paper's text, as "tabulated" in its tables, or "none"."""
    service_scv_floor: float = 0.0

    def __post_init__(self) -> None:
        rules.check_choice("lag1", self.lag1, get_args(Lag1Form))
        check_number("service_scv_floor", self.service_scv_floor)

    def solve(self, flows: Flows) -> Solution:
        try:
            line = line_stations(flows.structure)
        except NotApplicableError as error:
            why = error.cause.partition(": ")[2]
            raise NotApplicableError(f"the method series needs a line of stations, but {why}; use qna") from None
        at, place = flows.stations, positions(line, flows.size)
        entering = take(external_streams(flows, merge_weight, split_scv, at.rho)[1], line[:1])[0]
        cs2 = at_least(pool_service_scv(at.scv, at.servers), 0.0)
        floor = pool_service_scv(self.service_scv_floor + jnp.zeros_like(cs2[:, :1]), at.servers)
        # At arrival rate 1, a queue's mean service time is its utilisation.
        passed = queues_in_series(
            1.0,
            Stream(entering, standard_third_moment(entering), 0.0),
            take(at.rho, line),
            take(cs2, line),
            floor=take(jnp.asarray(floor), line),
        )

        def by_station(stream: Stream) -> list[jax.Array]:
            """Stations off the line see a Poisson stream of rate 0."""
            return [take(jnp.asarray(x), place, fill) for x, fill in zip(stream, (1.0, 6.0, 0.0), strict=True)]

        (ca2, a3, correlation), (cd2, d3, passed_on) = by_station(passed.arrivals), by_station(passed.departures)
        delayed = take(passed.delay_probability, place)
        # A pure delay has rho = 0 and so no wait to correct.
        wait = lag1_wait(rules.qna_wait(at, ca2), at.rate, at.rho, ca2, correlation, delayed, form=self.lag1)
        whole = (divide(take(flows.station_flow, line), flows.station_flow.max(0)) > 1 - 1e-6).all(0, keepdims=True)
        extras = {
            "arrival_correlation": correlation,
            "arrival_third_moment": a3,
            "departure_correlation": passed_on,
            "departure_third_moment": d3,
        }
        return Solution(ca2, cd2, wait, whole, extras=extras)
