"""A second opinion on an answer, from the simulator, and a search that heeds it."""

import math
import warnings
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from qnjax.errors import InfeasibleError, InputError, NotApplicableError, QnjaxWarning
from qnjax.methods.result import Result
from qnjax.model.network import Network
from qnjax.optimization.answers import Answer, Constraint, Optimum
from qnjax.optimization.capacity import optimize
from qnjax.simulation.simulate import simulate
from qnjax.sweeps import job

_KNOWN = ("network.cost", "network.max_utilization")  # these follow from the model, with no approximation
_MOST_ROUNDS = 100

Row = tuple[float, float, float, str]
"""A metric's predicted and simulated values, the half-width, and the status of the simulation."""


def verify(answer: Answer, *, precision: float = 0.02, seed: int = 0, max_visits: float = 2e9) -> pd.DataFrame:
    """Simulate the design that `optimize` or `best_order` chose, and the given one, with common random numbers.

    It warns of each limit that the simulation breaks. `keep_limits` goes on to mend that.

    Args:
        answer: An `Optimum` or an `Ordering`.
        seed: The same seed gives the same answer.
        precision: The relative 95% half-width at which a simulation stops.
        max_visits: The most visits that one simulation may take.

    Returns:
        A row for each metric of the question and each design ("given", "best"), with the method's value as `predicted`,
        then `simulated`, its 95% `half_width`, and the simulation's `status`. A given design that is `unstable`, or
        that the simulator cannot run (`not_simulated`), has no estimates.

    Raises:
        InputError: If `answer` is something else, or an option is wrong.

    Examples:
        >>> best = qnjax.optimize(qnjax.line([1.0, 4.0]), "speed", budget=8, method="jackson")
        >>> table = qnjax.verify(best, precision=0.1).dropna(subset="simulated")
        >>> bool(np.allclose(table["simulated"], table["predicted"], rtol=0.2))
        True
    """
    if not isinstance(answer, Answer):
        raise InputError(f"expected the answer of optimize or best_order, not {type(answer).__name__}")
    options = {"precision": precision, "seed": seed, "max_visits": max_visits}
    best = _simulated(answer, "best", answer.network, answer.result, options)
    for limit in answer.constraints if isinstance(answer, Optimum) else ():
        if _excess(limit, best) > _noise(limit, best):
            warnings.warn(_breach(limit, best), QnjaxWarning, stacklevel=2)
    return _table(answer, best, options)


@dataclass(frozen=True, eq=False, kw_only=True)
class Verified:
    """The answer of `keep_limits`.

    Examples:
        >>> best = qnjax.optimize(qnjax.line([1.0]), "speed", budget=2, method="jackson")
        >>> qnjax.keep_limits(best, precision=0.1).broken
        ()
    """

    optimum: Optimum
    """The best design whose simulation kept the limits, or else the last. It states the limits as they were asked."""
    table: pd.DataFrame
    """What `verify` gives for it."""
    corrected: tuple[Constraint, ...]
    """The tighter limits under which the method found it; none if the first design stood."""
    rounds: int
    """How many designs were simulated."""
    broken: tuple[str, ...]
    """A sentence for each limit that the simulation still breaks by more than its half-width."""


def keep_limits(
    optimum: Optimum, *, precision: float = 0.02, seed: int = 0, max_visits: float = 2e9, rounds: int = 5
) -> Verified:
    """Simulate an optimum and, while that breaks a limit, tighten the limit by the measured gap and optimise again.

    A broken limit L becomes p (L - h) / s, where p is the method's value, s the simulated one and h its half-width;
    for a lower limit, p (L + h) / s. If that leaves much room, the next limit is interpolated between the two.

    Args:
        optimum: The answer of `optimize`.
        seed: The same seed gives the same answer.
        precision: The relative 95% half-width at which a simulation stops.
        max_visits: The most visits that one simulation may take.
        rounds: The most designs to simulate.

    Returns:
        The chosen design with its simulation. It keeps every limit unless `broken` says otherwise.

    Raises:
        InputError: If `optimum` is something else, or an option is wrong.

    Examples:
        >>> bursty = qnjax.line([1.0], arrival_scv=4.0)  # which the method jackson takes for Poisson
        >>> kept = qnjax.keep_limits(qnjax.optimize(bursty, "speed", target=2, method="jackson"), precision=0.05)
        >>> kept.broken, kept.rounds > 1, bool(kept.table["simulated"].iloc[-1] <= 2)
        ((), True, True)
    """
    if not isinstance(optimum, Optimum):
        raise InputError(f"expected the answer of optimize, not {type(optimum).__name__}")
    if isinstance(rounds, bool) or rounds not in range(1, _MOST_ROUNDS + 1):
        raise InputError(f"should be a whole number from 1 to {_MOST_ROUNDS}, not {rounds!r}", "rounds")
    options, stated, why = {"precision": precision, "seed": seed, "max_visits": max_visits}, optimum.constraints, ""
    asked = list(_tightest(stated).values())
    tried = [(optimum, _simulated(optimum, "best", optimum.network, optimum.result, options))]
    while len(tried) < rounds:
        limits: dict[str, Any] = {"at_most": {}, "at_least": {}}
        present = _tightest(optimum.constraints).values()
        for limit, now in zip(asked, present, strict=True):
            corrected = _corrected(limit, [rows for _, rows in tried])
            limits[limit.kind][limit.metric] = now.limit if corrected is None else corrected
        if all(limits[now.kind][now.metric] == now.limit for now in present):
            break
        try:
            optimum = optimize(optimum.given, **optimum.question, **limits)
        except InfeasibleError as error:
            why = f"; with the limit corrected by that gap, {error}"
            break
        if any(optimum.design == earlier.design for earlier, _ in tried):
            break
        tried.append((optimum, _simulated(optimum, "best", optimum.network, optimum.result, options)))
    keeping = [one for one in tried if not any(_excess(limit, one[1]) > 0 for limit in asked)]
    sign = 1 if "minimize" in optimum.question else -1
    optimum, best = min(keeping, key=lambda one: sign * one[0].value) if keeping else tried[-1]
    breached = [limit for limit in asked if _excess(limit, best) > 0]
    for limit in (limit for limit in breached if _excess(limit, best) <= _noise(limit, best)):
        warnings.warn(f"{_breach(limit, best)}, though within its half-width", QnjaxWarning, stacklevel=2)
    used = _tightest(optimum.constraints)

    def restated(limit: Constraint) -> Constraint:
        now = used[limit.metric, limit.kind]
        counts = any(limit is own for own in asked)
        return limit._replace(value=now.value, shadow_price=now.shadow_price if counts else 0.0)

    return Verified(
        optimum=replace(optimum, constraints=tuple(map(restated, stated))),
        table=_table(optimum, best, options),
        corrected=tuple(now for limit, now in zip(asked, used.values(), strict=True) if now.limit != limit.limit),
        rounds=len(tried),
        broken=tuple(_breach(limit, best) + why for limit in breached if _excess(limit, best) > _noise(limit, best)),
    )


def _tightest(limits: tuple[Constraint, ...]) -> dict[tuple[str, str], Constraint]:
    """One limit for each metric and kind. A path with `*` can overlap another."""
    found: dict[tuple[str, str], Constraint] = {}
    for limit in limits:
        other = found.setdefault((limit.metric, limit.kind), limit)
        if limit.limit < other.limit if limit.kind == "at_most" else limit.limit > other.limit:
            found[limit.metric, limit.kind] = limit
    return found


def _excess(limit: Constraint, rows: dict[str, Row]) -> float:
    """How far the simulation is beyond a limit; not a number if it does not measure that."""
    simulated = rows[limit.metric][1] if limit.metric in rows else math.nan
    return simulated - limit.limit if limit.kind == "at_most" else limit.limit - simulated


def _noise(limit: Constraint, rows: dict[str, Row]) -> float:
    return half if limit.metric in rows and math.isfinite(half := rows[limit.metric][2]) else 0.0


def _corrected(limit: Constraint, history: list[dict[str, Row]]) -> float | None:
    """What to ask of the method next, so that the simulation falls just inside a limit; None for no change."""
    if not (broken := [rows for rows in history if _excess(limit, rows) > 0]):
        return None
    margin = min(max(_noise(limit, history[-1]), 1e-3 * limit.limit), limit.limit / 2)
    if -3 * margin <= _excess(limit, history[-1]) <= 0:
        return None
    aim = limit.limit + (margin if limit.kind == "at_least" else -margin)
    predicted, simulated = broken[-1][limit.metric][:2]
    if kept := [rows[limit.metric] for rows in history if _excess(limit, rows) < -margin]:
        return predicted + (kept[-1][0] - predicted) * (aim - simulated) / (kept[-1][1] - simulated)
    return predicted * aim / simulated if simulated > 0 else 2 * predicted


def _breach(limit: Constraint, rows: dict[str, Row]) -> str:
    side = "above" if limit.kind == "at_most" else "below"
    found = f"{rows[limit.metric][1]:.4g} +- {_noise(limit, rows):.2g}"
    return f"the simulation gives {limit.metric} = {found}, {side} the limit of {limit.limit:.10g}"


def _simulated(
    answer: Answer, design: str, network: Network, result: Result, options: dict[str, Any]
) -> dict[str, Row]:
    """The row of each metric of the question, for one design."""
    run, status = None, "unstable"
    try:
        if result.status_name != "unstable":
            run = simulate(network, **options)
    except (InfeasibleError, NotApplicableError) as error:
        if design == "best":
            raise
        status = "not_simulated"
        warnings.warn(f"the given design cannot be simulated: {error}", QnjaxWarning, stacklevel=3)
    notes, rows = list(run.run.warnings) if run else [], {}
    with job.precision("float64"):
        for path in (path for path in answer.metrics() if path not in _KNOWN):
            found = [math.nan, math.nan]
            try:
                for k, name in enumerate((path, f"{path}_half_width")):
                    found[k] = float(run[name]) if run else math.nan
            except InputError:
                notes.append(f"the simulator does not measure {name}")
            rows[path] = float(result[path]), found[0], found[1], run.status_name if run else status
    for note in notes:
        warnings.warn(f"simulating the {design} design: {note}", QnjaxWarning, stacklevel=3)
    return rows


def _table(answer: Answer, best: dict[str, Row], options: dict[str, Any]) -> pd.DataFrame:
    designs = {"given": _simulated(answer, "given", answer.given, answer.given_result, options), "best": best}
    rows = [(path, design, *found[path]) for path in best for design, found in designs.items()]
    return pd.DataFrame(rows, columns=["metric", "design", "predicted", "simulated", "half_width", "status"])
