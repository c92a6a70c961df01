"""From arrival times to a report."""

import numbers
import warnings

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from qnjax.errors import InputError, QnjaxWarning
from qnjax.formulas.variability import work_dispersion
from qnjax.traffic import diagnostics, measurements
from qnjax.traffic.indices import interval_dispersion, relative_error, window_dispersion
from qnjax.traffic.predictions import APPROXIMATIONS, measure_onset, predict
from qnjax.traffic.recording import Recording, ScaledTrace, as_numbers, holds_time, scale_jobs
from qnjax.traffic.report import TrafficReport
from qnjax.traffic.running import run

_LEVELS = np.array([1.0, 3, 10, 30, 100, 300, 1000, 3000])
_USUAL_LOAD = 0.8  # a trace is too short if it cannot serve the loads up to this one, its own, or those asked for
_LARGEST_SCV = 1000


def analyze_trace(
    times: ArrayLike | Recording,
    services: ArrayLike | None = None,
    *,
    loads: ArrayLike | None = None,
    service_scv: float | None = None,
    seed: int = 0,
) -> TrafficReport:
    """Measure a stream of arrivals, and predict and replay its wait at one FIFO server under many loads.

    The work is done in float64, whatever JAX's setting. Each of `TrafficReport.warnings` is also issued as a
    `QnjaxWarning`.

    Args:
        times: Numbers or timestamps in any order, or what `read_trace` returns. Equal times are batches.
        services: The jobs' service times, in the order and unit of `times` (seconds for timestamps).
        loads: The utilisations to which service times are scaled; by default 0.05 to 0.95, and their own.
        service_scv: Without `services`, the replay draws them from the standard law of this SCV (by default 1).
        seed: For those draws.

    Returns:
        The trace's summary and curves.

    Raises:
        InputError: If there are too few arrivals, a time or option is wrong, or both `services` and `service_scv` are
            given.

    Examples:
        >>> report = qnjax.analyze_trace(np.arange(1000) * 2.0, loads=[0.6], service_scv=0)
        >>> report.arrival_rate, report.arrival_scv, float(report.waits["replay"].max())
        (0.5, 0.0, 0.0)
    """
    if isinstance(times, Recording):
        unit, jobs = times.time_unit, scale_jobs(times.times, times.services if services is None else services)
    else:
        jobs = scale_jobs(times, services)
        unit = "s" if holds_time(times) else None
    asked = check_options(loads, service_scv, seed, recorded=jobs.services is not None)
    cs2 = float(jobs.services.var() if jobs.services is not None else 1.0 if service_scv is None else service_scv)
    report = _analyze(jobs, unit, asked, cs2, seed)
    for warning in report.warnings:
        warnings.warn(warning, QnjaxWarning, stacklevel=2)
    return report


def check_options(loads: ArrayLike | None, service_scv: float | None, seed: int, recorded: bool) -> np.ndarray | None:
    """Refuse bad options of `analyze_trace`, and return the loads in order. `recorded`: are there service times?"""
    if service_scv is not None and recorded:
        raise InputError("give service times or their SCV, not both")
    if service_scv is not None and not (isinstance(service_scv, numbers.Real) and 0 <= service_scv <= _LARGEST_SCV):
        raise InputError(f"the service SCV must lie between 0 and {_LARGEST_SCV}, not {service_scv!r}")
    if not isinstance(seed, numbers.Integral) or seed < 0:
        raise InputError(f"the seed must be a whole number from 0 up, not {seed!r}")
    if loads is None:
        return None
    rho = np.unique(as_numbers(np.ravel(loads), "loads"))
    outside = rho[(rho < 1e-6) | (rho >= 1)]
    if len(outside) or not len(rho):
        found = f"{outside[0]:g}" if len(outside) else "an empty list"
        raise InputError(f"a load is a utilization from 1e-6 to below 1, such as 0.8, not {found}")
    return rho


def _analyze(jobs: ScaledTrace, unit: str | None, asked: np.ndarray | None, cs2: float, seed: int) -> TrafficReport:
    own = None if jobs.service_mean is None else jobs.rate * jobs.service_mean
    rho = measurements.LOADS if asked is None else asked
    wanted = _USUAL_LOAD if asked is None else 1.0
    if asked is None and own is not None and 1e-6 <= own < 1:
        rho, wanted = np.union1d(rho[~np.isclose(rho, own, rtol=1e-9)], [own]), max(wanted, own)

    dispersion = _dispersion(jobs, cs2)
    windows, counts, work = (dispersion[name].to_numpy() for name in ("window", "counts", "work"))
    onset = measure_onset(jobs, cs2)
    curve = measurements.settled_part(windows, work, jobs.count)
    predicted = run(predict, rho, curve, onset, jobs.arrival_scv, cs2, _LEVELS)
    cz2 = dict(zip(APPROXIMATIONS, predicted.workloads, strict=True))

    replayed = measurements.replay_jobs(jobs, rho, cs2, _LEVELS, seed)
    # A short trace understates its own workload, and then the prediction is the better guide to the error.
    error = measurements.replay_error(rho, np.maximum(replayed.normalised_workload, cz2["fixed_point"]), jobs.count)
    mean = rho / jobs.rate
    waits = {"utilization": rho, "service_mean": mean, "replay": mean * replayed.wait, "relative_error": error}
    waits |= dict(zip(APPROXIMATIONS, mean * predicted.waits, strict=True))

    drift = diagnostics.drift(jobs)
    found = (
        drift,
        diagnostics.shortness(jobs, rho, error, wanted),
        None if drift else diagnostics.growth(windows, counts),
        diagnostics.several_roots(rho, np.asarray(predicted.roots)),
    )
    return TrafficReport(
        count=jobs.count,
        time_unit=unit,
        duration=(jobs.count - 1) / jobs.rate,
        arrival_rate=jobs.rate,
        arrival_scv=jobs.arrival_scv,
        asymptotic_scv=float(measurements.settled_part(windows, counts, jobs.count)[1, -1]),
        batch_size=onset.batch,
        service_mean=jobs.service_mean,
        service_scv=cs2,
        utilization=own,
        warnings=tuple(filter(None, found)),
        dispersion=dispersion,
        intervals=_intervals(jobs, windows, cs2),
        variability=_frame(utilization=rho, scv=measurements.fitted_variability(rho, replayed, cs2)),
        waits=_frame(**waits, delay_probability=replayed.delay_probability),
        workloads=_frame(utilization=rho, replay=replayed.normalised_workload, **cz2),
        tail=_frame(utilization=rho[:, None], level=_LEVELS, replay=replayed.tail, predicted=predicted.tail),
    )


def _frame(**columns: ArrayLike) -> pd.DataFrame:
    arrays = np.broadcast_arrays(*map(np.asarray, columns.values()))
    return pd.DataFrame({name: array.ravel() for name, array in zip(columns, arrays, strict=True)})


def _dispersion(jobs: ScaledTrace, cs2: float) -> pd.DataFrame:
    windows = measurements.window_lengths(jobs.count)
    counts, work = run(window_dispersion, jobs.gaps, jobs.services, windows)
    return _frame(
        window=windows,
        length=windows / jobs.rate,
        counts=counts,
        work=work_dispersion(counts, cs2) if jobs.services is None else work,
        relative_error=relative_error(np.maximum(windows, 1), jobs.count),
    )


def _intervals(jobs: ScaledTrace, windows: np.ndarray, cs2: float) -> pd.DataFrame:
    sizes = windows[windows == windows.round()].astype(int)
    arrival, service, cross = run(interval_dispersion, jobs.gaps, jobs.services, sizes)
    return _frame(jobs=sizes, arrival=arrival, service=cs2 if jobs.services is None else service, cross=cross)
