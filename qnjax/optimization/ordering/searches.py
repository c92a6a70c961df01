"""The choice of a search for the best and the worst order, by the length of the line and the method."""

import math
from typing import NamedTuple

import numpy as np

from qnjax.errors import InfeasibleError, NotApplicableError
from qnjax.methods.qna import QNA
from qnjax.model.design import Designs
from qnjax.optimization.ordering import subsets
from qnjax.optimization.ordering.chain import as_chain_method, chain_of
from qnjax.optimization.ordering.local import improve
from qnjax.optimization.ordering.precedence import Precedence
from qnjax.optimization.ordering.relaxed import descend_orders
from qnjax.optimization.ordering.scoring import Scorer, order_of_rank
from qnjax.sweeps.screening.guides import seconds_per_design

SEARCHES = ("auto", "enumeration", "subsets", "gradient", "local")

_SECONDS = 5.4  # that an enumeration or a local search may take
_CHAIN_STEPS = 9e7  # orders times stations, which the chain goes through in about that time
_ERLANG = 8  # about how much more an order costs when stations have several servers
_MOST_OPEN = 11  # movable stations whose orders may be enumerated
_SUBSETS_OPEN, _MOST_BEGINNINGS = 16, 2**26
_SPREAD = 5040
_TOTALS = ("wait", "sojourn", "queue_length", "in_system")


class Found(NamedTuple):
    search: str
    best: np.ndarray
    worst: np.ndarray
    proven: bool
    evaluations: int
    spread: np.ndarray | None = None


class Searcher:
    """The searches for the least and the most of `sign` times the objective."""

    def __init__(
        self, designs: Designs, scorer: Scorer, sign: int, rules: Precedence, random: np.random.Generator
    ) -> None:
        self.designs, self.scorer, self.sign, self.rules, self.random = designs, scorer, sign, rules, random
        quantity, self.guide = scorer.quantity, as_chain_method(scorer.method)
        whole_line = quantity.scope != "stations" or len(quantity.rows) == len(designs.structure.stations)
        self.exact = self.guide is not None and quantity.metric in _TOTALS and whole_line
        """Whether the objective rises with the total wait of the chain."""
        seconds = seconds_per_design(designs.structure, scorer.method)
        self.affordable = _SECONDS / seconds / (1 if designs.single_server else _ERLANG)

    def run(self, search: str, start: np.ndarray, starts: int, exhaustive: bool | None = None) -> Found:
        free = len(self.rules.open)
        if free <= 1 and search in ("auto", "enumeration"):
            return Found("enumeration", start, start, True, 1, self.scorer.values(self.designs, start[None]))
        quick = math.factorial(free) <= self.affordable
        if search == "auto" and exhaustive:
            search = "subsets" if self.exact and not quick else "enumeration"
        if search == "enumeration" or (search == "auto" and quick and exhaustive is None):
            if free > _MOST_OPEN:
                raise NotApplicableError(f"{free} stations have too many orders; the limit is {_MOST_OPEN}", "search")
            return self.enumerate()
        if search == "subsets" and not self.exact:
            raise NotApplicableError(
                "subsets needs the method qna with named rules, and a mean wait or sojourn", "search"
            )
        few_sets = free <= _SUBSETS_OPEN or len(self.rules.pairs)  # precedences make even a long line worth a short try
        if search == "subsets" or (search == "auto" and self.exact and few_sets):
            most = _MOST_BEGINNINGS * (4 if search == "subsets" else 1 if free <= _SUBSETS_OPEN else 1 / 32)
            if found := self.by_subsets(int(most), start, starts):
                return found
            if search == "subsets":
                raise NotApplicableError("this line is too long for an exact search; use gradient", "search")
        search = "local" if search == "local" else "gradient"
        best, spent = self.descend(search, self.sign, start, starts)
        worst, more = self.descend("local", -self.sign, start, -(-starts // 8))
        return Found(search, best, worst, False, spent + more)

    def enumerate(self) -> Found:
        values = self.scorer.every(self.designs, self.rules)
        kept = np.flatnonzero(np.isfinite(values))
        if not len(kept):
            raise InfeasibleError(f"{self.scorer.method.name} gives no finite value for any order")
        known = values[kept]
        best, worst = (order_of_rank(self.rules, int(kept[k])) for k in (known.argmin(), known.argmax())[:: self.sign])
        spread = known if len(known) <= _SPREAD else known[self.random.integers(len(known), size=_SPREAD)]
        return Found("enumeration", best, worst, not np.isnan(values).any(), len(values), spread.astype(float))

    def by_subsets(self, most: int, start: np.ndarray, starts: int) -> Found | None:
        chain = chain_of(self.guide, self.designs)
        best = self.rules.size <= subsets.MOST_STATIONS and subsets.search_subsets(chain, self.rules, self.sign, most)
        if not best:
            return None
        worst = subsets.search_subsets(chain, self.rules, -self.sign, _MOST_BEGINNINGS // 32)
        worst = worst or self.descend("local", -self.sign, start, starts)
        return Found("subsets", best[0], worst[0], True, best[1] + worst[1])

    def descend(self, search: str, sign: int, start: np.ndarray, starts: int) -> tuple[np.ndarray, int]:
        """Search the chain from many starts. If that only resembles the objective, go on with the objective itself."""
        chain, rules = chain_of(self.guide or QNA(), self.designs), self.rules
        if search == "gradient":
            orders = descend_orders(chain, rules, sign, max(min(starts, 2**20 // rules.size**2), 1), self.random)
        else:
            orders = np.stack([start, *self.shuffled(starts - 1)])
        share = _CHAIN_STEPS / rules.size / len(orders)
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
