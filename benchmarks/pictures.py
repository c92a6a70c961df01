"""Draw the pictures of the manual again: `python -m benchmarks.pictures [FOLDER] [--only NAME]...`."""

import argparse
from pathlib import Path

import numpy as np

import qnjax
from qnjax import plots
from qnjax.cli.options import start_jax

RATE = "classes.bracket.arrival.rate"


def shop():
    return qnjax.load(Path(qnjax.__file__).parent / "examples" / "shop.toml")


def swept(axes):
    return plots.sweep(qnjax.sweep(shop(), qnjax.grid(axes), "network.sojourn", "qna"), time_unit="min")


def bursts():
    """Arrivals whose pace is drawn afresh for every 20 jobs."""
    rng = np.random.default_rng(0)
    return np.cumsum(rng.exponential(1, 100_000) * np.repeat(rng.choice([0.4, 1.6], 5_000), 20))


PICTURES = {
    "sweep": lambda: swept({RATE: np.linspace(0.3, 1.7, 500), "stations.saw.speed": np.linspace(0.3, 1.5, 400)}),
    "lines": lambda: swept({RATE: np.linspace(0.2, 1.7, 76), "stations.saw.servers": [1, 2, 3]}),
    "stations": lambda: plots.stations(
        {
            "today": qnjax.evaluate(shop(), "qna"),
            "55% more brackets": qnjax.evaluate(shop().replace({RATE: 1.55}), "qna"),
        }
    ),
    "tradeoff": lambda: plots.tradeoff(qnjax.tradeoff(shop(), "speed", np.arange(8.25, 16, 0.5), method="qna")),
    "orders": lambda: plots.orders(
        qnjax.best_order(qnjax.line([0.8, 0.7, 0.85, 0.6, 0.75, 0.8], [4, 1, 0, 2, 0.5, 0.25]), method="qna")
    ),
    "breakdown": lambda: plots.breakdown(qnjax.breakdown(qnjax.load(Path(__file__).parents[1] / "docs/tutorial/fab"))),
    "traffic": lambda: plots.traffic(qnjax.analyze_trace(bursts())),
    "comparison": lambda: plots.comparison(qnjax.compare(shop(), ["jackson", "qna", "spectral"]), time_unit="min"),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path(__file__).parents[1] / "docs" / "images")
    parser.add_argument("--only", action="append", choices=list(PICTURES))
    arguments = parser.parse_args()
    start_jax()
    for name in arguments.only or PICTURES:
        file = arguments.folder / f"{name}.png"
        plots.check_file(file)
        PICTURES[name]().savefig(file, dpi=110, pil_kwargs={"optimize": True})
        print(f"{file.name:16}{file.stat().st_size / 1024:5.0f} KiB")


if __name__ == "__main__":
    main()
