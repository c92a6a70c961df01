"""The best values of some parameters, under a budget or targets."""

import warnings
from collections.abc import Mapping
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import Any

import numpy as np

from qnjax.errors import InfeasibleError, InputError, QnjaxWarning
from qnjax.methods.base import Method
from qnjax.methods.evaluate import require_network
from qnjax.methods.registry import get_method
from qnjax.methods.result import Result
from qnjax.model.network import Network
from qnjax.optimization.answers import Constraint, Optimum
from qnjax.optimization.batches import concrete_result
from qnjax.optimization.bounds import CAPACITY, Vary
from qnjax.optimization.goals import SOJOURN, budgeted, gather_limits, goal_of
from qnjax.optimization.problem import Limit, Problem
from qnjax.optimization.program import Outcome, allowance
from qnjax.optimization.quantities import Objective
from qnjax.optimization.terms import GOAL, Terms
from qnjax.optimization.variables import Variables
from qnjax.sweeps.job import precision


def optimize(
    network: Network,
    vary: Vary = "speed",
    *,
    minimize: Objective | None = None,
    maximize: Objective | None = None,
    budget: float | None = None,
    target: float | None = None,
    at_most: Mapping[str, float] | None = None,
    at_least: Mapping[str, float] | None = None,
    whole: bool = True,
    exhaustive: bool | None = None,
    method: str | Method | None = None,
    dtype: Any = "float64",
) -> Optimum:
    """Find the best stable design. The given one need not be stable.

    Unless told otherwise it minimises the cost when capacity is to meet limits with no budget, and else the sojourn.
    Where only capacities or only populations vary, it seeks the most throughput, or the fewest that reach one.

    Args:
        network: The model.
        vary: Parameter paths, or a mapping from them to (low, high). The words "speed", "servers", "capacity",
            "population", "batch" and "maintenance" stand for all such numbers.
        minimize: The objective: a metric's path, that of a varied parameter, or a function of the `Result`.
        maximize: An objective of which more is better, in place of `minimize`.
        budget: Short for a limit `at_most` on `network.cost`; where only capacities or only populations vary, on
            their sum, which is `total.capacity` or `total.population`.
        target: Short for a limit `at_most` on `network.sojourn`.
        at_most: Upper limits, by metric path.
        at_least: Lower limits, by metric path.
        whole: Whether servers, places, populations and batch sizes are whole numbers.
        exhaustive: Whether the default method does all the work. If False, `qna` takes the steps, corrected by the
            default, which judges each. By default only a large model is steered so. Every number is the method's own.
        method: A method's name or a `Method`; by default "spectral".
        dtype: "float64" or "float32", whatever JAX's setting.

    Returns:
        The chosen design beside the given one, with the shadow price of each limit.

    Raises:
        InfeasibleError: If no design will do. The message gives the least budget or the best reachable value.
        InputError: If a path, bound or option is wrong.

    Examples:
        >>> best = qnjax.optimize(qnjax.line([1.0, 4.0]), "speed", budget=8, method="jackson")
        >>> [round(speed, 5) for speed in best.design.values()], round(best.shadow_prices["network.cost"], 5)
        ([2.0, 6.0], -1.0)
    """
    require_network(network)
    with precision(dtype):
        variables = Variables(network, vary)
        limits = gather_limits(at_most, at_least, {budgeted(variables): budget, SOJOURN: target})
        if budget is not None and target is not None and minimize is None and maximize is None:
            raise InputError("give a budget or a target; or give both, and say what to minimize or maximize")
        goal = goal_of(variables, limits, minimize, maximize)
        problem = Problem(network, variables, goal, limits, get_method(method), whole, exhaustive)
        if problem.separable or problem.congested:
            _require_budget(problem)
        given, terms = problem.given_result(), problem.terms(problem.limits)
        relaxed = problem.relax(terms)
        found = problem.round(relaxed)
        if not found.feasible:
            relaxed, found = _second_try(problem, terms)
        question: dict[str, Any] = {"vary": vary, "minimize" if goal[1] > 0 else "maximize": goal[0], "whole": whole}
        question |= {"exhaustive": exhaustive, "method": problem.method, "dtype": dtype}
        return _answer(problem, given, relaxed, found, question)


def figure(value: float, sign: int = 1) -> str:
    """Six digits, rounded to the side on which a limit can be kept."""
    digits = Context(6, ROUND_CEILING if sign > 0 else ROUND_FLOOR).create_decimal(f"{value:.12g}")
    return f"{float(digits):.10g}"


def _budgets(problem: Problem) -> list[Limit]:
    return [limit for limit in problem.limits if (limit.path, limit.sign) == (problem.budgeted, 1)]


def _require_budget(problem: Problem) -> None:
    for budget in _budgets(problem):
        if (least := problem.cheapest()) * (1 - allowance()) > budget.bound:
            raise InfeasibleError(
                f"a budget of {budget.bound:.10g} is too small for a stable design; the least is {figure(least)}"
            )


def _second_try(problem: Problem, terms: Terms) -> tuple[Outcome, Outcome]:
    """Say why no design will do. If one turns out to, search again from there."""
    _require_budget(problem)
    targets = [limit for limit in problem.limits if (limit.path, limit.sign) != (problem.budgeted, 1)]
    nearest = problem.nearest(terms, targets or problem.limits) if problem.limits else None
    if nearest is None or not nearest.feasible:
        method = problem.method
        if problem.congested:
            raise InfeasibleError(
                f"found no design within the bounds and the budget that is stable under {method.name}"
            )
        raise InfeasibleError(f"found no design for which {method.name} gives a finite answer; {method.advice}")
    misses = nearest.terms.of(nearest.values)
    worst = misses[nearest.terms.role == GOAL].max()
    if worst > allowance():
        missed = [limit for limit in targets or problem.limits if misses[limit.rows].max() > 0.999 * worst]
        asked = [f"{m.path} {'at most' if m.sign > 0 else 'at least'} {m.bound:.10g}" for m in missed[:5]]
        reached = [figure(nearest.values[m.rows].max(), m.sign) for m in missed[:5]]
        within = " within the budget" * bool(_budgets(problem) and targets)
        best = "value is" if len(missed) == 1 else "values, taken together, are"
        raise InfeasibleError(
            f"no design{within} has {' and '.join(asked)}; the best reachable {best} {' and '.join(reached)}"
        )
    relaxed = problem.relax(terms, nearest.point)
    found = problem.round(relaxed)
    return relaxed, found if found.feasible else nearest._replace(converged=False)


def shadow_price(problem: Problem, relaxed: Outcome, limit: Limit) -> float:
    """The slope of the best objective in a limit: the ratio of their weights in the Lagrangian."""
    return float(-relaxed.slopes[limit.rows].sum() / relaxed.slopes[problem.goal].sum()) + 0.0


def design_at(problem: Problem, point: np.ndarray) -> dict[str, float]:
    """The value of each path at a point, with whole counts as ints."""
    counts = {problem.variables.paths[k] for k in problem.counts}
    return {path: round(x) if path in counts else x for path, x in problem.variables.design(point).items()}


def _answer(problem: Problem, given: Result, relaxed: Outcome, found: Outcome, question: dict[str, Any]) -> Optimum:
    design = design_at(problem, found.point)
    network = problem.network.replace(design)
    result = concrete_result(network, problem.method)
    for doubt in _doubts(problem, found):
        warnings.warn(doubt, QnjaxWarning, stacklevel=3)
    kinds = {1: "at_most", -1: "at_least"}
    return Optimum(
        network=network,
        result=result,
        objective=problem.objective.name,
        value=problem.value(problem.objective, network, result),
        given=problem.network,
        given_result=given,
        given_value=problem.value(problem.objective, problem.network, given),
        design=design,
        constraints=tuple(
            Constraint(
                c.path,
                kinds[c.sign],
                c.bound,
                problem.value(c.path, network, result),
                shadow_price(problem, relaxed, c),
            )
            for c in problem.limits
        ),
        converged=found.converged,
        guide=problem.guide,
        question=question,
        evaluations=found.evaluations,
        relaxed_value=float(relaxed.values[problem.goal].max()) if len(problem.counts) else None,
    )


def _doubts(problem: Problem, found: Outcome) -> list[str]:
    variables, doubts = problem.variables, []
    if not found.converged:
        doubts.append("the search did not converge: this design keeps the limits, but a better one may exist")
    far = variables.open_ended & ((found.point[: len(variables.paths)] >= variables.high) | _free(problem))
    if far.any():
        doubts.append(f"nothing holds {variables.paths[far.argmax()]} back; give it a cost or an upper bound")
    load = np.where(np.isin(problem.utilizations, problem.unbounded), found.values[problem.utilizations], 0.0)
    if load.max() > 1 - 2 * (1 - problem.ceiling):
        doubts.append(
            f"this design runs {problem.network.stations[load.argmax()]} at the edge of overload; "
            "limit network.max_utilization to keep a margin"
        )
    return doubts


def _free(problem: Problem) -> np.ndarray:
    """Which variables are capacity that costs nothing."""
    cost = np.asarray(problem.network.parameters.cost)
    return np.array([t.field in CAPACITY and cost[t.row] == 0 for t in problem.variables.layout.targets])
