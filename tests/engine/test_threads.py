"""Options and BLAS threads, where several threads use the package at once."""

import contextvars
import multiprocessing
import re
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import dask
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import xsparse as xs
from tests.helpers import study
from xsparse.engine.reading.sharing import side_by_side
from xsparse.engine.running import blas
from xsparse.engine.running.options import option
from xsparse.engine.running.tasks import in_threads, map_tasks


def limit(*_):
    return option("memory_limit")


def elsewhere(function):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function).result()


@pytest.fixture(autouse=True)
def default_limit():
    yield
    xs.set_options(memory_limit=None)


def test_a_plain_call_holds_in_all_threads_and_a_block_in_its_own():
    xs.set_options(memory_limit=1)
    with xs.set_options(memory_limit=2):
        assert (limit(), elsewhere(limit)) == (2, 1)
        elsewhere(lambda: xs.set_options(memory_limit=3))
        assert limit() == 2
    assert (limit(), elsewhere(limit)) == (3, 3)


def test_a_plain_call_inside_a_block_ends_with_it():
    with xs.set_options(memory_limit=1):
        xs.set_options(memory_limit=2)
        with xs.set_options(memory_limit=3):
            assert limit() == 3
        assert (limit(), elsewhere(limit)) == (2, None)
    assert limit() is None


def test_no_block_outlives_its_end():
    first, second = xs.set_options(memory_limit=1), xs.set_options(memory_limit=2)
    first.__enter__()
    second.__enter__()
    copied = contextvars.copy_context()
    first.__exit__()
    assert limit() == 2
    second.__exit__()
    assert (limit(), copied.run(limit)) == (None, None)


def test_blocks_that_open_and_close_at_once_in_many_threads_never_leak():
    def own_values(value):
        seen = set()
        for _ in range(500):
            if value:
                with xs.set_options(memory_limit=value):
                    seen.add(limit())
            else:
                seen.add(limit())
        return seen

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(4) as pool:
            assert list(pool.map(own_values, [1, None, 2, None])) == [{1}, {None}, {2}, {None}]
    finally:
        sys.setswitchinterval(interval)
    assert limit() is None


@pytest.mark.parametrize("scheduler", ["threads", "processes"])
def test_a_block_reaches_the_work_that_a_fit_hands_out(scheduler):
    with xs.set_options(memory_limit="1GB"), dask.config.set(scheduler=scheduler):
        assert map_tasks(limit, None, range(2), "", task_bytes=0) == [10**9] * 2
        assert side_by_side([limit, limit]) == [10**9] * 2


def blas_threads():
    """Of NumPy and SciPy. The copy that cvxpy brings is built for one thread, and stays so."""
    paths = [library.filepath for library in blas._libraries()]
    limited = {path for path in paths if re.search(r"\b(numpy|scipy)\b", path)} or paths
    return {own["num_threads"] for own in threadpool_info() if own["filepath"] in limited}


def test_overlapping_limits_on_blas_end_where_they_began():
    with threadpool_limits(4):
        first, second = blas.at_most(1), blas.at_most(2)
        first.__enter__()
        second.__enter__()
        assert blas_threads() == {1}
        first.__exit__(None, None, None)
        assert blas_threads() == {2}
        second.__exit__(None, None, None)
        assert blas_threads() == {4}


def test_a_fit_never_raises_the_users_limit_on_blas(monkeypatch):
    monkeypatch.setattr("dask.system.CPU_COUNT", 16)
    with threadpool_limits(1), dask.config.set(num_workers=2):
        assert map_tasks(lambda *_: blas_threads(), None, range(4), "", task_bytes=0) == [{1}] * 4


def test_fits_in_several_threads_leave_blas_as_it_was():
    ds, start = study().chunk(gene=30), threading.Barrier(3)

    def fit(_):
        start.wait()
        return [ds.sparse.spca(keep=5) for _ in range(5)]

    with threadpool_limits(3), ThreadPoolExecutor(3) as pool:
        list(pool.map(fit, range(3)))
        assert blas_threads() == {3}


def threads_of_a_pass():
    """The barrier needs two threads at once."""
    barrier = threading.Barrier(2)

    def call():
        barrier.wait(timeout=30)
        return threading.current_thread()

    with dask.config.set(num_workers=2):
        return set(in_threads([call, call]))


@pytest.fixture
def two_cores(monkeypatch):
    monkeypatch.setattr("dask.system.CPU_COUNT", 2)


def test_passes_over_held_data_keep_their_threads(two_cores):
    assert threads_of_a_pass() == threads_of_a_pass()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks safely")
@pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
def test_a_forked_process_does_not_wait_for_its_parents_threads(two_cores):
    threads_of_a_pass()
    child = multiprocessing.get_context("fork").Process(target=threads_of_a_pass, daemon=True)
    child.start()
    child.join(timeout=60)
    assert child.exitcode == 0
