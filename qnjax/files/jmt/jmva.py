"""The product-form models of JMVA. They have visits and mean times, and neither routing nor disciplines."""

from typing import Any
from xml.etree.ElementTree import Element

from qnjax.errors import InputError
from qnjax.files.jmt.elements import Findings, attribute, names, number


def document(model: Element, findings: Findings) -> dict[str, Any]:
    """A network with the same product form.

    Each class passes the stations in their order, and skips or repeats a step so as to make the given number of visits.
    Times are exponential. A station whose times differ between classes shares its servers, as product form requires.
    """
    jobs, elements = model.findall("parameters/classes/*"), model.findall("parameters/stations/*")
    classes = {name: _job(job, findings) for name, job in zip(names(jobs), jobs, strict=True)}
    stations: dict[str, Any] = {}
    reference = {
        attribute(x, "name"): attribute(x, "refStation") for x in model.iterfind("parameters/ReferenceStation/Class")
    }
    for name, element in zip(names(elements), elements, strict=True):
        if element.tag not in ("listation", "delaystation"):
            findings.need("load-dependent service" if element.tag == "ldstation" else f"<{element.tag}>", name)
            continue
        times, visits = (_by_class(element, f"{tag}s/{tag}", name) for tag in ("servicetime", "visit"))
        means = set()
        for job, table in classes.items():
            if job not in times or job not in visits:
                raise InputError(f"no service time or no visits are given for the class {job!r}", name)
            if "population" in table and reference.get(job) == name and visits[job] != 1:
                findings.doubt(
                    f"class {job}: its throughput and sojourn are those of a cycle with {visits[job]:g} visits to its "
                    f"reference station {name!r}, and not those of one visit"
                )
            if visits[job] and times[job]:
                table["route"].append(_step(name, times[job], visits[job], len(table["route"])))
                means.add(times[job])
        queues = element.tag == "listation"
        stations[name] = {"servers": number(element.get("servers", "1"), name) if queues else "inf"}
        stations[name] |= {"discipline": "sharing"} if queues and len(means) > 1 else {}
    return {"stations": stations, "classes": classes}


def _job(element: Element, findings: Findings) -> dict[str, Any]:
    place = f"class {element.get('name')}"
    if number(element.get("priority", "0"), place):
        findings.need("priorities in JMVA", place)
    if element.tag == "closedclass":
        return {"population": number(element.get("population"), place), "route": []}
    return {"arrival": {"rate": number(element.get("rate"), place)}, "route": []}


def _by_class(station: Element, path: str, place: str) -> dict[str, float]:
    return {attribute(x, "customerclass", place): number(x.text, place) for x in station.iterfind(path)}


def _step(station: str, mean: float, visits: float, position: int) -> dict[str, Any]:
    step: dict[str, Any] = {"station": station, "service": {"mean": mean}}
    if visits > 1:
        return step | {"rework": {"to": position, "probability": 1 - 1 / visits}}
    return step | {"probability": visits} if visits < 1 else step
