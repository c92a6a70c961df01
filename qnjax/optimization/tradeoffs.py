"""The best design for each of many budgets, from one vmapped search."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from qnjax.errors import InfeasibleError, InputError
from qnjax.methods.base import Method
from qnjax.methods.evaluate import require_network
from qnjax.methods.registry import get_method
from qnjax.model.network import Network
from qnjax.optimization.bounds import Vary
from qnjax.optimization.capacity import design_at, figure, shadow_price
from qnjax.optimization.goals import COST, budgeted, gather_limits, goal_of
from qnjax.optimization.problem import Problem
from qnjax.optimization.program import allowance
from qnjax.optimization.quantities import Objective
from qnjax.optimization.variables import Variables
from qnjax.sweeps.job import precision

_POINTS, _MOST_POINTS = 20, 10_000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Tradeoff:
    """The answer of `tradeoff`: the best design for each budget.

    Examples:
        >>> curve = qnjax.tradeoff(qnjax.line([1.0, 4.0]), "speed", [4, 6, 8], method="jackson")
        >>> curve.table["status"].tolist(), round(float(curve.network(2)["stations.s2.speed"]), 3)
        (['infeasible', 'ok', 'ok'], 6.0)
    """

    table: pd.DataFrame
    """A row for each budget, in the order given: `budget`, `network.cost`, the objective, `shadow_price`, a column for
    each path varied, and `status`, which is `ok`, `infeasible` (the row holds no numbers) or `not_converged`."""
    objective: str
    method: str
    paths: tuple[str, ...]
    least_budget: float
    """The least cost of a stable design."""
    given: Network
    given_cost: float
    given_value: float
    budgeted: str = COST
    """What the budgets limit. Where it is `total.capacity` or `total.population`, that is the table's second column."""

    def network(self, row: int) -> Network:
        """The design in a row of the table."""
        found = self.table.iloc[row]
        if found["status"] == "infeasible":
            raise InfeasibleError(f"no design keeps the limits on a budget of {found['budget']:g}")
        return self.given.replace({path: found[path] for path in self.paths})

    def __repr__(self) -> str:
        return f"<Tradeoff of {self.method}: {self.objective} for {len(self.table)} budgets>"

    def _repr_html_(self) -> str:
        return self.table.to_html(float_format="{:.4g}".format, index=False, max_rows=60, max_cols=20)


def tradeoff(
    network: Network,
    vary: Vary = "speed",
    budgets: ArrayLike | None = None,
    *,
    minimize: Objective | None = None,
    maximize: Objective | None = None,
    at_most: Mapping[str, float] | None = None,
    at_least: Mapping[str, float] | None = None,
    whole: bool = True,
    exhaustive: bool | None = None,
    method: str | Method | None = None,
    dtype: Any = "float64",
) -> Tradeoff:
    """Find the best sojourn, or another objective, for each of many budgets.

    Args:
        network: The model.
        vary: Parameter paths, or a mapping from them to (low, high). The words "speed", "servers", "capacity",
            "population", "batch" and "maintenance" stand for all such numbers.
        budgets: Each is as the `budget` of `optimize`. By default there are 20, from 5% above the least to twice the
            least, or to the given cost if that is more.
        minimize: The objective: a metric's path, that of a varied parameter, or a function of the `Result`.
        maximize: An objective of which more is better, in place of `minimize`.
        at_most: Upper limits, by metric path.
        at_least: Lower limits, by metric path.
        whole: Whether servers, places, populations and batch sizes are whole numbers.
        exhaustive: Whether the default method does all the work. If False, `qna` takes the steps, corrected by the
            default, which judges each. By default only a large model is steered so. Every number is the method's own.
        method: A method's name or a `Method`; by default "spectral".
        dtype: "float64" or "float32", whatever JAX's setting.

    Returns:
        The best design for each budget. A budget that will not do spoils only its own row.

    Raises:
        InfeasibleError: If no budget will do.
        InputError: If a path, bound or option is wrong.

    Examples:
        >>> curve = qnjax.tradeoff(qnjax.line([1.0, 4.0]), "speed", [4, 6, 8], method="jackson")
        >>> curve.table["network.sojourn"].round(5).tolist()
        [nan, 9.0, 3.0]
    """
    require_network(network)
    amounts = None if budgets is None else _amounts(budgets)
    with precision(dtype):
        variables = Variables(network, vary)
        limits = gather_limits(at_most, at_least, {(spent := budgeted(variables)): 1.0})
        if (goal := goal_of(variables, limits, minimize, maximize))[0] == spent:
            raise InputError("a trade-off sets the cost against another objective", "minimize")
        problem = Problem(network, variables, goal, limits, get_method(method), whole, exhaustive)
        least, given = problem.cheapest(), problem.given_result()
        given_cost = problem.value(spent, network, given)
        if amounts is None:
            amounts = least + np.geomspace(0.05 * least or 1.0, max(least, given_cost - least) or 20.0, _POINTS)
            amounts = amounts if spent == COST else np.unique(np.ceil(amounts))
        solved = _solve(problem, np.unique(amounts[amounts >= least * (1 - allowance())]))
        rows = [{"budget": amount} | solved.get(amount, {"status": "infeasible"}) for amount in amounts]
        if not solved:
            other = " and keeps the other limits" * bool(amounts.max() >= least)
            raise InfeasibleError(f"no budget buys a design that is stable{other}; stability needs {figure(least)}")
        name, paths = problem.objective.name, tuple(problem.variables.paths)
        return Tradeoff(
            table=pd.DataFrame(rows, columns=["budget", spent, name, "shadow_price", *paths, "status"]),
            objective=name,
            method=problem.method.name,
            paths=paths,
            least_budget=least,
            given=network,
            given_cost=given_cost,
            budgeted=spent,
            given_value=problem.value(problem.objective, network, given),
        )


def _amounts(budgets: ArrayLike) -> np.ndarray:
    try:
        amounts = np.asarray(budgets, float)
        if amounts.ndim == 1 and 0 < len(amounts) <= _MOST_POINTS and np.isfinite(amounts).all():
            return amounts
    except (TypeError, ValueError):
        pass
    raise InputError(f"should be a list of 1 to {_MOST_POINTS:,} finite numbers", "budgets")


def _solve(problem: Problem, amounts: np.ndarray) -> dict[float, dict[str, Any]]:
    """The row of each of these rising budgets that buys a design."""
    budget, *others = problem.limits
    terms = [problem.terms([budget._replace(bound=amount), *others]) for amount in amounts]
    rows = {}
    for amount, loose in zip(amounts, problem.relax_each(terms), strict=True):
        if (found := problem.round(loose)).feasible:
            rows[amount] = {
                problem.budgeted: found.values[problem.cost],
                problem.objective.name: found.values[problem.goal].max(),
                "shadow_price": shadow_price(problem, loose, budget),
                **design_at(problem, found.point),
                "status": "ok" if found.converged else "not_converged",
            }
    return rows
