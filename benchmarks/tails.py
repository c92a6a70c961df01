"""Sojourns, percentiles and ranges of the default method, against simulations of networks that no fit has seen.

python -m benchmarks.tails
"""

import jax
import numpy as np
import pandas as pd

from benchmarks.accuracy import SIX
from benchmarks.corpus import files, mixed, packs
from benchmarks.corpus.laws import completed, over_laws
from qnjax.compiling import compile_quickly
from qnjax.methods.spectral import constants, ranges


def frames(cases, tables):
    """A row for each station and for each class, with the method's values and, after `true_`, the simulated."""

    @over_laws(cases, tables)
    def predict(laws, spread):
        laws, ends = completed(laws, spread, constants.fitted())
        found = {}
        for scope, name, levels in (("stations", "wait", (95, 99)), ("classes", "sojourn", (50, 95, 99))):
            law = laws.of(scope, name)
            values = jax.lax.map(law.quantile, np.array(levels) / 100)
            found[scope] = ends[scope] | {name: law.times.mean}
            found[scope] |= {f"{name}_p{level}": x for level, x in zip(levels, values, strict=True)}
        found["stations"] |= {"delay_probability": laws.stations["delay_probability"], "mean": laws.flows.stations.mean}
        return found

    def frame(found, name, width):
        sizes = [len(case[name]) for case in cases]
        about = {key: np.repeat([case[key] for case in cases], sizes) for key in ("name", "family", "mix")}
        truth = {f"true_{key}": np.concatenate([c[key] for c in cases]) for key in (*found, width) if key in cases[0]}
        return pd.DataFrame(about | truth | {key: x[:, 0] for key, x in found.items()})

    found = predict(np.concatenate([table["_wait_spread"] for table in tables])[:, None])
    return frame(found["stations"], "wait", "half_width"), frame(found["classes"], "sojourn", "sojourn_half_width")


def errors(frame, names):
    """The mean over the networks of the mean relative error of their rows, in percent."""
    frame = frame.assign(**{name: 100 * abs(frame[name] / frame[f"true_{name}"] - 1) for name in names})
    frame["networks"] = np.where(frame["family"].isin(SIX), "six families, " + frame["mix"], frame["family"])
    by_network = frame.groupby(["networks", "name"])[list(names)].mean().groupby("networks")
    return by_network.mean().assign(count=by_network.size())


def coverage(frame, name):
    """By family: the share of the simulated values that are in range, and the median of high/low."""
    low, high = frame[f"{name}_low"], frame[f"{name}_high"]
    rows = frame.assign(covered=100 * frame[f"true_{name}"].between(low, high), width=high / low)
    summary = {"covered": ("covered", "mean"), "width": ("width", "median"), "count": ("width", "size")}
    return pd.concat([rows, rows.assign(family="all")]).groupby("family", sort=False).agg(**summary)


def report(stations, classes):
    classes = classes.assign(noise=classes["true_sojourn"] + 0.4 * classes["true_sojourn_half_width"])
    classes["true_noise"] = classes["true_sojourn"]
    queued = stations[stations["true_delay_probability"] > 0.15]
    waiting = stations[np.maximum(stations["wait"], stations["true_wait"]) > ranges.SHORT * stations["mean"]]
    tables = {
        "Errors of classes, %": errors(classes, ("sojourn", "sojourn_p50", "sojourn_p95", "sojourn_p99", "noise")),
        "At stations where over 15% wait": errors(queued, ("wait", "delay_probability", "wait_p95", "wait_p99")),
        "Ranges": pd.concat({"wait": coverage(waiting, "wait"), "sojourn": coverage(classes, "sojourn")}, axis=1),
    }
    for title, table in tables.items():
        print(f"\n{title}\n{table.round(2).to_string()}")


def main():
    compile_quickly()
    jax.config.update("jax_enable_x64", True)
    cases = files.read(mixed.path_of("test"))
    report(*frames(cases, packs.evaluate(cases)))


if __name__ == "__main__":
    main()
