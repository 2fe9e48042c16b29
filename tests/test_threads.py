"""The pool's stream, with more threads than the machine may have cores."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from hudls_cli.base import threads


@pytest.fixture(params=[1, 2, 5])
def pool(request):
    with ThreadPoolExecutor(request.param) as executor:
        yield threads.OrderedPool(request.param, executor if request.param > 1 else None)


def test_results_come_in_order_and_few_wait(pool):
    pauses, taken = np.random.default_rng(0).exponential(2e-4, (200, 2)), []

    def work(index):
        time.sleep(pauses[index, 0])
        return index**2

    used = 0
    for used, result in enumerate(pool.stream(work, (taken.append(i) or i for i in range(200))), 1):
        time.sleep(pauses[used - 1, 1])
        assert result == (used - 1) ** 2
        assert len(taken) <= used + threads._AHEAD * pool.size
    assert used == 200
    assert list(pool.stream(work, [])) == []


def test_work_goes_on_while_a_result_is_used():
    used, done = threading.Event(), [threading.Event() for _ in range(40)]
    caller = threading.current_thread()

    def work(index):
        if index > 3 and threading.current_thread() is not caller:
            used.wait(30)
        done[index].set()

    with ThreadPoolExecutor(2) as executor:
        results = threads.OrderedPool(2, executor).stream(work, range(40))
        next(results)
        used.set()
        assert done[7].wait(30)
        assert len(list(results)) == 39


@pytest.mark.parametrize("culprit", ["work", "items"])
def test_the_first_error_comes_after_every_earlier_result(pool, culprit):
    def checked(index, place):
        if place == culprit and index >= 20:
            time.sleep(0.01 * (index == 20))
            raise ValueError(index)
        return index

    found = []
    with pytest.raises(ValueError, match=r"^20$"):
        found.extend(pool.stream(lambda i: checked(i, "work"), (checked(i, "items") for i in range(99))))
    assert found == list(range(20))


def test_a_stream_that_is_left_stops_its_threads(pool):
    begun, ended = [], []

    def work(index):
        begun.append(index)
        time.sleep(0.005)
        ended.append(index)

    results = pool.stream(work, range(1000))
    next(results)
    results.close()
    assert sorted(ended) == sorted(begun)
    assert len(begun) <= 1 + threads._AHEAD * pool.size


def test_the_pool_serves_whoever_uses_a_result(pool):
    sums = [
        sum(pool.map(abs, range(n))) + sum(pool.stream(abs, range(n))) for n in pool.stream(abs, range(60))
    ]
    assert sums == [n * (n - 1) for n in range(60)]
