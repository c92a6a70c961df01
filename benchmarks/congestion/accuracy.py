"""The errors of the methods for congestion, against simulation.

python -m benchmarks.congestion.accuracy [--method qna] [--alone] [FAMILY ...]

A network's error is the mean over its classes of the relative error, and a family's the mean over its networks.
"reference" is benchmarks/data/features.jsonl.gz, from another simulator; "drawn" is the test plan of
`benchmarks.congestion.corpus`. Neither is used in the fit. Compiling takes seconds for each structure, so networks are
solved side by side, with more frequencies to span them all. `--alone` calls `evaluate` on each.
"""

import argparse
import dataclasses

import jax
import numpy as np
import pandas as pd

import qnjax
from benchmarks.congestion.batches import joined, numbered, side_by_side
from benchmarks.congestion.corpus import path_of
from benchmarks.corpus import files
from qnjax.compiling import compile_quickly
from qnjax.methods.congestion import closed, learned

GROUPS = (
    ("loss",),
    ("patience",),
    ("both", "desk", "loss_extras"),
    ("blocking", "wide_blocking", "blocking_extras"),
    ("closed",),
    ("conwip", "computer", "closed_extras"),
)
"""Families that are solved together."""


def _closed_apart(cases, network, method):
    """The method, told that the classes of different networks never meet."""
    (of_class, row), (of_station, column), count = numbered(cases, "sojourn"), numbered(cases, "wait"), len(cases)
    shape = row.max() + 1, column.max() + 1, count
    grid = closed.Grid(network.structure, row * count + of_class, column * count + of_station, shape)
    layers = None if method.name == "qna" else learned.fitted("closed")

    @dataclasses.dataclass(frozen=True, kw_only=True)
    class Apart(type(method)):
        def solve(self, flows):
            found = closed.solve_on(grid, flows, self._solve_plain, layers)
            return dataclasses.replace(found, converged=found.converged.all(keepdims=True))

    return Apart(**dataclasses.asdict(method))


def results(cases, method, alone):
    if alone:
        return [qnjax.evaluate(qnjax.from_dict(case["model"]), method) for case in cases]
    network, method = side_by_side(cases), qnjax.Spectral(frequencies=20) if method == "spectral" else qnjax.QNA()
    if len(network.structure.limits.closed):
        return [qnjax.evaluate(network, _closed_apart(cases, network, method))]
    return [qnjax.evaluate(network, method)]


def errors(cases, method, alone=False):
    """A row for each network, in percent."""
    found = results(cases, method, alone)
    table = pd.DataFrame({key: [case[key] for case in cases] for key in ("name", "family", "corpus")})

    def computed(scope, name):
        return np.concatenate([result.tables[scope][name] for result in found])

    for key in ("sojourn", "throughput"):
        error = np.abs(computed("classes", key) / joined(cases, key)[:, 0] - 1)
        table[key] = 100 * pd.Series(error).groupby(numbered(cases, key)[0]).mean(skipna=False)
    case, flow, wait = numbered(cases, "wait")[0], joined(cases, "flow")[:, 0], joined(cases, "wait")[:, 0]
    missed = np.bincount(case, flow * np.abs(computed("stations", "wait") - wait))
    table["waits"] = 100 * missed / np.bincount(case, flow * wait + 0.01)
    return table


def corpora():
    named = {"reference": files.DATA / "features.jsonl.gz", "drawn": path_of("test")}
    return [case | {"corpus": name} for name, path in named.items() if path.exists() for case in files.read(path)]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("families", nargs="*", default=[family for group in GROUPS for family in group])
    parser.add_argument("--method", default="spectral", choices=("spectral", "qna"))
    parser.add_argument("--alone", action="store_true")
    options, cases = parser.parse_args(), corpora()
    compile_quickly()
    jax.config.update("jax_enable_x64", True)
    for group in GROUPS:
        if chosen := [case for case in cases if case["family"] in set(group) & set(options.families)]:
            table = errors(chosen, options.method, options.alone).groupby(["family", "corpus"])
            figures = table[["sojourn", "throughput", "waits"]].agg(lambda x: x.mean(skipna=False))
            figures = figures.assign(worst_sojourn=table["sojourn"].max(), networks=table.size())
            print(figures.to_string(float_format="{:.1f}".format), flush=True)


if __name__ == "__main__":
    main()
