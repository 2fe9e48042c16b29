"""Sharing array work between cores. numpy and FFTW release the GIL, so threads suffice."""

import contextvars
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import islice
from typing import TypeVar

from hudls_cli.base.errors import UsageError
from hudls_cli.base.limits import THREAD_BYTES, ulimit_room

T = TypeVar("T")
U = TypeVar("U")

# Items for each thread between one handing over of results and the next.
_ROUND = 16
_limit: contextvars.ContextVar[int | None] = contextvars.ContextVar("threads", default=None)


def core_count() -> int:
    """The cores to use: those that SLURM or taskset allow, or fewer under a ulimit or `at_most`."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if (room := ulimit_room()) is not None:
        allowed = max(1, min(allowed, room // (2 * THREAD_BYTES)))
    return min(allowed, _limit.get() or allowed)


@contextmanager
def at_most(threads: int | None) -> Iterator[None]:
    """Limit every step that this thread runs, from decoding to FFTs."""
    if threads is not None and threads < 1:
        raise UsageError(f"--threads must be at least 1, not {threads}")
    token = _limit.set(threads or _limit.get())
    try:
        yield
    finally:
        _limit.reset(token)


class OrderedPool:
    """The calling thread and `size - 1` others. Results come in order, so no sum depends on the size."""

    def __init__(self, size: int = 1, executor: ThreadPoolExecutor | None = None) -> None:
        self.size, self._executor = size, executor

    def map(self, work: Callable[[T], U], items: Iterable[T]) -> list[U]:
        """Each thread takes the next item itself, so that what a lazy `items` makes stays in its cache."""
        if self._executor is None:
            return [work(item) for item in items]
        queue, lock, failed = enumerate(items), threading.Lock(), threading.Event()
        results: dict[int, U] = {}

        def drain() -> None:
            try:
                while not failed.is_set():
                    with lock:
                        taken = next(queue, None)
                    if taken is None:
                        return
                    results[taken[0]] = work(taken[1])
            except BaseException:
                failed.set()
                raise

        others = [self._executor.submit(contextvars.copy_context().run, drain) for _ in range(self.size - 1)]
        drain()
        for other in others:
            other.result()
        return [results[index] for index in range(len(results))]

    def stream(self, work: Callable[[T], U], items: Iterable[T], each: int = _ROUND) -> Iterator[U]:
        """Like `map`, with only `each` results for each thread in memory at once."""
        items = iter(items)
        while results := self.map(work, islice(items, each * self.size)):
            yield from results
            results.clear()


@contextmanager
def thread_pool(threads: int | None) -> Iterator[OrderedPool]:
    """A pool of that many threads, or of one for each core."""
    from threadpoolctl import threadpool_limits

    # BLAS's own threads would compete with ours, and make its sums depend on their number.
    with at_most(threads), threadpool_limits(1, "blas"), ThreadPoolExecutor(size := core_count()) as executor:
        yield OrderedPool(size, executor if size > 1 else None)
