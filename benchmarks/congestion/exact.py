"""Exact answers in NumPy, from chains and from product forms."""

import itertools

import numpy as np
from scipy.special import logsumexp


def birth_and_death(rate, servers, capacity, patience=np.inf):
    """M/M/m/K+M with a mean service of 1: the share lost, the mean wait of the served, and the mean queue."""
    waiting = np.maximum(np.arange(capacity + 1) - servers, 0)
    leaving = np.minimum(np.arange(capacity + 1), servers) + waiting / patience
    logs = np.append(0, np.cumsum(np.log(rate / leaving[1:])))
    chance = np.exp(logs - logsumexp(logs))
    # One who finds k waiting moves up k + 1 times. Each time, it may be the one who gives up.
    moves = servers + np.arange(1, capacity - servers + 1) / patience
    served = chance[servers:-1] * servers / moves
    kept = chance[:servers].sum() + served.sum()
    return 1 - kept, served @ np.cumsum(1 / moves) / kept, chance @ waiting


def one_class(demand, servers, population):
    """The throughput of a product-form network, by Buzen's convolution."""
    n = np.arange(population + 1)
    lag, logs = n[:, None] - n, np.where(n == 0, 0.0, -np.inf)
    for time, m in zip(demand, servers, strict=True):
        own = np.append(0, np.cumsum(np.log(time / np.minimum(n[1:], m))))
        logs = logsumexp(np.where(lag >= 0, own[lag] + logs, -np.inf), axis=1)
    return np.exp(logs[-2] - logs[-1])


def mean_value_analysis(demand, think, population):
    """The throughputs of classes at single servers, with `demand` as [classes, stations] (Reiser and Lavenberg)."""
    states = np.array(list(itertools.product(*(range(n + 1) for n in population))))
    strides = np.cumprod([1, *(np.array(population[:0:-1]) + 1)])[::-1]
    queue, level = np.zeros((len(states), demand.shape[1])), states.sum(1)
    for rows in np.split(np.argsort(level, kind="stable"), np.cumsum(np.bincount(level)))[1:-1]:
        stay = demand * (1 + queue[rows[:, None] - strides])
        rate = states[rows] / (stay.sum(2) + think)
        queue[rows] = (rate[:, :, None] * stay).sum(1)
    return rate[0]
