"""The best order of a line, beside the given and the worst."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from qnjax.errors import InfeasibleError, InputError, suggest
from qnjax.methods.base import Method
from qnjax.methods.evaluate import diagnose, require_network
from qnjax.methods.registry import get_method
from qnjax.model.line import order_names
from qnjax.model.network import Network
from qnjax.optimization import quantities
from qnjax.optimization.answers import Answer
from qnjax.optimization.batches import base_designs, concrete_result
from qnjax.optimization.ordering.precedence import Precedence
from qnjax.optimization.ordering.scoring import Scorer
from qnjax.optimization.ordering.searches import SEARCHES, Searcher
from qnjax.optimization.quantities import Objective
from qnjax.sweeps.job import precision
from qnjax.sweeps.screening.guides import check_exhaustive


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Ordering(Answer):
    """The answer of `best_order`. `network`, `result` and `value` are those of the line in the best `order`.

    Examples:
        >>> ordering = qnjax.best_order(qnjax.line([0.8, 0.8, 0.8], [4.0, 1.0, 0.0]), method="qna")
        >>> ordering.proven_optimal, ordering.compare().index.tolist()
        (True, ['best', 'given', 'worst'])
    """

    order: tuple[str, ...]
    given_order: tuple[str, ...]
    worst_order: tuple[str, ...]
    """The worst permitted order that was found."""
    worst_value: float
    search: str
    """ "enumeration", "subsets", "gradient" or "local"."""
    proven_optimal: bool
    """Whether no permitted order is better under this method."""
    evaluations: int
    spread: np.ndarray
    """The objective of every permitted order, or of a random sample of them if there are more than 5,040."""

    def compare(self) -> pd.DataFrame:
        """The objective and the order, in the rows `best`, `given` and `worst`."""
        values, orders = (
            [self.value, self.given_value, self.worst_value],
            [self.order, self.given_order, self.worst_order],
        )
        return pd.DataFrame({self.objective: values, "order": orders}, index=["best", "given", "worst"])

    def __repr__(self) -> str:
        how = f"{self.search}, {'proven' if self.proven_optimal else 'not proven'} best"
        return f"<Ordering of {self._summary()}, {how}>"


def best_order(
    network: Network,
    *,
    before: Sequence[Sequence[str]] = (),
    fixed: Mapping[str, int] | None = None,
    minimize: Objective | None = None,
    maximize: Objective | None = None,
    search: str = "auto",
    exhaustive: bool | None = None,
    starts: int = 16,
    seed: int = 0,
    method: str | Method | None = None,
    dtype: Any = "float64",
) -> Ordering:
    """Find the order of a line's stations with the least `network.sojourn`, or the best value of another objective.

    Args:
        network: A line: every job passes the same stations, once each.
        before: Each entry lists stations that must keep that sequence, or is a text such as "cut > weld".
        fixed: The positions of stations that may not move, counted from 0, or from -1 at the end.
        minimize: The objective: a metric's path, or a function of the `Result`.
        maximize: An objective of which more is better, in place of `minimize`.
        search: "enumeration" (every order), "subsets" (exact, for `qna`), "gradient" (from random starts, then local
            search), "local" (the same without the gradients) or "auto".
        exhaustive: With "auto", True insists on a proven answer, and False leaves out the enumeration: `qna` then
            proposes orders, and the method improves on them. By default, a line is enumerated if that is quick.
        starts: How many random starts those searches take.
        seed: The same seed gives the same answer.
        method: A method's name or a `Method`; by default "spectral".
        dtype: "float64" or "float32", whatever JAX's setting.

    Returns:
        The best order beside the given and the worst one.

    Raises:
        NotApplicableError: If the network is no line.
        InfeasibleError: If it is overloaded.
        InputError: If a station's name or an option is wrong.

    Examples:
        >>> ordering = qnjax.best_order(qnjax.line([0.8, 0.8, 0.8], [4.0, 1.0, 0.0]), method="qna")
        >>> ordering.order
        ('s3', 's2', 's1')
    """
    require_network(network)
    network.require_line()
    if search not in SEARCHES:
        raise InputError(f"unknown choice {search!r}{suggest(search, SEARCHES)}", "search")
    check_exhaustive(exhaustive)
    if exhaustive and search in ("gradient", "local"):
        raise InputError(f"the search {search} proves nothing; leave out one of the two", "exhaustive")
    for name, number, least, most in (("starts", starts, 1, 1024), ("seed", seed, 0, 2**63)):
        if isinstance(number, bool) or not isinstance(number, int | np.integer) or not least <= number <= most:
            raise InputError(f"should be a whole number from {least} to {most}, not {number!r}", name)
    names, chosen = order_names(network.structure), get_method(method)
    objective, sign = quantities.choose_goal(minimize, maximize, "network.sojourn")
    quantity, rules = quantities.one(network.structure, objective), Precedence(names, before, fixed)
    with precision(dtype):
        designs, given = base_designs(network), np.array([names.index(name) for name in network["order"]])

        def judge(order: np.ndarray) -> tuple[Network, Any, float]:
            changed = network.replace({"order": [names[k] for k in order]})
            result = concrete_result(changed, chosen)
            return changed, result, quantity.of(result)

        _, given_result, given_value = judge(given)
        if given_result.status_name in ("unstable", "invalid"):
            raise InfeasibleError(f"{diagnose(network, given_result, chosen)[0]}, in any order")
        searcher = Searcher(designs, Scorer(quantity, chosen), sign, rules, np.random.default_rng(seed))
        found = searcher.run(search, rules.nearest(np.argsort(given)), int(starts), exhaustive)
        (best, result, value), (worst, _, worst_value) = judge(found.best), judge(found.worst)
        if rules.allows(given[None])[0] and sign * (given_value - value) <= 1e-12 * abs(value):
            best, result, value = judge(given)
        if not result.ok:
            raise InfeasibleError(diagnose(best, result, chosen)[0])
        spread = searcher.sample() if found.spread is None else found.spread
    return Ordering(
        network=best,
        result=result,
        objective=quantity.name,
        value=value,
        given=network,
        given_result=given_result,
        given_value=given_value,
        order=best["order"],
        given_order=network["order"],
        worst_order=worst["order"],
        worst_value=worst_value,
        search=found.search,
        proven_optimal=found.proven,
        evaluations=found.evaluations,
        spread=spread,
    )
