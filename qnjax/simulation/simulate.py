"""One model, simulated until the answer is as precise as was asked."""

import numbers
from contextlib import closing
from typing import Any

import jax
import numpy as np

from qnjax.cores import cores
from qnjax.errors import InputError, NotApplicableError
from qnjax.methods.evaluate import require_network
from qnjax.model.network import Network
from qnjax.progress import StatusLine
from qnjax.simulation.arrays import on_cpu
from qnjax.simulation.choice import engine_for
from qnjax.simulation.engine import Engine
from qnjax.simulation.experiment import Experiment
from qnjax.simulation.flat_model import FlatModel
from qnjax.simulation.pilot import measured_scales
from qnjax.simulation.replications import Replications
from qnjax.simulation.result import Simulation
from qnjax.simulation.scales import scales


def simulate(
    network: Network,
    *,
    seed: int = 0,
    precision: float | None = 0.02,
    max_visits: float = 2e9,
    replications: int = 16,
    threads: int | None = None,
    progress: bool = True,
) -> Simulation:
    """Estimate the steady state of a network by discrete-event simulation, in float64 whatever JAX's setting.

    Args:
        network: One concrete model; not a batch, and not under jit, vmap or grad.
        seed: The same seed gives the same answer, and common random numbers to all designs of a model.
        precision: Run until the 95% half-width of each station's wait and each class's sojourn is at most this share
            of it. A wait counts as at least a tenth of (mean service time / servers), and a queue as at least 1% of all
            the queues together. A class's loss probability is held to it too, and counts as at least 0.02. None
            runs to the cap.
        max_visits: The cap on the visits of all replications together. A run that it cuts short is `not_converged`.
        replications: How many independent runs the intervals come from. More are added if the answer depends on the
            phases of regular streams.
        threads: How many replications run at once; by default one for each core. The answer is the same.
        progress: Whether a long run reports on standard error.

    Returns:
        The estimates, read as those of `evaluate` are, each with its 95% half-width.

    Raises:
        InputError: An option or a number of the model is out of range, or the network is traced or batched.
        InfeasibleError: A station is overloaded, a queue grows without end, or the jobs are deadlocked.
        NotApplicableError: A count such as `servers`, `capacity` or a batch size is fractional, a stream is given as a
            variability function, or no job visits any station.

    Examples:
        Two M/M/1 stations in line, whose exact sojourn is 0.6 / 0.4 + 0.8 / 0.2 = 5.5:

        >>> result = qnjax.simulate(qnjax.line([0.6, 0.8]), precision=0.1)
        >>> result.status_name
        'ok'
        >>> print(f"{result['network.sojourn']:.1f} +- {result['network.sojourn_half_width']:.1f}")
        5... +- 0...
    """
    require_network(network)
    if any(isinstance(x, jax.core.Tracer) or np.ndim(x) != 1 for x in jax.tree.leaves(network)):
        raise InputError("simulate takes one concrete network, so it does not work under jit, vmap or grad")
    threads = cores() if threads is None else threads
    _check("seed", seed, 0, whole=True)
    _check("replications", replications, 2, whole=True)
    _check("threads", threads, 1, whole=True)
    _check("max_visits", max_visits, 1000)
    if precision is not None and not (isinstance(precision, numbers.Real) and 0 < precision < 1):
        raise InputError(f"should be a share between 0 and 1, such as 0.02 for 2%, not {precision!r}", "precision")
    with on_cpu():
        model, engine = prepared(network)
        if not model.rate[: model.stations].any():
            raise NotApplicableError("no job ever visits a station, so there is nothing to simulate")
        sizes = measured_scales(model) if model.congested else scales(model)
        runs = Replications(model, sizes, int(seed), engine(model, sizes, int(seed), int(threads)))
        runs.add(int(replications))
        with closing(StatusLine(progress)) as line:
            return Experiment(runs, precision, int(max_visits), line).finish(network)


def prepared(network: Network) -> tuple[FlatModel, type[Engine]]:
    """A network made flat, and the engine that plays it. What cannot be simulated is refused, as by `simulate`."""
    rebuilt = network.rebuilt()
    engine = engine_for(rebuilt.structure)
    return FlatModel(rebuilt), engine


def _check(name: str, value: Any, least: int, whole: bool = False) -> None:
    kind = numbers.Integral if whole else numbers.Real
    is_number = isinstance(value, kind) and not isinstance(value, bool)
    if not (is_number and least <= value < float("inf")):
        raise InputError(f"should be a {'whole ' * whole}number of at least {least}, not {value!r}", name)
