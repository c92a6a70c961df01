"""The errors of spectral and qna on networks with the keys of the factory floor: python -m benchmarks.floor.accuracy

By family, in %: the mean over its networks of the mean relative error in a class's sojourn, its worst network, and
the mean error in station queues (`files.error`). With `--model FILE`, one model of your own against a simulation.
"""

import argparse

import jax
import numpy as np

import qnjax
from benchmarks.corpus import files
from benchmarks.floor import corpus
from benchmarks.floor.families import FAMILIES
from benchmarks.floor.fit import joined
from benchmarks.floor.plants import evidence, jit, side_by_side, with_plants
from qnjax.methods.spectral.floor import constants, waits

CORPORA = {"reference": files.DATA / "features.jsonl.gz", "fresh": corpus.path("test")}


def _split(values, cases, key):
    return np.split(np.asarray(values), np.cumsum([len(case[key]) for case in cases])[:-1])


def by_spectral(cases):
    """Each case's sojourns and station waits."""
    fitted = constants.fitted()
    whole = joined([{"evidence": evidence(case, fitted), "owner": case["owner"]} for case in cases])
    found = jit(waits.corrected)(whole["evidence"], fitted.layers)
    for case, wait in zip(cases, _split(found.queueing + found.batching + found.stops, cases, "count"), strict=True):
        visits, size = case["plant"].visits, len(case["wait"])
        queue, flow = (np.bincount(case["plant"].station[visits.level], visits.flow * x, size) for x in (wait, 1))
        yield (
            np.bincount(case["owner"], case["count"] * (wait + visits.mean + visits.delay)),
            queue / np.maximum(flow, 1e-300),
        )


def by_qna(cases):
    """The same. Under qna, networks that stand side by side in one model do not affect each other."""
    result = qnjax.evaluate(side_by_side([case["model"] for case in cases]), "qna")
    return zip(_split(result.sojourn, cases, "sojourn"), _split(result.wait, cases, "wait"), strict=True)


def errors(case, sojourn, wait):
    return np.mean(abs(sojourn / case["sojourn"] - 1)), files.error(case | {"arrival_rate": case["flow"]}, wait)


def score_corpora():
    read = [case | {"corpus": name} for name, path in CORPORA.items() for case in files.read(path)]
    cases = with_plants([case for case in read if case["family"] in FAMILIES])
    found = 100 * np.array(
        [[errors(case, *x) for case, x in zip(cases, by(cases), strict=True)] for by in (by_spectral, by_qna)]
    )
    print(f"{'':24}{'networks':>9}{'spectral':>9}{'worst':>7}{'queues':>7}{'qna':>9}{'worst':>7}{'queues':>7}")
    for name in CORPORA:
        for label, families in {**{family: [family] for family in FAMILIES}, "first six": list(FAMILIES)[:6]}.items():
            if rows := [k for k, case in enumerate(cases) if case["corpus"] == name and case["family"] in families]:
                cells = (f"{e[:, 0].mean():9.1f}{e[:, 0].max():7.1f}{e[:, 1].mean():7.1f}" for e in found[:, rows])
                print(f"{name:10}{label:14}{len(rows):9}{''.join(cells)}")


def score_model(path, visits):
    from benchmarks.corpus.quick import simulated

    network = qnjax.load(path)
    truth = simulated(network, visits=visits)
    print("simulated", np.round(truth["sojourn"]), "half-widths", np.round(truth["sojourn_half_width"]))
    for method in ("spectral", "qna"):
        result = qnjax.evaluate(network, method)
        print(method, "errors in sojourn, %", (100 * (np.asarray(result.sojourn) / truth["sojourn"] - 1)).round(1))
        print(method, f"error in station queues {files.error(truth, result.wait):.1%}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model")
    parser.add_argument("--visits", type=float, default=2e8, help="how many to simulate of --model")
    args = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    score_model(args.model, args.visits) if args.model else score_corpora()


if __name__ == "__main__":
    main()
