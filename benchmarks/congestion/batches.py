"""Many networks as one: side by side in one structure, so that one compiled program serves them all."""

import jax
import numpy as np

import qnjax
from qnjax.compiling import compiler_options
from qnjax.model.flows import Flows


def compiled(function):
    """With the options of sweeps, which also keep out the kernel that `qnjax.linalg.sums` warns of."""
    return jax.jit(function, compiler_options=compiler_options(jax.default_backend()))


def side_by_side(cases):
    """One network that holds all the models, with their stations, classes and visits in order."""
    stations, classes = {}, {}
    for n, case in enumerate(cases):

        def renamed(table, n=n):
            return {f"{name}_{n}": value for name, value in table.items()}

        stations |= renamed(case["model"]["stations"])
        for name, job in renamed(case["model"]["classes"]).items():
            job = job | {key: renamed(job[key]) for key in ("arrivals", "service") if key in job}
            if "routing" in job:
                job["routing"] = {i: renamed(row) for i, row in renamed(job["routing"]).items()}
            if "route" in job:
                job["route"] = [step | {"station": f"{step['station']}_{n}"} for step in job["route"]]
            classes[name] = job | ({"start": f"{job['start']}_{n}"} if "start" in job else {})
    return qnjax.from_dict({"stations": stations, "classes": classes})


def on_flows(network, function, *arguments):
    """`function(flows, *arguments)`, compiled."""
    return compiled(lambda network, *rest: function(Flows(network.designs()), *rest))(network, *arguments)


def joined(cases, key):
    """A simulated field of all the cases, end to end, as [rows, 1]."""
    return np.concatenate([case[key] for case in cases])[:, None]


def numbered(cases, key):
    """For each row of a field: its case, and its place there."""
    sizes = [len(case[key]) for case in cases]
    return np.repeat(np.arange(len(cases)), sizes), np.concatenate([np.arange(size) for size in sizes])


def spread_out(values, cases, key, rows, fill=0.0):
    """[..., rows of all cases, 1] as [..., `rows`, cases], filled up."""
    case, row = numbered(cases, key)
    found = np.full((*values.shape[:-2], rows, len(cases)), fill, values.dtype)
    found[..., row, case] = values[..., 0]
    return found


def in_chunks(function, size=32):
    """`function`, compiled, for trees of arrays whose last axis counts networks: so many of them at a time."""
    program = compiled(function)

    def run(*trees):
        count = jax.tree.leaves(trees)[0].shape[-1]
        chunks = (np.arange(start, start + size) % count for start in range(0, count, size))
        parts = [jax.device_get(program(*jax.tree.map(lambda x, c=c: np.asarray(x)[..., c], trees))) for c in chunks]
        return jax.tree.map(lambda *x: np.concatenate(x, -1)[..., :count], *parts)

    return run


def with_slopes(step, root, point, steps):
    """The second result of `step(x, point)` at its fixed point `root`, and about its slopes in each number of `point`.

    `step` returns the next x first. The slopes are those of so many damped steps from the root.
    """
    (_, value), linear = jax.linearize(step, root, point)

    def along(direction):
        def advance(_, state):
            moved, change = linear(state[0], direction + 0 * point)
            return 0.2 * state[0] + 0.8 * moved, change

        return jax.lax.fori_loop(0, steps, advance, (0 * root, 0 * value))[1]

    return value, jax.vmap(along)(np.eye(point[..., 0].size, dtype=point.dtype).reshape(-1, *point.shape[:-1], 1))
