"""A second opinion on the designs that a sweep kept, from another method or from the simulator."""

import contextlib
import math
import warnings
from collections.abc import Sequence
from typing import Any

import jax
import pandas as pd

from qnjax.errors import InfeasibleError, InputError, NotApplicableError, QnjaxWarning
from qnjax.methods import metrics as metric_paths
from qnjax.methods.base import Method
from qnjax.methods.evaluate import require_network
from qnjax.methods.registry import get_method
from qnjax.model.network import Network
from qnjax.progress import progress_line
from qnjax.sweeps.job import make_job
from qnjax.sweeps.spaces.decoders import ORDERS
from qnjax.sweeps.store.table import join
from qnjax.sweeps.sweep import sweep

SIMULATION = "simulation"
MAX_SIMULATED = 1_000


def reevaluate(
    network: Network,
    table: pd.DataFrame,
    method: str | Method | None = None,
    *,
    metrics: str | Sequence[str] | None = None,
    seed: int = 0,
    precision: float = 0.02,
    max_visits: float = 2e9,
    progress: bool = True,
) -> pd.DataFrame:
    """Evaluate the designs of a sweep's table again, in float64, by another method or by simulation.

    Args:
        network: The model that was swept.
        table: The sweep's table, usually only its best rows.
        method: A method's name or a `Method`; by default "spectral". "simulation" runs `qnjax.simulate` on each design.
        metrics: Paths to compute. By default, the table's metrics.
        seed: For simulation. Every design gets the same, so that their differences show sooner.
        precision: The relative 95% half-width at which a simulation stops.
        max_visits: The most visits that one simulation may take.
        progress: Whether long runs show progress on standard error.

    Returns:
        `table`, in its order, with new columns that start with the method's name, as in "spectral.network.sojourn".
        Simulation adds each 95% half-width, and gives a design that it cannot run the status `not_simulated`.

    Raises:
        InputError: If no column is a parameter path of the model, or there are too many designs to simulate.
        NotApplicableError: If the method cannot take this model.

    Examples:
        >>> table = qnjax.sweep(qnjax.line([0.6, 0.8]), qnjax.grid({"load": [0.5, 0.7]}), method="qna")
        >>> qnjax.reevaluate(qnjax.line([0.6, 0.8]), table, "jackson")["jackson.network.sojourn"].round(2).tolist()
        [2.56, 3.93]
    """
    require_network(network)
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"should be the DataFrame of a sweep, not {type(table).__name__}", "table")
    paths: list[str] = []
    found: list[str] = []
    for column in table.columns:
        try:
            if column not in ORDERS:
                network.paths(column)
            paths.append(column)
        except InputError:
            with contextlib.suppress(InputError):
                found += metric_paths.resolve(network.structure, column)
    if not paths:
        raise InputError("no column is a parameter path of this model", "table")
    designs, wanted = table[paths], (found or None) if metrics is None else metrics
    if isinstance(method, str) and method == SIMULATION:
        name, options = SIMULATION, {"seed": seed, "precision": precision, "max_visits": max_visits}
        results = _simulated(network, designs, list(make_job(network, designs, wanted).metrics), options, progress)
    else:
        name = get_method(method).name
        results = sweep(network, designs, wanted, method, progress=progress).drop(columns=paths)
    results = results.add_prefix(f"{name}.")
    joined = join(table.drop(columns=results.columns, errors="ignore"), results)
    joined.attrs = dict(table.attrs)
    return joined


def check_simulated(count: int) -> None:
    if count > MAX_SIMULATED:
        raise InputError(f"at most {MAX_SIMULATED:,} designs are simulated, not {count:,}; keep only the best")


def _simulated(
    network: Network, designs: pd.DataFrame, metrics: list[str], options: dict[str, Any], progress: bool
) -> pd.DataFrame:
    from qnjax.simulation.simulate import simulate

    check_simulated(len(designs))
    columns, rows = [f"{path}{suffix}" for path in metrics for suffix in ("", "_half_width")], []
    notes: dict[str, list[str]] = {}
    with progress_line(len(designs), "simulations", progress) as advance, jax.enable_x64(True):
        for label, design in zip(designs.index, designs.to_dict("records"), strict=True):
            row, said = dict.fromkeys(columns, math.nan), []  # type: dict[str, Any], list[str]
            try:
                changed = network.checked_replace(design)
            except InputError:
                row["status"] = "invalid"
            else:
                try:
                    run = simulate(changed, progress=False, **options)
                except InfeasibleError:
                    row["status"] = "unstable"
                except NotApplicableError as error:
                    row["status"], said = "not_simulated", [str(error)]
                else:
                    row["status"], said = run.status_name, list(run.run.warnings)
                    for column in columns:
                        try:
                            row[column] = float(run[column])
                        except InputError:
                            said.append(f"the simulator does not measure {column}")
            for note in said:
                notes.setdefault(note, []).append(str(label))
            rows.append(row)
            advance(1)
    for note, labels in notes.items():
        which = ", ".join(labels[:5]) + ", ..." * (len(labels) > 5)
        warnings.warn(f"simulating design {which}: {note}", QnjaxWarning, stacklevel=3)
    return pd.DataFrame(rows, index=designs.index, columns=[*columns, "status"])
