"""A second opinion on an answer, from the simulator."""

import warnings

import numpy as np
import pandas as pd

from qnjax.errors import InfeasibleError, InputError, NotApplicableError, QnjaxWarning
from qnjax.optimization.answers import Answer
from qnjax.simulation.simulate import simulate
from qnjax.sweeps import job


def verify(answer: Answer, *, precision: float = 0.02, seed: int = 0, max_visits: float = 2e9) -> pd.DataFrame:
    """Simulate the design that `optimize` or `best_order` chose, and the given one, with common random numbers.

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
    paths = [path for path in answer.metrics() if path not in ("network.cost", "network.max_utilization")]
    rows = {}
    for design, network, result in (
        ("best", answer.network, answer.result),
        ("given", answer.given, answer.given_result),
    ):
        run, status = None, "unstable"
        try:
            if result.status_name != "unstable":
                run = simulate(network, precision=precision, seed=seed, max_visits=max_visits)
        except (InfeasibleError, NotApplicableError) as error:
            if design == "best":
                raise
            status = "not_simulated"
            warnings.warn(f"the given design cannot be simulated: {error}", QnjaxWarning, stacklevel=2)
        for note in run.run.warnings if run else ():
            warnings.warn(f"simulating the {design} design: {note}", QnjaxWarning, stacklevel=2)
        with job.precision("float64"):
            for path in paths:
                found = (
                    (float(run[path]), float(run[f"{path}_half_width"]), run.status_name)
                    if run
                    else (np.nan, np.nan, status)
                )
                rows[path, design] = (path, design, float(result[path]), *found)
    ordered = [rows[path, design] for path in paths for design in ("given", "best")]
    return pd.DataFrame(ordered, columns=["metric", "design", "predicted", "simulated", "half_width", "status"])
