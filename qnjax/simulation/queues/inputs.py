"""From a model to the tables of an empty network."""

from typing import Any

import numpy as np

from qnjax.model.parameters import TURN_SLACK
from qnjax.simulation.flat_model import FlatModel
from qnjax.simulation.queues.records import TABLES
from qnjax.simulation.randomness import move_table, outage_times, salts
from qnjax.simulation.sampling import Time, tabulate

Tables = dict[str, np.ndarray]

UNLIMITED = 2**62


def table(name: str, size: int, **columns: Any) -> np.ndarray:
    """One of the `TABLES`. Columns that are not given are 0."""
    memory = np.zeros(size * TABLES[name].itemsize + 64, np.uint8)
    rows = memory[-memory.ctypes.data % 64 :][: len(memory) - 64].view(TABLES[name])  # from the start of a cache line
    for column, values in columns.items():
        rows[column] = values
    return rows


def model_tables(model: FlatModel, unit: np.ndarray) -> Tables:
    """All the tables that do not depend on the replication. `unit` is a typical time for each node."""
    structure, times = model.network.structure, [*model.services, *model.gaps]
    floor, limits = structure.floor, structure.limits

    def added(prefix: str, laws: tuple[Any, ...]) -> np.ndarray:
        """The rows of the times of a kind, and then -1."""
        first = len(times)
        times.extend(map(Time, model.numbers(f"{prefix}_mean").tolist(), model.numbers(f"{prefix}_scv").tolist(), laws))
        return np.append(np.arange(first, len(times)), -1)

    nodes = _nodes(model, unit)
    nodes["outages"], nodes["setup_chance"] = outage_times(model, times)
    nodes["patience"][limits.impatient] = added("patience", limits.patience_laws)[:-1]
    first, last, threshold = move_table(model)
    visits = table("visits", len(first), node=model.node, first_move=first, last_move=last, salt=salts(model))
    steps = visits[: len(model.services)]
    steps["in_turn"], steps["tally"] = floor.in_turn, model.visit_tally
    steps["delay"] = added("delay", floor.delay_laws)[floor.delay]
    steps["least"], steps["most"] = model.batches
    steps["part"], routes = 1 / steps["most"], model.routes
    share = np.where((routes.target < 0) & (routes.probability <= TURN_SLACK), 0.0, routes.probability)
    share /= np.bincount(routes.source, share)[routes.source]
    moves = table("moves", len(share), target=routes.target, loops=model.loops, threshold=threshold, share=share)
    moves["node"] = model.node[routes.target]
    plans = _plans(model, nodes, added("stop", floor.stop_laws)[:-1])
    found = {"nodes": nodes, "visits": visits, "moves": moves, "plans": plans, "servers": _servers(model, nodes)}
    found["knots"] = np.stack(model.cycle, 1) if model.cycle else np.zeros((0, 2))
    return found | _lines(model, nodes, steps) | _times(times)


def _nodes(model: FlatModel, unit: np.ndarray) -> np.ndarray:
    structure, none = model.network.structure, ("idle_head", "blocked_head", "patience", "heap")
    floor, limits = structure.floor, structure.limits
    nodes = table("nodes", len(unit), unit=unit.view(np.int64), capacity=UNLIMITED, **dict.fromkeys(none, -1))
    at, streams, servers = nodes[: model.stations], nodes[model.stations :], model.servers[: model.stations]
    at["servers"], at["first_server"] = servers, np.cumsum(servers) - servers
    at["sharing"] = (floor.discipline == "sharing") & (servers > 0)
    at["preemptive"] = (floor.discipline == "preemptive") & (servers > 0)
    at["free"] = np.where((servers == 0) | (at["sharing"] > 0), UNLIMITED, servers)
    at["batching"][structure.visits.station[model.batches[1] > 1]] = 1
    at["capacity"][limits.limited] = np.minimum(model.numbers("capacity"), UNLIMITED)
    at["blocks"], at["by_clock"] = limits.blocks, floor.by_clock
    at["folds_failures"][structure.breaking] = ~model.struck[structure.breaking]
    streams["closed"], streams["group"] = model.populations > 0, model.groups
    streams["visit"] = len(model.services) + np.arange(len(streams))
    return nodes


def _servers(model: FlatModel, nodes: np.ndarray) -> np.ndarray:
    """The servers, each station's listed as idle."""
    at = nodes[: model.stations]
    station = np.repeat(np.arange(model.stations), at["servers"])
    idle, following = at["sharing"][station] == 0, np.arange(1, len(station) + 1)
    listing = (at["servers"] > 0) & (at["sharing"] == 0)
    at["idle_head"], at["idle_tail"] = np.where(listing, at["first_server"], -1), at["first_server"] + at["servers"] - 1
    following[at["idle_tail"][listing]] = -1
    return table("servers", len(station), node=station, job=-1, idle=idle, listed=idle, next=following)


def _plans(model: FlatModel, nodes: np.ndarray, times: np.ndarray) -> np.ndarray:
    floor = model.network.structure.floor
    station, servers = floor.stop_station, model.servers[floor.stop_station]
    nodes["first_plan"], nodes["last_plan"] = (
        np.searchsorted(station, np.arange(len(nodes)), side) for side in ("left", "right")
    )
    columns = {"node": station, "by_jobs": floor.stop_by_jobs, "time": times, "period": model.numbers("stop_period")}
    return table("plans", len(station), first_duty=np.cumsum(servers) - servers, **columns)


def _lines(model: FlatModel, nodes: np.ndarray, steps: np.ndarray) -> Tables:
    """The families and their lines. Each visit has a line to join, and one to return to when interrupted."""
    floor, station = model.network.structure.floor, np.tile(steps["node"], 2)
    kin = np.append(np.where(nodes["batching"][steps["node"]], floor.family, -1), np.full(len(steps), -1))
    families, family = np.unique(np.stack([station, kin], 1), axis=0, return_inverse=True)
    lines, line = np.unique(np.stack([family.ravel(), -np.tile(floor.priority, 2)], 1), axis=0, return_inverse=True)
    steps["line"], steps["resume_line"] = line.reshape(2, -1)
    least = np.full(len(families), UNLIMITED)
    np.minimum.at(least, family.ravel(), np.append(steps["least"], np.ones(len(steps), int)))
    first, last = (np.searchsorted(lines[:, 0], np.arange(len(families)), side) for side in ("left", "right"))
    nodes["first_family"], nodes["last_family"] = (
        np.searchsorted(families[:, 0], np.arange(len(nodes)), side) for side in ("left", "right")
    )
    return {
        "lines": table("lines", len(lines), head=-1, tail=-1, priority=-lines[:, 1], family=lines[:, 0]),
        "families": table("families", len(families), first_line=first, last_line=last, least=least),
    }


def _times(times: list[Time]) -> Tables:
    found = tabulate(times, 1, 1)
    columns = {name: getattr(found, name)[: len(times)] for name in TABLES["times"].names or () if name != "constant"}
    columns["start"] = np.where(columns["listed"] > 0, columns["start"], columns["start"] // 4)
    constant = [time.scv == 0 and time.law.samples is None for time in times]
    return {
        "times": table("times", len(times), constant=constant, **columns),
        "cubics": np.asarray(found.cubics),
        "samples": np.zeros(0) if found.samples is None else np.asarray(found.samples),
    }
