"""Every call on worker processes, with no change but the Client."""

import os
import pickle
import warnings

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster, get_worker

import xsparse as xs
from tests.cases import CALLS, RESAMPLINGS, resample, run, training_scores
from tests.helpers import annotated, assert_same_fit
from xsparse.engine.running.budget import memory_limit
from xsparse.engine.running.memory import current_worker, free_memory
from xsparse.engine.running.tasks import map_tasks

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("cluster")]
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as own:
        yield own


@pytest.mark.parametrize("limit", [None, "1MB"])
def test_folds_from_sums_give_the_same_numbers(limit, cluster):
    ds = annotated(n=3000, genes=24, lipids=9)
    options = {"x": "genes", "y": "lipids", "keep": 6, "folds": 10}
    expected = ds.sparse.cross_validate("pls", **options)
    with Client(cluster), xs.set_options(memory_limit=limit):
        assert_same_fit(ds.chunk(sample=500).sparse.cross_validate("pls", **options), expected)


@pytest.mark.parametrize("name", [*CALLS, *RESAMPLINGS])
def test_the_cluster_gives_the_same_numbers(name, cluster):
    ds, call = annotated(genes=200), run if name in CALLS else resample
    expected = call(name, ds)
    limit = (
        "200kB"
        if (name in CALLS and name not in ("spca-sets", "wspca-dense")) or name == "tune-plsda"
        else None
    )
    with Client(cluster), xs.set_options(memory_limit=limit):
        chunked = ds.chunk(sample=25, gene=100)
        result = call(name, chunked)
        if name in CALLS:
            xr.testing.assert_allclose(
                result.sparse.transform(chunked), training_scores(result), atol=1e-6
            )
    assert_same_fit(result, expected)


def large(chunk=None):
    values = da.random.default_rng(0).normal(size=(40, 400_000), chunks=(40, 50_000))
    signal = da.outer(
        da.linspace(-9, 9, 40, chunks=-1), da.arange(400_000, chunks=50_000) % 9000 == 0
    )
    values = values + signal if chunk is None else (values + signal).map_blocks(chunk, dtype=float)
    return xr.DataArray(values, dims=("sample", "gene"), name="x").assign_coords(
        y=("sample", np.arange(40.0))
    )


def test_large_data_stays_off_the_client_and_out_of_the_graph(cluster, monkeypatch):
    gathered, gather = [], Client.gather

    def measured(self, futures, **options):
        results = gather(self, futures, **options)
        gathered.append(len(pickle.dumps(results)))
        return results

    monkeypatch.setattr(Client, "gather", measured)
    with Client(cluster), warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        fit = large().sparse.spca(n_components=1, keep=45)
        in_memory = large()[:, :50_000].compute()
        before = len(gathered)
        in_memory.sparse.stability("spca", 4, n_components=1)
    assert (fit.sparse.selected()["feature"] % 9000 == 0).all()
    assert max(gathered[: before - 1]) < large().nbytes / 4


def test_a_worker_killed_in_a_pass_changes_nothing(cluster, tmp_path):
    def die_once(chunk, block_id=None):
        seen = tmp_path / f"{block_id}"
        if block_id == (0, 3) and seen.exists() and not (tmp_path / "killed").exists():
            get_worker()
            (tmp_path / "killed").touch()
            os._exit(1)
        seen.touch()
        return chunk

    with Client(cluster) as client:
        expected = large().sparse.spca(keep=45, n_components=1)
        assert_same_fit(large(die_once).sparse.spca(keep=45, n_components=1), expected, 1e-12)
        client.wait_for_workers(2)
    assert (tmp_path / "killed").exists()


def tuned(seed, lazily=False):
    ds = xs.datasets.make_multiblock(random_state=seed)
    with xs.set_options(memory_limit="100kB" if lazily else None):
        ds = ds.chunk(gene=100) if lazily else ds
        search = ds.sparse.tune("spca", {"keep": [5, 20]}, block="genes", folds=2 if lazily else 5)
    return search.sparse.best_params["keep"]


@pytest.mark.parametrize("lazily", [False, True])
def test_tune_inside_tasks_that_hold_every_thread(cluster, lazily):
    with Client(cluster) as client:
        futures = client.map(tuned, range(3), lazily=lazily)
        assert [future.result(timeout=120) for future in futures] == [20] * 3


THREADED = {"processes": False, "protocol": "tcp://", **LOOPBACK}


def test_tune_inside_the_tasks_of_a_threaded_cluster():
    with Client(n_workers=1, threads_per_worker=2, **THREADED) as client:
        assert [future.result(timeout=120) for future in client.map(tuned, range(4))] == [20] * 4


def limit_in_task(common, item):
    return memory_limit(), current_worker() is not None


def test_workers_see_the_callers_limit_and_their_own():
    def seen(task_bytes=0):
        return map_tasks(limit_in_task, None, range(2), "", task_bytes=task_bytes)[0]

    with Client(n_workers=1, threads_per_worker=2, memory_limit="12GB", **THREADED):
        assert seen() == (min(2 * 10**9, free_memory() // 3), True)
        for limit, expected in ("123MB", 123 * 10**6), ("50GB", 6 * 10**9):
            with xs.set_options(memory_limit=limit):
                assert seen() == (expected, True)
        assert not seen(task_bytes=3 * 10**9)[1]  # too large for a worker, so it stays here


def test_an_adaptive_cluster_starts_a_worker_for_data_in_memory():
    ds = annotated(genes=6000)
    with LocalCluster(n_workers=0, threads_per_worker=1, **THREADED) as own, Client(own):
        own.adapt(minimum=0, maximum=1, interval="100ms", wait_count=20)
        result = ds.sparse.stability("spca", 3, n_components=1)
    assert_same_fit(result, ds.sparse.stability("spca", 3, n_components=1))
