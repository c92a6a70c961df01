"""Spaces that are drawn or unranked, not listed: random and Sobol samples, and orders."""

import math
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from qnjax.errors import InputError
from qnjax.model import priorities
from qnjax.model.line import order_names
from qnjax.model.network import Network
from qnjax.sweeps.spaces.counters import MAX_RADIX
from qnjax.sweeps.spaces.decoders import ORDERS, Orders, Sampled
from qnjax.sweeps.spaces.sequences import sobol_words
from qnjax.sweeps.spaces.space import MAX_DESIGNS, Space, as_column, space_of

_MAX_LEVELS = 2**19


def _check_sample(samples: int, seed: int) -> None:
    for name, value, low, high in (("samples", samples, 1, MAX_RADIX), ("seed", seed, 0, 2**63)):
        if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not low <= value <= high:
            raise InputError(f"should be a whole number from {low} to {high:,}, not {value!r}", name)


def _key(seed: int, paths: Iterable[str]) -> np.ndarray:
    """A random key. The paths enter it, so that samples of different paths are independent under one seed."""
    return np.random.SeedSequence([seed, *"\n".join(paths).encode()]).generate_state(2)


def _box(bounds: Mapping[str, Any]) -> tuple[np.ndarray, ...]:
    """The lows, widths and levels of `Sampled`."""
    if not isinstance(bounds, Mapping) or not bounds:
        raise InputError("a sample needs a mapping from at least one path to its (low, high)")
    rows = []
    for path, span in bounds.items():
        if isinstance(span, range) and 0 < len(span) <= _MAX_LEVELS:
            rows.append((span.start, span.step, len(span)))
            continue
        ends = np.zeros(0) if path in ORDERS or isinstance(span, range) else as_column(str(path), span)
        if len(ends) != 2 or not (np.isfinite(ends).all() and ends[0] <= ends[1]):
            raise InputError(f"should be (low, high), or a range of up to {_MAX_LEVELS:,} whole numbers", path)
        rows.append((ends[0], ends[1] - ends[0], 0))
    low, width, levels = np.array(rows, float).T[:, :, None]
    return low, width, levels.astype(np.uint32)


def random(bounds: Mapping[str, Any], samples: int, *, seed: int = 0) -> Space:
    """Designs drawn independently and uniformly.

    Args:
        bounds: For each parameter path a (low, high), or a `range` of whole numbers.
        samples: How many designs.
        seed: The same seed gives the same designs.

    Returns:
        The space of designs.

    Raises:
        InputError: If a bound, the count or the seed is wrong.

    Examples:
        >>> qnjax.random({"load": (0.5, 0.9), "stations.saw.servers": range(1, 4)}, 1000)
        <Space of 1,000 designs over load, stations.saw.servers>
    """
    _check_sample(samples, seed)
    low, width, levels = _box(bounds)
    return space_of(Sampled(tuple(bounds), int(samples), low, width, levels, _key(seed, bounds)))


def sobol(bounds: Mapping[str, Any], samples: int, *, seed: int = 0) -> Space:
    """Designs from a scrambled Sobol sequence: more even than `random`, and most so if `samples` is a power of 2.

    Args:
        bounds: For each parameter path a (low, high), or a `range` of whole numbers.
        samples: How many designs.
        seed: The same seed gives the same designs.

    Returns:
        The space of designs.

    Raises:
        InputError: If a bound, the count or the seed is wrong.

    Examples:
        >>> int((qnjax.sobol({"load": (0.5, 0.9)}, 64).to_frame()["load"] < 0.7).sum())
        32
    """
    _check_sample(samples, seed)
    low, width, levels = _box(bounds)
    points = sobol_words(range(len(bounds)), int(samples), int(seed))
    return space_of(Sampled(tuple(bounds), int(samples), low, width, levels, *points))


def orders(network: Network, samples: int | None = None, *, seed: int = 0) -> Space:
    """Orders of the stations of a line.

    Args:
        network: A line: every job passes the same stations, once each.
        samples: Draw so many orders at random, with replacement. By default, every order is listed.
        seed: The same seed gives the same sample.

    Returns:
        A space over the path `order`.

    Raises:
        InputError: If the network is no line, or it has too many orders to list.

    Examples:
        >>> qnjax.orders(qnjax.line([0.6, 0.8, 0.7]))
        <Space of 6 designs over order>
    """
    network.require_line()
    return _orders("order", order_names(network.structure), samples, seed)


def priority_orders(network: Network, samples: int | None = None, *, seed: int = 0) -> Space:
    """Orders of priority of the classes. Each lists all the classes, highest priority first.

    A step that has a priority of its own keeps it; the classes get those from 0 upwards.

    Args:
        network: The model.
        samples: Draw so many orders at random, with replacement. By default, every order is listed.
        seed: The same seed gives the same sample.

    Returns:
        A space over the path `priority_order`.

    Raises:
        InputError: If there are too many orders to list.

    Examples:
        >>> job = {"arrival": {"rate": 0.3}, "route": ["saw"]}
        >>> shop = qnjax.from_dict({"stations": {"saw": {"service": {"mean": 1}}}, "classes": {"a": job, "b": job}})
        >>> qnjax.priority_orders(shop).to_frame()["priority_order"].tolist()
        [('a', 'b'), ('b', 'a')]
    """
    return _orders(priorities.ORDER, network.classes, samples, seed)


def _orders(path: str, names: tuple[str, ...], samples: int | None, seed: int) -> Space:
    if samples is not None:
        _check_sample(samples, seed)
        return space_of(Orders(names, int(samples), _key(seed, [path]), (path,)))
    if math.factorial(len(names)) > MAX_DESIGNS:
        what = "stations" if path == "order" else "classes"
        raise InputError(f"{len(names)} {what} have too many orders to list; ask for a number of samples", path)
    return space_of(Orders(names, math.factorial(len(names)), paths=(path,)))
