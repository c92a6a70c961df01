"""Does a model fitted to a log predict a change? `python -m benchmarks.logs.changes [OFFICES [FIRST_SEED [METHOD]]]`.

Each office writes a log of 10,000 cases. The model fitted to it is asked for the mean sojourn with one more person in
the busiest team, and with 15% more demand. The truth is a simulation of the changed office with 300,000 cases.
"""

import sys
import warnings
from dataclasses import replace

import jax
import numba
import numpy as np
import pandas as pd

import qnjax
from benchmarks.logs import offices
from qnjax.model.calendars.keys import elapsed

LOGGED, SIMULATED = 10_000, 300_000
CHANGES = {"as logged": (0, 1.0), "one more server": (1, 1.0), "15% more demand": (0, 1.15)}


def score(office, seed, method=None, player=offices.play, logged=LOGGED, simulated=SIMULATED):
    """The fit, and for each change the relative errors of the working and of the elapsed sojourn."""
    log = offices.event_log(office, logged, seed, player)
    fitted, team = qnjax.fit(log, time_unit="min", method=method, hold_out=False), office.loads.argmax()
    station = next(name for name, done in fitted.activities.items() if f"step {(office.team == team).argmax()}" in done)
    errors = {}
    for name, (more, demand) in CHANGES.items():
        model = fitted.network.to_dict()
        saved = {key: model.pop(key) for key in ("warnings", "calendar")}  # so that the fit's program serves again
        model["stations"][station]["servers"] += more
        for job in model["classes"].values():
            for stream in [job["arrival"]] if "arrival" in job else job["arrivals"].values():
                stream["rate"] *= demand
        sojourn = float(qnjax.evaluate(qnjax.from_dict(model), method)["network.sojourn"])
        people = office.people + more * (np.arange(len(office.people)) == team)
        truth = offices.sojourns(replace(office, people=people, rate=demand * office.rate), simulated, seed + 1, player)
        errors[name] = np.array([sojourn, elapsed(saved, sojourn)]) / truth - 1
    return fitted, errors


def main(count=12, first=100, method=None):
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", qnjax.QnjaxWarning)
    player, rows = numba.njit(offices.play), []
    for seed in range(int(first), int(first) + int(count)):
        office = offices.draw_office(seed)
        fitted, errors = score(office, seed, method, player)
        found = fitted.calendar == office.hours, sorted(fitted.stations["servers"]) == sorted(office.people)
        print(seed, "hours and servers found:", *found, *(f"{k}: {v.round(3)}" for k, v in errors.items()), flush=True)
        rows += [(name, *np.nan_to_num(np.abs(pair), nan=np.inf)) for name, pair in errors.items()]
    table = pd.DataFrame(rows, columns=["change", "working", "elapsed"]).groupby("change", sort=False)
    print(table.agg(["mean", "max", ("within 15%", lambda error: (error <= 0.15).sum())]).round(3).to_string())


if __name__ == "__main__":
    main(*sys.argv[1:])
