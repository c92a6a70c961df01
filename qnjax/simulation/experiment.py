"""How long to run: the warm-up, the rounds that follow it, and the cap."""

from typing import Any

import numpy as np

from qnjax.methods.status import Status
from qnjax.model.network import Network
from qnjax.progress import StatusLine
from qnjax.simulation.estimates import by_class, estimates
from qnjax.simulation.replications import Replications, Round
from qnjax.simulation.result import STAYS, Run, Simulation
from qnjax.simulation.stopping import Verdict, judge

_FIRST_ROUNDS = 4  # the warm-up, and three more of its length
_FEWEST_EVENTS = 2000  # in a round of one replication
_WARM_UP_SHARE = 1 / 8
_MOST_ROUNDS, _MOST_REPLICATIONS = 8, 4096
_LONG_RUN, _GLIMPSE = 10**8, 10**6  # visits: a long run that cannot settle is cut to a glimpse
_DRIFT = 0.02  # the tolerance when no precision is asked for


def _joined(rounds: list[Round]) -> Round:
    return Round._make(sum(parts) for parts in zip(*rounds, strict=True))


class Experiment:
    """Runs rounds of growing length. The first rounds are dropped as warm-up, more of them as the run grows."""

    def __init__(self, runs: Replications, precision: float | None, cap: int, line: StatusLine) -> None:
        self.runs, self.precision, self.cap = runs, precision, cap
        self.durations: list[float] = []  # of every round so far
        self.kept: list[Round] = []
        self.warm_up = 0.0
        self.limit = f"at the cap of {cap:,} visits"
        self.hopeless = precision is not None and cap > _LONG_RUN and self.horizon < runs.scales.warm_up
        if self.hopeless:
            self.cap, self.limit = _GLIMPSE, f"early, as it cannot settle within the cap of {cap:,} visits"
        self.verdict = Verdict(np.inf, "", None, False, [])
        runs.report = lambda: line.update(self._progress)

    def _progress(self) -> str:
        """The end of a run depends on its precision, so no time left is given."""
        text = f"simulated {self.runs.visits:,} of at most {self.cap:,} visits"
        if self.precision is not None and np.isfinite(self.verdict.precision):
            text += f"; precision {100 * self.verdict.precision:.2g}%, aiming at {100 * self.precision:.3g}%"
        return text

    @property
    def horizon(self) -> float:
        """The time at which the cap is reached. Failures count too, if they outnumber the visits."""
        scales = self.runs.scales
        return self.cap / (self.runs.count * max(scales.visit_rate, scales.event_rate / 2))

    def finish(self, network: Network) -> Simulation:
        self._start()
        while True:
            reach = self.horizon * self.runs.count
            self.verdict = judge(self.runs.model, self.runs.scales, self.kept, self.precision or _DRIFT, reach)
            elapsed = sum(self.durations)
            if self.precision is None or elapsed > 0.999 * self.horizon:
                break
            shortfall = min(self.verdict.precision / self.precision, 10.0) ** 2
            if shortfall <= 1 and not self.verdict.drifting:
                break
            if self._phases_matter() and 2 * self.runs.count > _MOST_REPLICATIONS:
                self.limit = f"at {self.runs.count:,} replications, which differ by the phases of their streams"
                break
            if self._phases_matter() and 2 * elapsed <= self.horizon:
                self._double_replications()
            else:
                growth = 0.5 if self.verdict.drifting else float(np.clip(shortfall - 1, 0.15, 0.5))
                self._extend(min(growth * elapsed, self.horizon - elapsed))
        return self._result(network)

    def _start(self) -> None:
        model, scales = self.runs.model, self.runs.scales
        if self.precision is None:
            warm_up = min(max(scales.warm_up, _WARM_UP_SHARE * self.horizon), self.horizon / _FIRST_ROUNDS)
            length = (self.horizon - warm_up) / (_FIRST_ROUNDS - 1)
        else:
            # Between them the replications should see all of a trace.
            cycles = [
                len(gap.law.samples) * gap.mean for gap in model.gaps if gap.law.samples is not None and gap.cyclic
            ]
            length = max(scales.warm_up, _FEWEST_EVENTS / scales.event_rate, max(cycles, default=0) / self.runs.count)
            warm_up = length = min(length, self.horizon / _FIRST_ROUNDS)
        self.runs.advance(warm_up)
        self.durations, self.warm_up = [warm_up], warm_up
        for _ in range(_FIRST_ROUNDS - 1):
            self._extend(length)

    def _extend(self, duration: float) -> None:
        self.kept.append(self.runs.advance(duration))
        self.durations.append(duration)
        while self.warm_up + self.kept[0].duration <= _WARM_UP_SHARE * sum(self.durations):
            self.warm_up += self.kept.pop(0).duration
        if len(self.kept) > _MOST_ROUNDS:
            k = min(range(len(self.kept) - 1), key=lambda k: self.kept[k].duration + self.kept[k + 1].duration)
            self.kept[k : k + 2] = [_joined(self.kept[k : k + 2])]

    def _phases_matter(self) -> bool:
        """Whether longer runs would not help, because each replication keeps the phases of its streams and stops."""
        model = self.runs.model
        regular = [gap.mean > 0 and (gap.cyclic or gap.scv < 1e-4) for gap in model.gaps]
        several = model.servers[model.stations :] @ regular + len(model.numbers("stop_period")) > 1
        return several and self.verdict.scattered and not self.verdict.drifting

    def _double_replications(self) -> None:
        new = self.runs.add(self.runs.count)
        self.runs.advance(self.warm_up, new)
        for k, old in enumerate(self.kept):
            more = self.runs.advance(old.duration, new)
            more.histograms[: len(old.histograms)] += old.histograms
            sums, by_visit = np.concatenate([old.sums, more.sums]), np.concatenate([old.by_visit, more.by_visit])
            self.kept[k] = more._replace(sums=sums, by_visit=by_visit)

    def _warnings(self) -> tuple[bool, tuple[str, ...]]:
        """Whether the run has settled, and what is amiss with it."""
        verdict, cap, notes = self.verdict, self.limit, []
        if verdict.drifting and not self.hopeless:
            notes.append(f"the run has not settled: {cap}, {verdict.drifting} is still drifting")
        elif self.warm_up < 0.999 * self.runs.scales.warm_up:
            needed = self.cap * _FIRST_ROUNDS * self.runs.scales.warm_up / self.horizon
            notes.append(f"the run has not settled: it stopped {cap}, and needs about {needed:.2g} to forget its start")
        settled = not notes
        if self.hopeless:
            return settled, tuple(notes)
        if self.precision is not None and verdict.precision == np.inf:
            notes.append(f"{cap}, too few jobs have been seen to estimate {verdict.widest}")
        elif self.precision is not None and verdict.precision > self.precision:
            reached = f"{100 * verdict.precision:.3g}%, not {100 * self.precision:.3g}%"
            notes.append(f"{cap}, {verdict.widest} is known to {reached}")
        if self.precision is not None and verdict.rare:
            named = ", ".join(verdict.rare[:5]) + ", ..." * (len(verdict.rare) > 5)
            notes.append(f"even at the cap of {self.cap:,} visits, too few jobs would be seen to estimate {named}")
        return settled, tuple(notes)

    def _result(self, network: Network) -> Simulation:
        runs, model = self.runs, self.runs.model
        duration, sums, histograms, _ = _joined(self.kept)
        values, widths = estimates(model, self.kept)
        settled, notes = self._warnings()
        run = Run(runs.seed, len(sums), runs.visits, self.warm_up, duration, self.verdict.precision, settled, notes)
        status = np.int8(Status.NOT_CONVERGED if notes else Status.OK)
        spreads = {"stations": histograms[:, : model.stations], "classes": by_class(model, histograms)}
        spreads["network"] = spreads["classes"].sum(1, keepdims=True)
        if histograms.shape[1] > len(model.servers):
            spreads[STAYS] = histograms[:, len(model.servers) :]
        fields: tuple[Any, ...] = (network.structure, "simulation", values, status, run, widths, spreads)
        flowing = ("throughput",) * model.congested + ("loss_probability",) * model.losing
        result = Simulation(*fields).including("wait", "sojourn", "sojourn_p95", *flowing)
        assert isinstance(result, Simulation)
        return result
