"""The correction for closed classes. Each round linearises the waits in the factor g, and descends on that."""

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.congestion.batches import in_chunks, joined, numbered, on_flows, side_by_side, with_slopes
from benchmarks.congestion.training import first_layers, misfit, trainer
from qnjax.methods.congestion import closed, learned, linearizer

FAMILIES = ("closed", "conwip", "computer")

_CLASSES, _STATIONS = 4, 11


def _demands(numbers):
    return linearizer.Demands(*numbers, np.arange(_CLASSES))


@in_chunks
def _linearised(numbers, factor, start):
    def step(x, factor):
        return linearizer.stepper(_demands(numbers), factor)(x)[0], jnp.expm1(x[0])

    x, busy, converged = linearizer.settle(_demands(numbers), factor, start)
    y, slopes = with_slopes(step, x, factor, 10)
    slopes = jnp.where(jnp.abs(slopes).max((0, 1, 2)) < 50, slopes, 0)  # elsewhere the plain steps diverge
    found = {"y": jnp.maximum(y, 0), "slopes": slopes, "factor": factor, "converged": converged}
    return found, x, busy


def errors(layers, data):
    """The loss; and the errors in the cycle of a closed class, in the sojourn of an open one, and at a station."""
    d, noise = _demands(data["numbers"]), 0.008 + data["noise"]
    shift = learned.correction(layers, data["inputs"], closed.CAUSES)[0]
    moved = jnp.exp(shift) - data["factor"]
    y = jnp.maximum(data["y"] + (moved.reshape(-1, 1, 1, moved.shape[-1]) * data["slopes"]).sum(0), -0.5)
    asks, circling = d.demand > 0, d.population > 0
    real = asks.any(1, keepdims=True)
    whole = misfit(d.cycle(data["simulated"]) + ~real, d.cycle(y) + ~real, noise)
    part = (d.demand + d.weight * data["simulated"]) / (d.cycle(data["simulated"]) + ~real)
    each = (part * misfit(1 + data["simulated"], 1 + y, 0.01 + noise)).sum(1, keepdims=True)
    calm = (asks * (0.0005 * shift**2 + 0.002 * (shift - jnp.log(data["factor"])) ** 2)).sum(1, keepdims=True) / 5
    loss = ((whole * (1 + 2 * circling) + 0.7 * each + calm) * real / real.sum(0)).sum(0).mean()
    return loss, *((x * at).sum() / at.sum() for x, at in ((whole, circling), (whole, real & ~circling), (each, real)))


def fit(cases, visits, steps):
    network, count = side_by_side(cases), len(cases)
    (of_class, row), (of_station, column) = numbered(cases, "sojourn"), numbered(cases, "wait")
    shape = _CLASSES, _STATIONS, count
    grid = closed.Grid(network.structure, row * count + of_class, column * count + of_station, shape)

    def laid_out(flows):
        d, wait = closed.demands_of(flows, grid), grid.of_visits(flows.visit_count * joined(cases, "visit_wait"))
        return d[:-1], wait / (d.weight + 1e-20), linearizer.start_of(d, count)

    numbers, simulated, start = jax.device_get(on_flows(network, laid_out))
    linear, x, busy = _linearised(numbers, np.ones(shape, np.float32), start)
    inputs = on_flows(
        network, lambda flows, *x: closed.inputs_of(flows, grid, _demands(numbers), *x), linear["y"], busy
    )
    noise = np.array([sum(case["wait_half_width"]) / (sum(case["wait"]) + 1e-9) for case in cases]) / 4
    data = {"inputs": np.asarray(inputs[0]), "numbers": numbers, "simulated": simulated, "noise": noise}
    layers, train = first_layers(len(data["inputs"]), closed.OUTPUTS), trainer(errors, steps, 24)
    for again in (True, True, False):
        print(f"  {count - linear['converged'].sum()} networks are unsettled")
        layers = train(layers, data | linear)
        if again:
            linear, x, _ = _linearised(
                numbers, jnp.exp(learned.correction(layers, data["inputs"], closed.CAUSES)[0]), x
            )
    return layers
