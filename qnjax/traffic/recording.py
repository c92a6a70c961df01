"""A recorded stream of arrivals, checked and put in order."""

import html
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qnjax.errors import InputError

FEWEST_ARRIVALS = 3


@dataclass(frozen=True, eq=False)
class Recording:
    """The columns of a trace, as `read_trace` returns them and `analyze_trace` takes them.

    Examples:
        >>> recording = qnjax.Recording(times=np.array([0.0, 2.0, 7.0]), services=np.array([1.0, 3.0, 1.0]))
        >>> np.diff(recording.times).tolist()
        [2.0, 5.0]
    """

    times: np.ndarray
    """Since the first arrival, in increasing order."""
    services: np.ndarray | None = None
    time_unit: str | None = None
    """``"s"`` if the times were timestamps, and None if they were plain numbers."""

    def _repr_html_(self) -> str:
        import pandas as pd

        table = pd.DataFrame({"time": self.times} | ({} if self.services is None else {"service": self.services}))
        unit = f", in {html.escape(self.time_unit)}" if self.time_unit else ""
        return f"<p>Recording of {len(table):,} arrivals{unit}</p>{table.to_html(max_rows=10)}"


@dataclass(frozen=True, eq=False)
class ScaledTrace:
    """A trace on the paper's scales: the mean gap and the mean service time are both 1."""

    gaps: np.ndarray
    """The gap after each job. The last one is a mean gap, and leads back to the first job."""
    services: np.ndarray | None
    rate: float
    service_mean: float | None

    @property
    def count(self) -> int:
        return len(self.gaps)

    @property
    def arrival_scv(self) -> float:
        """Of the gaps between the jobs, with a 0 for each job that comes together with the one before."""
        return float(self.gaps[:-1].var())


def in_order(times: np.ndarray, services: np.ndarray | None) -> tuple[np.ndarray, np.ndarray | None]:
    """Both arrays by increasing time. Simultaneous jobs keep their order."""
    if (times[1:] >= times[:-1]).all():
        return times, services
    if services is None:
        return np.sort(times), None
    order = np.argsort(times, kind="stable")
    return times[order], services[order]


def scale_jobs(times: ArrayLike, services: ArrayLike | None = None) -> ScaledTrace:
    """Check arrival times and their service times, and scale both to mean 1."""
    instants = as_numbers(times, "times")
    work = None if services is None else as_numbers(services, "services")
    if len(instants) < FEWEST_ARRIVALS:
        raise InputError(f"a trace needs at least {FEWEST_ARRIVALS} arrivals, and this one has {len(instants)}")
    if work is not None and len(work) != len(instants):
        raise InputError(f"there are {len(work):,} service times for {len(instants):,} arrivals", "services")
    if work is not None and (work < 0).any():
        raise InputError(f"{work[work < 0][0]:g} is negative", f"services[{np.argmax(work < 0)}]")
    instants, work = in_order(instants, work)
    mean_gap = _scale((float(instants[-1]) - float(instants[0])) / (len(instants) - 1), "gaps between arrivals")
    gaps = np.append(np.diff(instants), mean_gap)
    gaps /= mean_gap
    if work is None:
        return ScaledTrace(gaps, None, 1 / mean_gap, None)
    mean = _scale(float((work / len(work)).sum()), "service times")
    return ScaledTrace(gaps, work / mean, 1 / mean_gap, mean)


def _scale(mean: float, what: str) -> float:
    if mean == 0:
        raise InputError(f"all the {what} are 0")
    if not 1e-100 < mean < 1e100:
        raise InputError(f"the {what} have mean {mean:g}, which is too extreme to compute with")
    return mean


def holds_time(values: ArrayLike) -> bool:
    """Whether `values` are timestamps or durations, which `as_numbers` turns into seconds."""
    return _typed(values).dtype.kind in "mM"


def _typed(values: ArrayLike) -> np.ndarray:
    """`values` as an array, in which timestamps and durations of any library have NumPy's types."""
    if getattr(getattr(values, "dtype", None), "tz", None) is not None:
        return np.asarray(values, "M8[ns]")
    array = np.asarray(values)
    if array.dtype == object and array.ndim == 1 and len(array):
        import pandas as pd

        if hasattr(array[0], "total_seconds"):
            return np.asarray(pd.to_timedelta(array))
        if hasattr(array[0], "isoformat"):
            return np.asarray(pd.to_datetime(array, utc=True).tz_localize(None))
    return array


def as_numbers(values: ArrayLike, name: str) -> np.ndarray:
    """A finite float64 vector. Durations become seconds, and timestamps seconds from the first."""
    try:
        array = _typed(values)
        if array.dtype.kind in "mM":
            known = array[~np.isnat(array)]
            array = (array - known[0] if array.dtype.kind == "M" and len(known) else array) / np.timedelta64(1, "s")
        elif array.dtype.kind in "iu" and name == "times" and array.size:
            array = array - array.min()  # nanoseconds since 1970 have more digits than a float
        numbers = array.astype(np.float64, copy=False, casting="unsafe" if array.dtype == object else "same_kind")
    except (TypeError, ValueError):
        raise InputError("should be an array of numbers or times; read_trace reads a file", name) from None
    if numbers.ndim != 1:
        raise InputError(f"should have one dimension, not the shape {numbers.shape}", name)
    if not (finite := np.isfinite(numbers)).all():
        raise InputError("is missing or not finite", f"{name}[{finite.argmin()}]")
    return numbers
