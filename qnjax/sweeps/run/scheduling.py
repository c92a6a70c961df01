"""Handing out spans of designs to threads or to a cluster, and taking the answers back in order."""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any, TypeVar

from qnjax.progress import progress_line
from qnjax.sweeps.job import Job
from qnjax.sweeps.run.devices import Chunk, Devices, Runner
from qnjax.sweeps.run.tasks import Task
from qnjax.threads import map_in_threads

T = TypeVar("T")

Progress = bool | Callable[[int, int], None]
"""Whether to show progress, or a function of (designs done, designs in all)."""

_WANTED_SPANS = 64
_MOST_CHUNKS = 32
_MOST_BYTES = 2**25


@contextmanager
def reporting(total: int, progress: Progress) -> Iterator[Callable[[int], None]]:
    """Yield a function that any thread may call with a number of designs that are done."""
    lock, done = threading.Lock(), 0
    with progress_line(total, "designs", not callable(progress) and bool(progress)) as advance:

        def tick(count: int) -> None:
            nonlocal done
            with lock:
                done += count
                advance(count)
                if callable(progress):
                    progress(done, total)

        yield tick


class Workers:
    """Where a job runs: in threads of this process, or on the Dask cluster of `client`."""

    def __init__(self, job: Job, devices: Devices = None, client: Any = None, progress: Progress = True) -> None:
        self.job, self.devices, self.client, self.progress = job, devices, client, progress
        # Tracing the job here finds its mistakes before any work is sent out.
        self.runner = Runner(job, devices if client is None else None)
        most = min(job.space.size // _WANTED_SPANS, _MOST_BYTES // (8 * len(job.metrics) + 8))
        steps = min(max(most // self.runner.step, 1), _MOST_CHUNKS)
        self.span = self.runner.step << (steps.bit_length() - 1)

    def spans(self) -> Iterator[range]:
        size = self.job.space.size
        return (range(start, min(start + self.span, size)) for start in range(0, size, self.span))

    @contextmanager
    def running(self, tasks: Iterable[Task[T]], total: int | None = None) -> Iterator[Iterator[T]]:
        """Yield the tasks' answers, in order. Tasks are drawn only a few ahead, and leaving the block stops them."""
        with reporting(self.job.space.size if total is None else total, self.progress) as tick:
            if self.client is None:
                answers: Any = _in_threads(self.runner, tasks, tick)
            else:
                from qnjax.sweeps.run.cluster import on_cluster

                answers = on_cluster(self.client, self.job, self.devices, tasks, tick)
            try:
                yield answers
            finally:
                answers.close()


def _in_threads(runner: Runner, tasks: Iterable[Task[T]], tick: Callable[[int], None]) -> Iterator[T]:
    stopped = threading.Event()

    def chunks(rows: range) -> Iterator[Chunk]:
        for chunk in runner.chunks(rows):
            yield chunk
            tick(len(chunk.rows))
            if stopped.is_set():
                raise CancelledError

    def answer(task: Task[T]) -> T:
        rows, work = task
        return work(runner.job, chunks(rows))

    return map_in_threads(answer, tasks, runner.threads, runner.threads + 2, stopped)
