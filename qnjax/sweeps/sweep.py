"""A sweep whose answer fits in memory: the whole table, the designs that it keeps, or a summary."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from qnjax.errors import InputError
from qnjax.methods.base import Method
from qnjax.methods.status import Status
from qnjax.model.network import Network
from qnjax.sweeps.job import Job, make_job
from qnjax.sweeps.memory import check_fits
from qnjax.sweeps.reduce import selection
from qnjax.sweeps.reduce.reductions import Best, Pareto, Reduction, Summary
from qnjax.sweeps.reduce.summaries import summarize
from qnjax.sweeps.run.devices import Devices
from qnjax.sweeps.run.engine import Engine
from qnjax.sweeps.run.scheduling import Progress, Workers, reporting
from qnjax.sweeps.run.tasks import fetch
from qnjax.sweeps.screening.guides import check_exhaustive
from qnjax.sweeps.screening.screen import guiding_workers, screened
from qnjax.sweeps.spaces.space import Space, as_space
from qnjax.sweeps.store.table import from_columns, from_frame

MAX_EVALUATED = 2**44
"""The most designs that one sweep goes through: days of work for a large accelerator."""


def sweep(
    network: Network,
    designs: Space | pd.DataFrame,
    metrics: str | Sequence[str] | None = None,
    method: str | Method | None = None,
    *,
    where: str | Sequence[str] | None = None,
    reduce: Reduction | None = None,
    exhaustive: bool | None = None,
    dtype: Any = "float64",
    devices: Devices = None,
    client: Any = None,
    progress: Progress = True,
) -> pd.DataFrame:
    """Evaluate many designs of one network.

    A design that is overloaded or makes no sense gets its status and leaves the others alone.

    Args:
        network: The model. Whatever the designs do not vary is as it is here.
        designs: A space, or a DataFrame with a column for each path.
        metrics: Paths, with or without `*`. Only these are computed, and those that `where` and `reduce` name. By
            default, the network's sojourn and its highest utilisation; also its throughput, if congestion can
            change that.
        method: A method's name or a `Method`; by default "spectral".
        where: Conditions that a design must all meet, such as "network.cost <= 20".
        reduce: `Best`, `Pareto` or `Summary`. The whole table is then never made, so memory stays flat.
        exhaustive: Whether the default method evaluates every design for `Best` or `Pareto`. If False, `qna` screens
            the designs, and the default evaluates those that might belong in the answer. By default, only a sweep
            that would take long is screened. Every number in the table is the method's own either way.
        dtype: "float64" or "float32", whatever JAX's setting.
        devices: A count, "all" or a list of JAX devices. The default is JAX's default device.
        client: A Dask client, or the address of a scheduler, to spread the work over a cluster.
        progress: Whether long runs show progress on standard error, or a function of (designs done, designs in all).

    Returns:
        A row for each design, in order, with a column for each parameter and metric, and `status`. Rows that `where`,
        `Best` or `Pareto` choose are all `ok`, and keep the index that they have in the whole table. After screening,
        `attrs["evaluated"]` is the number of designs that the method evaluated.

    Raises:
        InputError: If a path, condition or option is wrong, or the table would not fit in memory.
        NotApplicableError: If the method cannot take this model.

    Examples:
        >>> table = qnjax.sweep(qnjax.line([0.6, 0.8]), qnjax.grid({"load": [0.5, 1.1]}), method="qna")
        >>> table["network.sojourn"].round(2).tolist(), table["status"].tolist()
        ([2.56, inf], ['ok', 'unstable'])
    """
    if not isinstance(reduce, Reduction | None):
        raise InputError(
            f"should be qnjax.Best(...), qnjax.Pareto(...) or qnjax.Summary(...), not {reduce!r}", "reduce"
        )
    check_exhaustive(exhaustive)
    objectives = [path for path, _ in reduce._objectives()] if isinstance(reduce, Best | Pareto) else []
    job = make_job(network, designs, metrics, method, dtype, where, objectives)
    if reduce is None and not job.conditions:
        check_fits(job, job.space.size)
        return _whole(job, designs, devices, client, progress)
    if job.space.size > MAX_EVALUATED:
        raise InputError(f"{job.space.size:,} designs are too many to go through; the limit is 2^44, so take a sample")
    if isinstance(reduce, Best | Pareto) and (
        quick := guiding_workers(job, reduce, exhaustive, devices, client, progress)
    ):

        def exact(indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            metrics, status = _evaluate(
                replace(job, space=as_space(job.space.to_frame(indices))), devices, client, False
            )
            return metrics, status == Status.OK

        Engine(replace(job, space=as_space(job.space.to_frame([0]))))  # finds mistakes before the pass, not after
        shortlist = screened(job, reduce, quick, exact)
        table = _chosen(job, designs, shortlist.ranking.kept)
        table.attrs["evaluated"] = shortlist.evaluated
        return table
    workers = Workers(job, devices, client, progress)
    if isinstance(reduce, Summary):
        return summarize(workers, reduce)
    return _chosen(job, designs, selection.filtered(workers) if reduce is None else selection.ranked(workers, reduce))


def _chosen(job: Job, designs: Space | pd.DataFrame, kept: selection.Kept) -> pd.DataFrame:
    indices, values = kept
    status = np.zeros(len(indices), np.int8)
    if isinstance(designs, Space):
        return from_columns(job, designs.columns(indices), values, status, indices)
    chosen = designs.take(indices)
    return from_columns(job, dict(chosen.items()), values, status, chosen.index)


def _whole(job: Job, designs: Space | pd.DataFrame, devices: Devices, client: Any, progress: Progress) -> pd.DataFrame:
    metrics, status = _evaluate(job, devices, client, progress)
    if isinstance(designs, Space):
        return from_columns(job, designs.columns(range(designs.size)), metrics, status, None)
    return from_frame(job, designs, metrics, status)


def _evaluate(job: Job, devices: Devices, client: Any, progress: Progress) -> tuple[np.ndarray, np.ndarray]:
    """The metrics of every design as [metrics, designs], and their status codes."""
    metrics, status = np.empty((len(job.metrics), job.space.size), job.dtype), np.empty(job.space.size, np.int8)

    def fill(rows: range, *results: np.ndarray) -> None:
        metrics[:, rows.start : rows.stop], status[rows.start : rows.stop] = results

    if devices is None and client is None:
        engine = Engine(job)

        def work(rows: range) -> int:
            fill(rows, *engine.run(rows))
            return len(rows)

        with reporting(job.space.size, progress) as tick:
            for count in engine.map(work, range(job.space.size)):
                tick(count)
    else:
        workers = Workers(job, devices, client, progress)
        with workers.running((rows, fetch) for rows in workers.spans()) as answers:
            for chunks in answers:
                for chunk in chunks:
                    fill(*chunk)
    return metrics, status
