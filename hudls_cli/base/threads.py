"""Sharing array work between cores. numpy and FFTW release the GIL, so threads suffice."""

import contextvars
import math
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Generic, TypeVar

from hudls_cli.base.errors import UsageError
from hudls_cli.base.limits import THREAD_BYTES, ulimit_room

T = TypeVar("T")
U = TypeVar("U")

# Results for each thread that may wait to be used.
_AHEAD = 4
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
        return list(self._in_order(work, items, math.inf))

    def stream(self, work: Callable[[T], U], items: Iterable[T]) -> Iterator[U]:
        """Like `map`, but the other threads work on while a result is used. An error comes in its turn."""
        return self._in_order(work, items, _AHEAD * self.size)

    def _in_order(self, work: Callable[[T], U], items: Iterable[T], most: float) -> Iterator[U]:
        if self._executor is None:
            yield from (work(item) for item in items)
            return
        line, others = _Line(work, iter(items), most), list[Future[None]]()
        try:
            while not line.closed or line.waiting:
                others = [other for other in others if not other.done()]
                while len(others) < self.size - 1 and line.has_room:
                    others.append(self._executor.submit(contextvars.copy_context().run, line.drain))
                ready = line.waiting and line.waiting[0].done()
                if (ready or not line.step()) and line.waiting:
                    yield line.waiting.popleft().result()
        finally:
            line.closed = True
            wait(others)


class _Line(Generic[T, U]):
    """Items that any thread may take and work on, and up to `most` results that wait for their turn."""

    def __init__(self, work: Callable[[T], U], items: Iterator[T], most: float) -> None:
        self._work, self._items, self._most, self._lock = work, items, most, threading.Lock()
        self.waiting, self.closed = deque[Future[U]](), False

    @property
    def has_room(self) -> bool:
        return not self.closed and len(self.waiting) < self._most

    def step(self) -> bool:
        """Work on the next item, if there is one and its result has room."""
        result = Future[U]()
        try:
            with self._lock:
                if not self.has_room:
                    return False
                try:
                    item = next(self._items)
                except StopIteration:
                    self.closed = True
                    return False
                except BaseException:
                    self.waiting.append(result)
                    raise
                self.waiting.append(result)
            result.set_result(self._work(item))
        except BaseException as error:
            self.closed = True
            result.set_exception(error)
            # Ctrl-C does not wait its turn.
            if not isinstance(error, Exception):
                raise
        return True

    def drain(self) -> None:
        while self.step():
            pass


@contextmanager
def thread_pool(threads: int | None) -> Iterator[OrderedPool]:
    """A pool of that many threads, or of one for each core."""
    from threadpoolctl import threadpool_limits

    # BLAS's own threads would compete with ours, and make its sums depend on their number.
    with at_most(threads), threadpool_limits(1, "blas"), ThreadPoolExecutor(size := core_count()) as executor:
        yield OrderedPool(size, executor if size > 1 else None)
