"""The best order of a line, by the search that suits its length and the method."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qnjax.errors import InfeasibleError, InputError, NotApplicableError, suggest
from qnjax.methods.base import Method
from qnjax.methods.evaluate import diagnose, require_network
from qnjax.methods.qna import QNA
from qnjax.methods.registry import get_method
from qnjax.model.design import Designs
from qnjax.model.line import order_names
from qnjax.model.network import Network
from qnjax.optimization import quantities
from qnjax.optimization.answers import Answer
from qnjax.optimization.batches import base_designs, concrete_result, precision
from qnjax.optimization.ordering import subsets
from qnjax.optimization.ordering.chain import as_chain_method, chain_of
from qnjax.optimization.ordering.local import improve
from qnjax.optimization.ordering.precedence import Precedence
from qnjax.optimization.ordering.relaxed import descend_orders
from qnjax.optimization.ordering.scoring import Scorer, order_of_rank
from qnjax.optimization.quantities import Objective

SEARCHES = ("auto", "enumeration", "subsets", "gradient", "local")
_WORK = 2**29  # orders times the method's footprint: a few seconds
_ERLANG = 8  # about how much more an order costs when stations have several servers
_MOST_OPEN, _SUBSETS_OPEN, _MOST_BEGINNINGS, _SPREAD = 11, 16, 2**26, 5040
_TOTALS = ("wait", "sojourn", "queue_length", "in_system")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Ordering(Answer):
    """The answer of `best_order`."""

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


class _Found(NamedTuple):
    search: str
    best: np.ndarray
    worst: np.ndarray
    proven: bool
    evaluations: int
    spread: np.ndarray | None = None


def best_order(
    network: Network,
    *,
    before: Sequence[Sequence[str]] = (),
    fixed: Mapping[str, int] | None = None,
    minimize: Objective | None = None,
    maximize: Objective | None = None,
    search: str = "auto",
    starts: int = 16,
    seed: int = 0,
    method: str | Method | None = None,
    dtype: Any = "float64",
) -> Ordering:
    """The order of a line's stations with the least `network.sojourn`, or the best value of another objective.

    Each entry of `before` lists stations that must keep that sequence, or is a text such as "cut > weld".
    `fixed` maps stations to positions, counted from
    0, or from -1 at the end. `search` is "enumeration" (every order), "subsets" (exact, for `qna`), "gradient" (from
    `starts` random starts, then local search), "local" (the same without the gradients) or "auto".

    Raises NotApplicableError if the network is no line, and InfeasibleError if it is overloaded.

    >>> from qnjax import line
    >>> best_order(line([0.8, 0.8, 0.8], [4.0, 1.0, 0.0]), method="qna").order
    ('s3', 's2', 's1')
    """
    require_network(network)
    network.require_line()
    if search not in SEARCHES:
        raise InputError(f"unknown choice {search!r}{suggest(search, SEARCHES)}", "search")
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
        searcher = _Search(designs, Scorer(quantity, chosen), sign, rules, np.random.default_rng(seed))
        found = searcher.run(search, rules.nearest(np.argsort(given)), int(starts))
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


class _Search:
    """The searches for the least and the most of `sign` times the objective."""

    def __init__(
        self, designs: Designs, scorer: Scorer, sign: int, rules: Precedence, random: np.random.Generator
    ) -> None:
        self.designs, self.scorer, self.sign, self.rules, self.random = designs, scorer, sign, rules, random
        quantity, self.guide = scorer.quantity, as_chain_method(scorer.method)
        whole_line = quantity.scope != "stations" or len(quantity.rows) == len(designs.structure.stations)
        self.exact = self.guide is not None and quantity.metric in _TOTALS and whole_line
        """Whether the objective rises with the total wait of the chain."""
        self.affordable = _WORK / scorer.method.footprint(designs.structure) / (1 if designs.single_server else _ERLANG)

    def run(self, search: str, start: np.ndarray, starts: int) -> _Found:
        free = len(self.rules.open)
        if free <= 1 and search in ("auto", "enumeration"):
            return _Found("enumeration", start, start, True, 1, self.scorer.values(self.designs, start[None]))
        if search == "enumeration" or (search == "auto" and math.factorial(free) <= self.affordable):
            if free > _MOST_OPEN:
                raise NotApplicableError(f"{free} stations have too many orders; the limit is {_MOST_OPEN}", "search")
            return self.enumerate()
        if search == "subsets" and not self.exact:
            raise NotApplicableError(
                "subsets needs the method qna with named rules, and a mean wait or sojourn", "search"
            )
        if search == "subsets" or (
            search == "auto" and self.exact and (free <= _SUBSETS_OPEN or len(self.rules.pairs))
        ):
            # Precedences may leave few sets even on a long line, which is worth a short try.
            most = _MOST_BEGINNINGS * (4 if search == "subsets" else 1 if free <= _SUBSETS_OPEN else 1 / 32)
            if found := self.by_subsets(int(most), start, starts):
                return found
            if search == "subsets":
                raise NotApplicableError("this line is too long for an exact search; use gradient", "search")
        search = "local" if search == "local" else "gradient"
        best, spent = self.descend(search, self.sign, start, starts)
        worst, more = self.descend("local", -self.sign, start, -(-starts // 8))
        return _Found(search, best, worst, False, spent + more)

    def enumerate(self) -> _Found:
        values = self.scorer.every(self.designs, self.rules)
        kept = np.flatnonzero(np.isfinite(values))
        if not len(kept):
            raise InfeasibleError(f"{self.scorer.method.name} gives no finite value for any order")
        known = values[kept]
        best, worst = (order_of_rank(self.rules, int(kept[k])) for k in (known.argmin(), known.argmax())[:: self.sign])
        spread = known if len(known) <= _SPREAD else known[self.random.integers(len(known), size=_SPREAD)]
        return _Found("enumeration", best, worst, not np.isnan(values).any(), len(values), spread.astype(float))

    def by_subsets(self, most: int, start: np.ndarray, starts: int) -> _Found | None:
        chain = chain_of(self.guide, self.designs)
        best = self.rules.size <= subsets.MOST_STATIONS and subsets.search_subsets(chain, self.rules, self.sign, most)
        if not best:
            return None
        worst = subsets.search_subsets(chain, self.rules, -self.sign, _MOST_BEGINNINGS // 32)
        worst = worst or self.descend("local", -self.sign, start, starts)
        return _Found("subsets", best[0], worst[0], True, best[1] + worst[1])

    def descend(self, search: str, sign: int, start: np.ndarray, starts: int) -> tuple[np.ndarray, int]:
        """Search the chain from many starts. If that only resembles the objective, go on with the objective itself."""
        chain, rules = chain_of(self.guide or QNA(), self.designs), self.rules
        if search == "gradient":
            orders = descend_orders(chain, rules, sign, max(min(starts, 2**20 // rules.size**2), 1), self.random)
        else:
            orders = np.stack([start, *self.shuffled(starts - 1)])
        share = 2 * _WORK / (12 * rules.size) / len(orders)
        ends = [
            improve(order, lambda batch: sign * chain.waits(batch), rules, share) for order in np.unique(orders, axis=0)
        ]
        orders, spent = np.stack([start, *(end[0] for end in ends)]), sum(end[2] for end in ends)
        if self.exact:
            return orders[np.argmin(sign * chain.waits(orders))], spent

        def score(batch: np.ndarray) -> np.ndarray:
            return sign * self.scorer.values(self.designs, batch)

        orders, share = np.unique(orders, axis=0), self.affordable * starts / 16
        ends = []
        for order in orders[np.argsort(score(orders))]:
            ends.append(improve(order, score, rules, share))
            if (share := share - ends[-1][2]) < ends[-1][2]:
                break
        return min(ends, key=lambda end: end[1])[0], spent + sum(end[2] for end in ends)

    def shuffled(self, count: int) -> list[np.ndarray]:
        """Random permitted orders."""
        orders = self.random.permuted(np.tile(np.arange(self.rules.size), (count, 1)), axis=1)
        return [
            order if kept else self.rules.nearest(np.argsort(order))
            for order, kept in zip(orders, self.rules.allows(orders), strict=True)
        ]

    def sample(self) -> np.ndarray:
        values = self.scorer.values(self.designs, np.stack(self.shuffled(256)))
        return values[np.isfinite(values)]
