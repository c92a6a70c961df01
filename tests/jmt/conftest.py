"""Small JMT files, written from Python."""

from types import SimpleNamespace

import pytest


def scalar(name, value, tag="subParameter"):
    return f'<{tag} classPath="java.lang.Double" name="{name}"><value>{value}</value></{tag}>'


def part(kind, inside=""):
    return f'<subParameter classPath="jmt.engine.{kind}" name="{kind}">{inside}</subParameter>'


def law(kind, holder="ServiceTimeStrategy", **numbers):
    return part(holder, part(kind) + part(f"{kind}Par", "".join(scalar(k.rstrip("_"), v) for k, v in numbers.items())))


def listed(kind, entries, name=None):
    inside = "".join(f"<refClass>{job}</refClass>{entry}" for job, entry in entries.items())
    return f'<parameter classPath="jmt.engine.{kind}" name="{name or kind}">{inside}</parameter>'


def shares(**to):
    entries = (part("EmpiricalEntry", scalar("stationName", name) + scalar("probability", p)) for name, p in to.items())
    return part("EmpiricalStrategy", part("EmpiricalEntry", "".join(entries)))


def node(name, *sections):
    return f'<node name="{name}">' + "".join(f'<section className="{k}">{x}</section>' for k, x in sections) + "</node>"


def router(jobs, route):
    return "Router", listed("RoutingStrategy", dict.fromkeys(jobs, route or part("RandomStrategy")))


def source(gaps, route=None):
    return node("in", ("RandomSource", listed("ServiceStrategy", gaps)), ("ServiceTunnel", ""), router(gaps, route))


def station(name, times, *, kind="Server", servers=1, size=-1, rule="drop", put="TailStrategy", route=None, more=""):
    queue = scalar("size", size, "parameter") + more
    queue += listed("String", dict.fromkeys(times, scalar("dropStrategy", rule)), "dropStrategies")
    queue += listed("QueuePutStrategy", dict.fromkeys(times, part(put)))
    server = scalar("maxJobs", servers, "parameter") + listed("ServiceStrategy", times, "ServerStrategy")
    return node(name, ("Queue", queue), (kind, server), router(times, route))


@pytest.fixture
def jmt(tmp_path):
    def write(nodes, links, classes='<userClass name="A" type="open" referenceSource="in"/>', name="model.jsimg"):
        joins = "".join('<connection source="{}" target="{}"/>'.format(*link.split(">")) for link in links.split())
        sim = f"<sim>{classes}{''.join(nodes)}{node('out', ('JobSink', ''))}{joins}</sim>"
        text = f'<?xml version="1.0" encoding="ISO-8859-1"?><archive>{sim}</archive>'
        (tmp_path / name).write_bytes(text.encode("latin-1"))
        return tmp_path / name

    def exponential(rate):
        return law("Exponential", lambda_=rate)

    builders = (scalar, part, law, listed, shares, source, station, write, exponential)
    return SimpleNamespace(**{builder.__name__: builder for builder in builders})
