"""The simulation models of JSIMgraph and JSIMwiz.

A router stays as a station that takes no time. So does a source or a sink, where a class could not be written without
it: to split a stream that is not Poisson, or to take its turn in a round robin.
"""

from typing import Any
from xml.etree.ElementTree import Element

from qnjax.errors import InputError
from qnjax.files.jmt.elements import Findings, attribute, kind, label_entries, names, number
from qnjax.files.jmt.nodes import Node

_KNOWN = ("userClass", "node", "connection", "measure", "preload")


def document(sim: Element, findings: Findings) -> dict[str, Any]:
    """The model in a `sim` element."""
    jobs = names(sim.iterfind("userClass"))
    for element in sim.iterfind("node"):
        for parameter in element.iterfind("section/parameter"):
            if kind(parameter) == "ServiceStrategy" and label_entries(parameter, jobs) > 1:
                findings.need("several types of server", attribute(element, "name"))
    graph = _Graph(sim, findings)
    for element in sim:
        if element.tag not in _KNOWN:
            what = "a finite capacity region" if element.tag == "blockingRegion" else f"<{element.tag}>"
            findings.need(what, element.get("name", "the top of the model"))
    if not all(node.is_understood for node in graph.nodes.values()):
        findings.refuse()
    classes = {attribute(job, "name"): graph.job(job) for job in sim.findall("userClass")}
    ranked = len({job.get("priority", 0) for job in classes.values()}) > 1
    stations = {}
    for name, node in graph.nodes.items():
        visitors = {job: table for job, table in classes.items() if name in table["service"]}
        if visitors or node.has_servers:
            stations[name] = node.station(list(visitors), ranked)
            _check_limits(name, stations[name], visitors, findings)
    for job in classes.values():
        if not ranked:
            job.pop("priority", None)
    return {"stations": stations, "classes": classes}


def _check_limits(name: str, station: dict[str, Any], visitors: dict[str, Any], findings: Findings) -> None:
    """Find the limits that mean one thing in JMT and another here."""
    for job in visitors.values():
        if station.get("when_full") == "block" and name in job.get("arrivals", ()):
            findings.need("a source that is blocked", name)
        if "population" in job and (station.get("when_full") == "drop" or "patience" in station):
            findings.need("the loss of jobs from a closed class", name)


class _Graph:
    def __init__(self, sim: Element, findings: Findings) -> None:
        self.findings = findings
        elements = sim.findall("node")
        self.nodes = {name: Node(element, findings) for name, element in zip(names(elements), elements, strict=True)}
        self.targets: dict[str, list[str]] = {name: [] for name in self.nodes}
        for link in sim.findall("connection"):
            source, target = (self.known(attribute(link, end), "connection") for end in ("source", "target"))
            self.targets[source].append(target)

    def known(self, name: str, place: str) -> str:
        if name not in self.nodes:
            raise InputError(f"there is no node {name!r}", place)
        return name

    def job(self, element: Element) -> dict[str, Any]:
        """A class, with only the stations that it can reach."""
        name, closed = attribute(element, "name"), element.get("type") == "closed"
        place = f"class {name}"
        if number(element.get("softDeadline", "0"), place):
            self.findings.need("soft deadlines", place)
        job: dict[str, Any] = {"priority": round(number(element.get("priority", "0"), place))}
        if closed:
            job["population"] = number(element.get("customers"), f"{place}, customers")
            job["start"] = self.known(attribute(element, "referenceSource", place), place)
        else:
            job["arrivals"] = self.arrivals(name)
        routing, service, dispatch = {}, {}, dict[str, str]()
        ahead = [job["start"]] if closed else list(job["arrivals"])
        while ahead:
            if (at := ahead.pop(0)) in service:
                continue
            service[at] = self.nodes[at].service(name)
            if self.nodes[at].is_sink:
                continue
            row, in_turn = self.moves(at, name, closed)
            if row := {to: share for to, share in row.items() if in_turn or not self.nodes[to].is_sink}:
                routing[at] = row
            dispatch |= {at: "round-robin"} if in_turn else {}
            ahead += row
        return job | {"service": service} | {k: v for k, v in (("routing", routing), ("dispatch", dispatch)) if v}

    def moves(self, at: str, job: str, closed: bool) -> tuple[dict[str, float], bool]:
        """JMT never sends a job of a closed class to a sink."""
        targets = [to for to in self.targets[at] if not (closed and self.nodes[to].is_sink)]
        if not targets:
            raise InputError(f"jobs of the class {job!r} come here, and have no way on", at)
        return self.nodes[at].moves(job, self.targets[at], targets)

    def arrivals(self, job: str) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for name, node in self.nodes.items():
            if (gap := node.arrival(job)) is None:
                continue
            row, in_turn = self.moves(name, job, False)
            for to in row:
                if self.nodes[to].whole("size", -1) >= 0:
                    limited = self.nodes[to].station([job], False)
                    _check_limits(to, limited, {job: {"arrivals": row}}, self.findings)
            splits = len(row) == 1 or (gap.keys() == {"rate", "scv"} and not in_turn)  # only Poisson is given by rate
            if splits and not any(to in found or self.nodes[to].is_sink for to in row):
                found |= {to: gap | ({"rate": gap["rate"] * p} if p < 1 else {}) for to, p in row.items()}
            else:
                found[name] = gap
        if not found:
            raise InputError("this open class arrives at no source", f"class {job}")
        return found
