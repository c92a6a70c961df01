"""Fit the corrections of the methods for congestion, and write qnjax/methods/congestion/constants.json.

python -m benchmarks.congestion.fit [loss] [blocking] [closed]

The data are those of `python -m benchmarks.congestion.corpus training`. All three take a few minutes on one core.
"""

import argparse
import json

import numpy as np

from benchmarks.congestion import fit_blocking, fit_closed, fit_loss
from benchmarks.congestion.corpus import PLANS, path_of
from benchmarks.corpus import files
from qnjax.methods.congestion import learned

FITS = {"loss": fit_loss, "blocking": fit_blocking, "closed": fit_closed}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("kinds", nargs="*", default=list(FITS))
    parser.add_argument("--steps", type=int, default=5000, help="of descent in each round")
    options, cases = parser.parse_args(), files.read(path_of("training"))
    for kind in options.kinds:
        chosen = [case for case in cases if case["family"] in FITS[kind].FAMILIES]
        print(f"{kind}: {len(chosen)} networks. {FITS[kind].errors.__doc__}", flush=True)
        layers = FITS[kind].fit(chosen, PLANS["training"].visits, options.steps)
        constants = json.loads(learned.FILE.read_text("utf-8"))
        constants[kind] = [[np.round(np.asarray(part, float), 4).tolist() for part in layer] for layer in layers]
        learned.FILE.write_text(json.dumps(constants, separators=(",", ":")) + "\n", "utf-8")


if __name__ == "__main__":
    main()
