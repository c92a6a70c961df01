"""A node of a JSIM model: what it is, and the station that it stands for."""

from collections.abc import Iterator, Sequence
from typing import Any
from xml.etree.ElementTree import Element

from qnjax.errors import InputError
from qnjax.files.jmt.elements import Findings, attribute, by_class, kind, number, of_class, text, values
from qnjax.files.jmt.laws import INSTANT, Time, time_of

_SERVERS = ("Server", "PSServer", "PreemptiveServer")
_SECTIONS = (*_SERVERS, "Delay", "ServiceTunnel", "LogTunnel", "Queue", "Router", "RandomSource", "JobSink")
_LACKED = {
    **dict.fromkeys(("Fork", "Join"), "fork-join"),
    **dict.fromkeys(("Storage", "Linkage", "Enabling", "Timing", "Firing"), "Petri net places and transitions"),
    "ClassSwitch": "class switching",
    "PollingServer": "polling",
}
_DISCIPLINES = {
    "TailStrategy": "fifo",
    "TailStrategyPriority": "priority",
    "FCFSPRStrategy": "fifo",
    "FCFSPRStrategyPriority": "preemptive",
}
_RULES = {"drop": "drop", "BAS blocking": "block"}

# Settings that change nothing while all their values are among these.
_DEFAULTS = {
    "numberOfVisits": ("1",),
    "maxRunning": ("-1",),
    "PSPriorityUsed": ("false",),
    "classParallelism": ("1",),
    "serverCompatibilities": ("true",),
}
_READ = ("size", "dropStrategies", "maxJobs")
_IDLE = ("serverNames", "schedulingPolicy", "retrialDistributions")  # they matter only with what is refused
_READ_KINDS = ("ServiceStrategy", "RoutingStrategy", "QueuePutStrategy", "Impatience", "FCFSstrategy")


class Node:
    """Its parameters are found by name, or by Java class where the name differs between versions."""

    def __init__(self, element: Element, findings: Findings) -> None:
        self.name, self.findings = attribute(element, "name"), findings
        self.sections = {kind(section): section for section in element.findall("section")}
        self.parameters = [p for name, s in self.sections.items() if name != "LogTunnel" for p in _parameters(s)]
        for name in self.sections.keys() - _SECTIONS:
            findings.need(_LACKED.get(name, f"the section {name}"), self.name)
        self.is_understood = self.sections.keys() <= set(_SECTIONS)
        if self.is_understood:
            for parameter in self.parameters:
                self._check(parameter)
        for extra in element:
            if extra.tag != "section" and any((x.text or "").strip() not in ("", "0", "0.0") for x in extra.iter()):
                findings.need(f"the setting {extra.tag}", self.name)

    def _check(self, parameter: Element) -> None:
        name, given = parameter.get("name", ""), values(parameter)
        if name in _DEFAULTS:
            if not set(given) <= set(_DEFAULTS[name]):
                self.findings.need(f"{name} other than {_DEFAULTS[name][0]}", self.name)
        elif name == "serviceWeights" or kind(parameter) == "PSStrategy":
            if len(set(given)) > 1 or any(kind(entry) != "EPSStrategy" for entry in _strategies(parameter)):
                self.findings.need("processor sharing with weights (DPS, GPS)", self.name)
        elif name == "serversPerServerType":
            if len(given) > 1:
                self.findings.need("several types of server", self.name)
        elif name not in (*_READ, *_IDLE) and kind(parameter) not in (*_READ_KINDS, "NoVacationStrategy"):
            self.findings.need(f"the setting {name or kind(parameter)}", self.name)
        elif kind(parameter) == "ServiceStrategy" and name not in ("ServiceStrategy", "ServerStrategy", *_IDLE):
            self.findings.need(f"the setting {name}", self.name)

    def find(self, key: str) -> Element | None:
        named = (p for p in self.parameters if key in (p.get("name"), kind(p)) and p.get("name") not in _IDLE)
        return next(named, None)

    def whole(self, key: str, absent: int) -> int:
        found = self.find(key)
        return absent if found is None else round(number(text(found), f"{self.name}, {key}"))

    @property
    def is_source(self) -> bool:
        return "RandomSource" in self.sections

    @property
    def is_sink(self) -> bool:
        return "JobSink" in self.sections

    @property
    def has_servers(self) -> bool:
        return not self.sections.keys().isdisjoint(_SERVERS)

    def arrival(self, job: str) -> Time | None:
        """The time between this source's arrivals of a class, if it has any."""
        entry = by_class(self.find("ServiceStrategy")).get(job) if self.is_source else None
        if entry is None or text(entry) == "null" or kind(entry) == "DisabledServiceTimeStrategy":
            return None
        return time_of(entry, f"{self.name}, class {job}", self.findings)

    def service(self, job: str) -> Time:
        """Routers, loggers, sources and sinks take no time."""
        if not (self.has_servers or "Delay" in self.sections):
            return INSTANT
        entry = of_class(self.find("ServiceStrategy"), job, "service", self.name)
        return time_of(entry, f"{self.name}, class {job}", self.findings)

    def station(self, jobs: Sequence[str], ranked: bool) -> dict[str, Any]:
        """The station as these classes meet it. They are `ranked` if their priorities differ."""
        station: dict[str, Any] = {"servers": self.whole("maxJobs", 1) if self.has_servers else "inf"}
        if self.has_servers and (discipline := self._discipline(jobs)) not in ("priority", "fifo" * (not ranked)):
            station["discipline"] = discipline
        if (size := self.whole("size", -1)) >= 0:
            rules = [text(entry) for job, entry in by_class(self.find("dropStrategies")).items() if job in jobs]
            rule = self._agreed(rules, "drop", "a drop rule for each class")
            if rule not in _RULES:
                self.findings.need(f"the drop rule {rule!r}", self.name)
            station |= {"capacity": size, "when_full": _RULES.get(rule, "drop")}
        if patience := self._agreed([self._patience(job) for job in jobs], None, "a patience for each class"):
            station["patience"] = patience
            if station.get("discipline") in ("sharing", "preemptive"):  # here, a job that has begun never gives up
                self.findings.need("reneging after service has begun (processor sharing, preemption)", self.name)
        return station

    def _discipline(self, jobs: Sequence[str]) -> str:
        if "PSServer" in self.sections:
            return "sharing"
        names = [kind(entry) for job, entry in by_class(self.find("QueuePutStrategy")).items() if job in jobs]
        name = self._agreed(names, "TailStrategy", "a queue discipline for each class")
        if name not in _DISCIPLINES:
            usual = "LCFS" if name.startswith("Head") else name.replace("Strategy", " ").strip()
            self.findings.need(f"the queue discipline {usual}", self.name)
        return _DISCIPLINES.get(name, "fifo")

    def _patience(self, job: str) -> Time | None:
        entry = by_class(self.find("Impatience")).get(job)
        if entry is None or text(entry) == "null":
            return None
        if kind(entry) != "Reneging":
            self.findings.need(kind(entry).lower(), self.name)
            return None
        return time_of(entry, f"{self.name}, patience of class {job}", self.findings)

    def _agreed(self, choices: list[Any], absent: Any, otherwise: str) -> Any:
        """The one choice that all classes make."""
        if any(choice != choices[0] for choice in choices):
            self.findings.need(otherwise, self.name)
        return choices[0] if choices else absent

    def moves(self, job: str, connected: Sequence[str], targets: Sequence[str]) -> tuple[dict[str, float], bool]:
        """The share of a class that goes to each of the `connected` nodes that are `targets`, and whether in turn."""
        if (own := by_class(self.find("RoutingStrategy")).get(job)) is not None and "ClassSwitch" in kind(own):
            self.findings.need("class switching", self.name)
        if len(targets) < 2:
            return dict.fromkeys(targets, 1.0), False
        entry = of_class(self.find("RoutingStrategy"), job, "routing", self.name)
        shares = dict.fromkeys(targets, 1.0)
        if kind(entry) == "EmpiricalStrategy":
            listed = self._listed(entry, connected)
            shares = {to: listed.get(to, 0.0) for to in targets}
            if not (total := sum(shares.values())):
                raise InputError(f"the routing probabilities of the class {job!r} are all 0", self.name)
            if abs(total - 1) > 1e-6:
                self.findings.doubt(f"{self.name}: the routing of {job} sums to {total:g}, and is scaled to 1")
        elif kind(entry) not in ("RandomStrategy", "RoundRobinStrategy"):
            self.findings.need(f"the routing {entry.get('name') or kind(entry)!r}", self.name)
        total = sum(shares.values())
        return {to: share / total for to, share in shares.items() if share}, kind(entry) == "RoundRobinStrategy"

    def _listed(self, strategy: Element, connected: Sequence[str]) -> dict[str, float]:
        """The probabilities by station. One for a station that was renamed goes to the only connection left over."""
        listed = {}
        for entry in strategy.iterfind(".//subParameter[@name='stationName']/.."):
            given = {part.get("name"): text(part) for part in entry}
            listed[given["stationName"]] = number(given.get("probability"), self.name)
        if min(listed.values(), default=0) < 0:
            raise InputError("a routing probability is below 0", self.name)
        if strays := [to for to, share in listed.items() if share and to not in connected]:
            stray = f"the routing names {strays[0]!r}, to which no connection leads"
            if len(strays) > 1 or len(left := [to for to in connected if to not in listed]) != 1:
                raise InputError(stray, self.name)
            self.findings.doubt(f"{self.name}: {stray}; it is taken for {left[0]!r}, the only one that is not named")
            listed[left[0]] = listed[strays[0]]
        return listed


def _parameters(section: Element) -> Iterator[Element]:
    for parameter in section:
        yield from parameter if parameter.get("name") == "advancedFeatures" else (parameter,)


def _strategies(parameter: Element) -> list[Element]:
    return list(by_class(parameter).values()) if kind(parameter) == "PSStrategy" else []
