"""Work spread over threads. Compiled programs release the interpreter's lock, so threads use all the cores."""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from threading import Event
from typing import TypeVar

Item = TypeVar("Item")
Answer = TypeVar("Answer")


def map_in_threads(
    work: Callable[[Item], Answer],
    items: Iterable[Item],
    threads: int,
    ahead: int | None = None,
    stopped: Event | None = None,
) -> Generator[Answer, None, None]:
    """Yield `work(item)` for each item, in order.

    Items are drawn at most `ahead` (by default four for each thread) beyond the answer that is awaited, so memory
    stays flat. An error, an interrupt or closing the generator drops the items that have not begun, sets `stopped`
    so that long work can end early, and waits for the work that is under way.
    """
    ahead = 4 * threads if ahead is None else ahead
    pool, waiting = ThreadPoolExecutor(threads), deque[Future[Answer]]()
    try:
        for item in items:
            waiting.append(pool.submit(work, item))
            if len(waiting) > ahead:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        if stopped is not None:
            stopped.set()
        pool.shutdown(cancel_futures=True)
