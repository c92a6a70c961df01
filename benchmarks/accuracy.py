"""Every method's error against simulation: the tables of docs/background/accuracy.md.

    python -m benchmarks.accuracy [--all] [MODEL ...]

Each network has a structure of its own, and compiling them one by one would take half an hour. So the networks of a
family stand side by side in one model, which changes no station's wait under the methods from the papers. The
spectral method, whose frequencies depend on the whole model, runs on padded networks instead.
"""

import argparse
import json
from pathlib import Path

import jax
import numpy as np

import qnjax
from benchmarks import line_solver_peer
from benchmarks.corpus import files, packs
from benchmarks.corpus.laws import side_by_side
from qnjax.compiling import compile_quickly
from qnjax.methods.registry import METHODS
from qnjax.methods.spectral import diagnostics

CORPORA = {"reference corpus": "corpus.jsonl", "fresh corpus": "test.jsonl.gz"}
SIX = ("line", "split_merge", "feedback", "multi_server", "routes", "reentrant")
RQNA_CASES = 6


def waits(model, method):
    """None where the method refuses the model."""
    try:
        return np.asarray(qnjax.evaluate(qnjax.from_dict(model), method).wait)
    except qnjax.NotApplicableError:
        return None


def scores(cases, method):
    """The error on each case; nan where the method refuses it."""
    found, family = [None] * len(cases), np.array([case["family"] for case in cases])
    for name in dict.fromkeys(family):
        members = np.flatnonzero(family == name)
        models = [cases[k]["model"] for k in members]
        if (joined := waits(side_by_side(models), method)) is not None:
            parts = np.split(joined, np.cumsum([len(model["stations"]) for model in models])[:-1])
        else:
            parts = [waits(model, method) if name == "line" else None for model in models]
        for k, part in zip(members, parts, strict=True):
            found[k] = part
    return np.array(list(map(error, cases, found)))


def error(case, wait):
    return np.nan if wait is None else files.error(case, wait)


def print_table(title, columns, rows):
    print(f"\n| {title} | {' | '.join(columns)} |\n|{'---|' * (len(columns) + 1)}")
    for name, values in rows.items():
        print(f"| {name} | {' | '.join('' if np.isnan(x) else f'{100 * x:.1f}' for x in values)} |", flush=True)


def by_family(title, cases, scored):
    """Means by family. A cell is blank unless the method took every network in it."""
    family = np.array([case["family"] for case in cases])
    others, six, rows = [f for f in dict.fromkeys(family) if f not in SIX], np.isin(family, SIX), {}
    # A normal error averages 0.4 of its 95% half-width.
    noise = np.array([error(case, case["wait"] + 0.4 * np.array(case["half_width"])) for case in cases])
    for name, e in (scored | {"simulation noise": noise}).items():
        overall = [e[six].mean(), np.quantile(e[six], 0.9), e[six].max()]
        rows[name] = [*(e[family == f].mean() for f in SIX), *overall, *(e[family == f].mean() for f in others)]
    print_table(title, [*SIX, "all six", "90th percentile", "worst", *others], rows)


def by_doubt(cases, tables):
    """The error of the spectral method at the stations that matter, by the reason to doubt it there."""
    found = {}
    for case, table in zip(cases, tables, strict=True):
        floor, flags = 0.01 / np.array(case["arrival_rate"]), diagnostics.flags(table)
        relative = abs(table["wait"] - case["wait"]) / (case["wait"] + floor)
        for reason, where in (
            flags | {"none": diagnostics.matters(table) & ~np.any([*flags.values()], axis=0)}
        ).items():
            found.setdefault(reason, []).extend(relative[where])
    rows = {f"{reason} ({len(e)})": [np.mean(e), np.quantile(e, 0.9), max(e)] for reason, e in found.items() if e}
    print_table("warning (stations)", ["mean", "90th percentile", "worst"], rows)


def suits_rqna(case):
    """Small, with one stream, single servers and no SCV so small that its law needs many phases."""
    stations, (jobs, *more) = case["model"]["stations"].values(), case["model"]["classes"].values()
    if more or len(jobs.get("arrivals", ())) != 1 or len(stations) > 5 or any(s["servers"] != 1 for s in stations):
        return False
    return all(time["scv"] >= 0.25 for time in (*jobs["arrivals"].values(), *(s["service"] for s in stations)))


def beside_rqna(cases, scored):
    """The first networks of each one-class family that LINE's rqna accepts."""
    chosen = []
    for family in SIX[:3]:
        suited = [k for k, case in enumerate(cases) if case["family"] == family and suits_rqna(case)]
        chosen += suited[: RQNA_CASES // 3]
    rows = {name: e[chosen] for name, e in scored.items()}
    rows["LINE rqna"] = [error(cases[k], rqna_wait(cases[k])) for k in chosen]
    columns = [cases[k]["name"] for k in chosen]
    print_table("beside LINE", [*columns, "mean"], {name: [*e, np.mean(e)] for name, e in rows.items()})


def rqna_wait(case):
    mean = [station["service"]["mean"] for station in case["model"]["stations"].values()]
    return line_solver_peer.queue_lengths(case["model"], "rqna") / case["arrival_rate"] - mean


def large_models(paths, methods):
    cases = [json.loads(path.with_suffix(".simulated.json").read_text()) for path in paths]
    models = [json.loads(path.read_text()) for path in paths]
    rows = {name: [error(c, waits(m, name)) for c, m in zip(cases, models, strict=True)] for name in methods}
    print_table("model", [path.stem for path in paths], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("models", nargs="*", type=Path, help="JSON models, each with a .simulated.json beside it")
    parser.add_argument("--all", action="store_true", help="every method, and LINE's rqna (extra `benchmark`)")
    options = parser.parse_args()
    methods = list(METHODS) if options.all else ["qna", "spectral"]
    compile_quickly()
    jax.config.update("jax_enable_x64", True)
    print("Error in mean queue length, in percent.")
    corpora = {title: files.read(files.DATA / name) for title, name in CORPORA.items()}
    cases = [case for corpus in corpora.values() for case in corpus]
    tables = packs.evaluate(cases)
    scored = {name: scores(cases, name) for name in methods if name != "spectral"}
    scored["spectral"] = np.array([error(case, table["wait"]) for case, table in zip(cases, tables, strict=True)])
    start = 0
    for title, corpus in corpora.items():
        by_family(title, corpus, {name: e[start : start + len(corpus)] for name, e in scored.items()})
        start += len(corpus)
    by_doubt(cases, tables)
    if options.models:
        large_models(options.models, methods)
    if options.all:
        beside_rqna(cases, scored)


if __name__ == "__main__":
    main()
