"""The correction for lines that block. Each round linearises the solution in the correction, and descends on that."""

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.congestion.batches import in_chunks, joined, numbered, on_flows, side_by_side, spread_out, with_slopes
from benchmarks.congestion.training import first_layers, misfit, size, trainer
from qnjax.methods.congestion import blocking, learned

FAMILIES = ("blocking", "wide_blocking", "blocking_extras")

_LONGEST = 10
_SPARE = (1e-3, 1.0, 1.0, 1e3, 0.0, 1.0, 1.0, 0.0, False)
"""The numbers of a station that fills up a short line: it is quick, and holds nobody back."""


def _line(numbers):
    index = np.arange(_LONGEST)
    return blocking.Line(*numbers, index - 1, np.append(index[1:], -1), 0 * index)


@in_chunks
def _linearised(numbers, shifts, start):
    def step(x, shifts):
        state = blocking.state_at(_line(numbers), x, jnp.exp(shifts))
        return state.following, jnp.log(jnp.stack([state.throughput, state.down, state.buffer.queue + 1e-4]))

    x, state, converged = blocking.settle(_line(numbers), shifts, start)
    value, slopes = with_slopes(step, x, shifts, 40)
    slopes = jnp.where(jnp.abs(slopes).max((0, 1, 2)) < 50, slopes, 0)
    found = {"value": value, "slopes": slopes, "places": state.places, "shifts": shifts}
    return found | {"converged": converged}, x


def errors(layers, data):
    """The loss; and the errors in the throughput, in the sojourn, and in the time at a station."""
    shifts, real, noise = learned.correction(layers, data["inputs"]), data["real"], data["noise"]
    moved = (shifts[:3] - data["shifts"]) * real
    value = data["value"] + jnp.clip((moved.reshape(-1, 1, 1, real.shape[1]) * data["slopes"]).sum(0), -3, 3)
    rate, down, queue = jnp.exp(value)
    stay = blocking.shifted_queue(jnp.minimum(queue, data["places"]), data["places"], shifts[3]) / rate + down

    def mean(x):
        return (x * real).sum(0) / real.sum(0)

    through = size(mean(value[0] - jnp.log(data["flow"])), 0.004).mean()
    sojourn = misfit(mean(data["stay"]), mean(stay), 0.01 + noise.max(0)).mean()
    each = mean(misfit(data["stay"], stay, 0.01 + noise)).mean()
    calm = mean((0.001 * shifts**2).sum(0) + 0.003 * (moved**2).sum(0)).mean()
    return 3 * through + 0.5 * sojourn + each + calm, through, sojourn, each


def fit(cases, visits, steps):
    network, (case, row) = side_by_side(cases), numbered(cases, "wait")
    whole = jax.device_get(on_flows(network, blocking.Line.of))

    def padded(x, fill=0.0):
        return spread_out(np.asarray(x), cases, "wait", _LONGEST, fill)

    numbers = [padded(x, fill) for x, fill in zip(whole, _SPARE, strict=False)]
    shifts, start = np.zeros((3, _LONGEST, len(cases)), np.float32), blocking.start_of(_line(numbers), len(cases))
    linear, x = _linearised(numbers, shifts, start)
    inputs = jax.jit(lambda x: blocking.inputs_of(whole, blocking.state_at(whole, x, jnp.ones((3, 1, 1)))))
    stay = joined(cases, "wait") + whole.mean
    data = {
        "inputs": padded(inputs(x.reshape(4, _LONGEST, -1)[:, row, case].reshape(-1, 1))),
        "real": padded(np.ones_like(stay)),
        "flow": padded(joined(cases, "flow"), 1.0),
        "stay": padded(stay, 1.0),
        "noise": padded(joined(cases, "wait_half_width") / stay / 2),
    }
    usable = (linear["value"][2].max(0) < np.log(100)) & (data["noise"].max(0) < 0.15)
    layers, train = first_layers(len(data["inputs"]), blocking.OUTPUTS), trainer(errors, steps, 48)
    for again in (True, True, False):
        print(f"  {len(cases) - linear['converged'].sum()} lines are unsettled")
        layers = train(layers, jax.tree.map(lambda x: x[..., usable], data | linear))
        if again:
            linear, x = _linearised(numbers, learned.correction(layers, data["inputs"])[:3] * data["real"], x)
    return layers
