"""A trace, replayed once into pools of every size at every load.

A spectrum holds only the variance of a stream. It cannot tell how high a busy spell rises above a pool's capacity, nor
how long it stays there. A table of replays can.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from qnjax.model.structure import Trace

SERVICE_SCVS = np.array([0.0, 1.0, 4.0])
SERVERS = 2 ** np.arange(11)
LOADS = np.array([0.02, *np.arange(1, 20) / 20, 0.975])

_JOBS = 2**15, 2**18  # a short trace goes round until so many have been served: by a pool, and by one server
_SLOW = (1 - 0.6**0.5) / 2  # the chance of the slow phase of the standard law with an SCV of 4


@functools.lru_cache(maxsize=16)
def replays(trace: Trace) -> np.ndarray:
    """[3, service SCVs, servers, loads]: the probability of a wait, its mean and its mean square, in mean gaps."""
    gaps, random = np.append(trace.gaps, 1.0), np.random.default_rng(0)
    pooled, alone = (-(-jobs // len(gaps)) * len(gaps) for jobs in _JOBS)
    exponential, slow = -np.log1p(-_stratified(alone, len(gaps), random)), _stratified(alone, len(gaps), random) < _SLOW
    laws = np.ones(alone), exponential, exponential / np.where(slow, _SLOW, 1 - _SLOW)
    table = np.zeros((3, len(laws), len(SERVERS), len(LOADS)))
    for c, law in enumerate(laws):
        for k, servers in enumerate(SERVERS):
            services = law[: alone if servers == 1 else pooled]
            services = services / services.mean()
            for j, load in enumerate(LOADS):
                table[:, c, k, j] = _compiled()(gaps, services, load * servers, servers)
    return table


def _stratified(count: int, jobs: int, random: np.random.Generator) -> np.ndarray:
    """Uniform numbers that are independent within a round. Over the rounds, each job's are spread evenly."""
    return (random.random(jobs) + np.arange(count // jobs)[:, None] * (5**0.5 - 1) / 2).ravel() % 1


@functools.cache
def _compiled() -> Callable[..., Any]:
    import numba

    try:
        return numba.njit(_replay, cache=True, nogil=True)
    except RuntimeError:  # no folder can be written
        return numba.njit(_replay, nogil=True)


def _replay(gaps: np.ndarray, services: np.ndarray, scale: float, servers: int) -> tuple[float, float, float]:
    """First come, first served, in a circle. The times at which the servers fall free are a heap.

    The count begins with the job that finds the least work waiting, so that a short warm-up is enough.
    """
    free, count = np.zeros(2 * servers + 1), len(gaps)
    free[servers:] = np.inf
    lead, least, work, turn = min(count, max(count // 10, 2**13)), 0.0, 0.0, 0
    for job in range(count):
        work += scale / servers - gaps[job]
        if work < least:
            least, turn = work, job + 1
    turn = (turn - lead) % count
    now = waited = total = squares = 0.0
    for job in range(-lead, len(services)):
        wait = max(free[0] - now, 0.0)
        done, place = now + wait + scale * services[job], 0
        while place < servers // 2:
            child = 2 * place + 1 + (free[2 * place + 2] < free[2 * place + 1])
            if free[child] >= done:
                break
            free[place], place = free[child], child
        free[place] = done
        if job >= 0:
            waited, total, squares = waited + (wait > 1e-6), total + wait, squares + wait * wait
        now, turn = now + gaps[turn], turn + 1 if turn + 1 < count else 0
    return waited / len(services), total / len(services), squares / len(services)
