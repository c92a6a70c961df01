"""How well fitted models predict the last third of real logs: `python -m benchmarks.logs.public LOG ...`.

docs/background/fitting.md names the public logs that it reports; they are not shipped.
"""

import sys
import warnings
from pathlib import Path

import qnjax


def main(paths):
    warnings.simplefilter("ignore", qnjax.QnjaxWarning)
    for path in paths:
        fitted = qnjax.fit(path, time_unit="min")
        score = ", ".join(f"{name} {value:.4g}" for name, value in (fitted.held_out or {}).items())
        print(f"{Path(path).name}: {fitted.status}; {fitted.classes['cases'].sum()} cases; open {fitted.calendar}")
        print(f"  servers {fitted.stations['servers'].tolist()}\n  {score}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
