"""Fit how the default method shares a station's wait among its classes: python -m benchmarks.fit_visits

The simulated station waits go in, so that only the differences between the classes are learnt, from their sojourns.
"""

import jax
import jax.numpy as jnp
import numpy as np
import optax

from benchmarks.corpus import packs
from benchmarks.corpus.laws import over_laws
from benchmarks.fit_spectral import column, corpora, jit, new_layers, penalty, save
from qnjax.methods.spectral import constants, visit_waits

HIDDEN, DECAY, STEPS = (12,), 1e-5, 1500
_TOGETHER = 900  # networks in one model, which has a limit on its stations


def examples(cases):
    """The evidence, and by visit its class, its station, and the time that a job spends there waiting and served."""
    scvs = np.split(packs.stations(cases, constants.fitted()).arrival_scv, np.cumsum([len(c["wait"]) for c in cases]))
    tables = [case | {"arrival_scv": scv} for case, scv in zip(cases, scvs, strict=False)]

    def gather(laws):
        flows, wait = laws.flows, laws.stations["wait"]
        evidence, visits = visit_waits.evidence_of(flows, wait, laws.stations["arrival_scv"]), flows.structure.visits
        times = flows.visit_count * wait[visits.station], flows.visit_count * flows.visit_service[0]
        return evidence, visits.owner[:, None], visits.station[:, None], *times

    parts, classes, stations = [], 0, 0
    for start in range(0, len(cases), _TOGETHER):
        chosen = slice(start, start + _TOGETHER)
        evidence, owner, station, *times = over_laws(cases[chosen], tables[chosen])(gather)()
        parts.append((evidence, owner + classes, station + stations, *times))
        classes, stations = classes + owner.max() + 1, stations + station.max() + 1
    evidence, owner, station, *times = jax.tree.map(lambda *x: np.concatenate(x, -2), *parts)
    return evidence, owner[:, 0], station[:, 0], *times


def fit(cases, found, rng, steps=STEPS, hidden=HIDDEN, decay=DECAY):
    """Adam on the absolute relative error of every class's sojourn, which turns quadratic within the noise."""
    (evidence, owner, station, waiting, served), truth = found, column(cases, "sojourn")
    sizes = np.array([len(case["sojourn"]) for case in cases])
    weight, optimizer = np.repeat(1 / sizes / len(cases), sizes), optax.adam(optax.cosine_decay_schedule(2e-2, steps))

    def loss(layers, evidence):
        stay = waiting * visit_waits.factors(evidence, layers, station, station.max() + 1) + served
        error = jax.ops.segment_sum(stay[:, 0], owner, len(truth)) / truth - 1
        return (weight * jnp.sqrt(error**2 + 1e-4)).sum() + penalty(layers, decay)

    @jit
    def run(layers, evidence):
        def step(state, _):
            change, memory = optimizer.update(jax.grad(loss)(state[0], evidence), state[1])
            return (optax.apply_updates(state[0], change), memory), None

        return jax.lax.scan(step, (layers, optimizer.init(layers)), length=steps)[0][0]

    return jax.device_get(run(new_layers([len(evidence.inputs), *hidden, visit_waits.CAUSES], rng), evidence))


def main():
    cases = [case for case in corpora() if len(case.get("sojourn", ())) > 1]
    layers = fit(cases, examples(cases), np.random.default_rng(0))
    save(constants.fitted()._replace(visit_layers=layers)._asdict(), constants.FILE)


if __name__ == "__main__":
    main()
