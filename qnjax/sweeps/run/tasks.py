"""The unit of work that a thread or a worker of a cluster takes."""

from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from qnjax.sweeps.job import Job
from qnjax.sweeps.run.devices import Chunk

T = TypeVar("T")

Task = tuple[range, Callable[[Job, Iterator[Chunk]], T]]
"""Some designs, and what to make of their results. It can be pickled."""


def fetch(job: Job, chunks: Iterator[Chunk]) -> list[tuple[range, np.ndarray, np.ndarray]]:
    """The rows, metrics and status codes of each chunk, on the host."""
    return [(rows, np.asarray(m)[:, : len(rows)], np.asarray(status)[: len(rows)]) for rows, m, status in chunks]
