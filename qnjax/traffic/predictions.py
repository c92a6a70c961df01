"""The four approximations of Fendick and Whitt 1989, on a measured index of dispersion for work."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from qnjax.formulas import workload
from qnjax.formulas.dispersion import CurveEnds, two_phase_density, two_phase_dispersion
from qnjax.formulas.equivalents import model_fit_workload
from qnjax.formulas.safe import Real
from qnjax.traffic.recording import ScaledTrace

APPROXIMATIONS = ("fixed_point", "time_transformation", "interpolation", "model_fit", "two_moment")
_NEAR = 0.05  # of the gaps, and of the mean gap: what counts as close to 0


class Onset(NamedTuple):
    """How the index for work begins. Simultaneous jobs count as one, as the paper asks."""

    batch: float
    """The mean number of jobs that arrive together."""
    initial: float
    slope: float


class Predictions(NamedTuple):
    """Times are in mean service times."""

    workloads: jax.Array
    """[APPROXIMATIONS, loads]: cz2."""
    waits: jax.Array
    tail: jax.Array
    """[loads, levels], from the first approximation."""
    roots: jax.Array
    """The number of fixed points at each load."""


def measure_onset(jobs: ScaledTrace, service_scv: float) -> Onset:
    """I(0) = E V^2 and D = E[V V'; gap < e]/e - 1 for a small e, over batches with work V and successor V'."""
    last = np.flatnonzero(jobs.gaps)
    batch = jobs.count / len(last)
    first = np.append(0, last[:-1] + 1)
    work = (last + 1 - first if jobs.services is None else np.add.reduceat(jobs.services, first)) / batch
    gaps = jobs.gaps[last[:-1]] / batch
    near = min(float(np.quantile(gaps, _NEAR)), _NEAR)
    close = np.flatnonzero(gaps <= near)
    undrawn = service_scv / batch if jobs.services is None else 0.0
    density = float(work[close] @ work[close + 1]) / (len(gaps) * near)
    return Onset(batch, float(work @ work) / len(work) + undrawn, density - 1)


def _tail_constant(windows: jax.Array, index: jax.Array, initial: jax.Array) -> jax.Array:
    """K of the two-phase curve that has the same ends and lies closest. Read off the far end, K would be all noise."""
    ca2 = index[-1] - initial + 1
    decay = jnp.geomspace(1 / windows[-1], 100, 200)
    misfit = two_phase_dispersion(windows, ca2, decay[:, None]) + initial - 1 - index
    cost = jnp.where(two_phase_density(ca2, decay) >= 0, jnp.sum(misfit**2, axis=1), jnp.inf)
    return (ca2 - 1) / decay[cost.argmin()]


def predict(rho: jax.Array, curve: jax.Array, onset: Onset, ca2: Real, cs2: Real, levels: jax.Array) -> Predictions:
    """Every approximation at each load. The index for work, `curve` [2, points], is taken to be flat beyond its end."""
    # Everything is worked out for batches as single jobs, which scales windows, the index and cz2 alike.
    windows, index = curve / onset.batch
    initial, limit = jnp.asarray(onset.initial), index[-1]
    ends = CurveEnds(initial, onset.slope, limit, _tail_constant(windows, index, initial))

    def measured(t: jax.Array) -> jax.Array:
        return jnp.interp(t, jnp.append(0.0, windows), jnp.append(initial, index))

    fixed = workload.fixed_point_workload(rho, measured, limit, ceiling=1.01 * jnp.maximum(index.max(), initial))
    transformed = workload.time_transformation_workload(rho, measured, limit)
    interpolated = workload.interpolated_workload(rho, workload.workload_ends(ends))
    from_curve = onset.batch * jnp.stack([fixed.workload, transformed, interpolated, model_fit_workload(rho, ends)])
    cz2 = jnp.vstack([from_curve, workload.two_moment_workload(rho, ca2, cs2)])
    tail = workload.workload_tail(levels[:, None], rho, workload.mean_workload(rho, cz2[0]))
    return Predictions(cz2, workload.wait_from_workload(rho, cz2, cs2), tail.T, fixed.roots)
