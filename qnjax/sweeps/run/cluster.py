"""Spans of a sweep as tasks on a Dask cluster. Workers need qnjax, and none of the user's files."""

import functools
import pickle
import threading
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from numbers import Integral
from typing import Any, TypeVar

from qnjax import __version__
from qnjax.errors import InputError, QnjaxError, QnjaxWarning
from qnjax.sweeps.job import Job
from qnjax.sweeps.run.devices import Devices, Runner
from qnjax.sweeps.run.tasks import Task

try:
    import cloudpickle
    import distributed
except ImportError:
    raise InputError("a cluster needs Dask: pip install 'qnjax[cluster]'", "scheduler") from None

T = TypeVar("T")

_CONNECT_SECONDS = 10
_BUILDING = threading.Lock()


def on_cluster(
    client: Any, job: Job, devices: Devices, tasks: Iterable[Task[T]], tick: Callable[[int], None]
) -> Iterator[T]:
    """The tasks' answers, in order. `client` is a Dask client or the address of a scheduler."""
    if not (devices is None or isinstance(devices, Integral | str)):
        raise InputError("on a cluster this is a count or 'all', and applies to each worker", "devices")
    with _connected(client) as client:
        if not (slots := sum(client.nthreads().values())):
            warnings.warn("the cluster has no workers yet; waiting for one to join", QnjaxWarning, stacklevel=2)
        token, waiting = uuid.uuid4().hex, deque[tuple[int, Any]]()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            # As a task, and not as scattered data, the job outlives any worker that holds it.
            parcel = client.submit(bytes, cloudpickle.dumps((job, devices)), key=f"qnjax-job-{token}")

        def oldest() -> T:
            count, future = waiting.popleft()
            answer = future.result()
            tick(count)
            return answer

        try:
            for k, (rows, work) in enumerate(tasks):
                arguments = __version__, parcel, cloudpickle.dumps((rows, work))
                waiting.append((len(rows), client.submit(_run, *arguments, key=f"qnjax-{token}-{k}", priority=-k)))
                if k % 16 == 15:  # workers come and go
                    slots = sum(client.nthreads().values())
                while len(waiting) > 3 * slots + 2:
                    yield oldest()
            while waiting:
                yield oldest()
        except distributed.KilledWorker as error:
            raise QnjaxError("workers died again and again on the same designs; see their logs", "scheduler") from error
        except (distributed.client.FutureCancelledError, distributed.client.ClosedClientError, OSError) as error:
            raise QnjaxError("the connection to the cluster was lost", "scheduler") from error
        finally:
            for _, future in waiting:
                future.release()


@contextmanager
def _connected(client: Any) -> Iterator[Any]:
    if isinstance(client, distributed.Client):
        yield client
        return
    if not isinstance(client, str) or not client.strip():
        raise InputError(f"should be a Dask client or the address of a scheduler, not {client!r}", "client")
    try:
        connection = distributed.Client(client, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a scheduler at {client!r}: {error}", "scheduler") from None
    with connection:
        yield connection


def _run(version: str, parcel: bytes, task: bytes) -> Any:
    """On a worker. Dask's threads do here what qnjax's own do in one process."""
    if version != __version__:
        raise InputError(f"a worker has qnjax {__version__}, and this is {version}; they must agree", "scheduler")
    with _BUILDING:
        runner = _runner(parcel)
    rows, work = pickle.loads(task)
    return work(runner.job, runner.chunks(rows))


@functools.lru_cache(maxsize=2)
def _runner(parcel: bytes) -> Runner:
    return Runner(*pickle.loads(parcel))
