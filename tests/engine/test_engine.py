"""The out-of-core paths, at limits small enough to bind."""

import gc
import io
import sys
import tracemalloc

import dask
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xsparse as xs
from tests.helpers import Reads, assert_same_fit, study
from xsparse.engine.matrix import working_set
from xsparse.engine.matrix.iterates import _leading_directions
from xsparse.engine.running import progress
from xsparse.engine.running.budget import memory_limit
from xsparse.solvers.simultaneous import multistart

SPARSE = [
    {"lasso": 0.55},
    {"lasso": 0.45, "group_lasso": 0.01},
    {"group_lasso": 0.5, "groups": "module"},
    {"elitist_lasso": 40.0},
    {"keep": 25},
    {"keep": {"genes": 12}},
    {"keep_groups": 2, "groups": "module"},
    {"keep_groups": 3, "groups": "module", "l1_ratio": 0.6},
    {"cardinality": 40},
    {"support": "panel"},
    {"model": "weights", "lasso": 0.3, "ridge": 0.01},
    {"model": "weights", "keep": 7},
    {"model": "weights", "cardinality": 12},
]


@pytest.fixture
def proofs(monkeypatch):
    """The size of each working set that was proved to be enough; none is padded."""
    sizes, check = [], working_set.WorkingSet.is_enough

    def spy(self):
        sizes.extend([self.chosen.size] if (enough := check(self)) else [])
        return enough

    monkeypatch.setattr(working_set.WorkingSet, "is_enough", spy)
    monkeypatch.setattr(working_set, "CHEAP", 0)
    return sizes


@pytest.mark.parametrize("options", SPARSE, ids=str)
@pytest.mark.parametrize("seed", range(2))
def test_a_working_set_gives_the_plain_iteration(options, seed, proofs):
    holes = 0.02 * (seed and "model" not in options)
    ds = study(60, genes=4000, seed=seed, holes=holes).assign_coords(
        panel=("gene", np.arange(4000) < 30)
    )
    options = {"n_starts": 3, "scale": False, **options}
    plain, reads = ds.sparse.sca(**options), Reads(ds, {"gene": 500})
    with xs.set_options(memory_limit="3MB"):
        fit = reads.ds.sparse.sca(**options)
    assert_same_fit(fit, plain, 1e-7)
    assert fit.n_iter == plain.n_iter
    assert proofs[0] < 3500
    assert reads.count <= 10


def test_verification_finds_what_the_start_hides(proofs):
    ds = study(40, genes=3000, seed=3)
    options = {"n_components": 3, "keep": 30, "n_starts": 1}
    plain = ds.sparse.sca(**options)
    at_start = ds.sparse.sca(n_components=3).loadings.to_dataset()["genes"]
    hidden = (plain.loadings["genes"] != 0) & (abs(at_start) < abs(at_start).quantile(0.9, "gene"))
    assert hidden.any()
    with xs.set_options(memory_limit="1MB"):
        assert_same_fit(ds.sparse.sca(**options), plain, 1e-9)
    assert proofs[0] < 3000


def test_large_data_in_memory_uses_a_working_set_too(proofs, monkeypatch):
    ds = study(60, genes=4000)
    plain = ds.sparse.sca(lasso=0.55, scale=False)
    monkeypatch.setattr(multistart, "SMALL", 0)
    assert_same_fit(ds.sparse.sca(lasso=0.55, scale=False), plain, 1e-9)
    assert proofs[0] < 100


@pytest.mark.parametrize("options", [{}, {"keep": 10}, {"model": "weights", "lasso": 0.3}], ids=str)
def test_when_neither_gram_matrix_fits(options, no_floor):
    ds, options = study(200, genes=200), {"n_starts": 1, **options}
    with xs.set_options(memory_limit="1MB"), dask.config.set(scheduler="synchronous"):
        fit = ds.chunk(sample=64, gene=90).sparse.sca(**options)
    assert_same_fit(fit, ds.sparse.sca(**options))


def test_a_working_set_that_is_read_anew_may_fill_half_the_limit(no_floor):
    ds = study(200, genes=600)[["genes"]]
    reads = Reads(ds, {"gene": 50})
    with xs.set_options(memory_limit="1MB"):  # 625 columns
        fit = reads.ds.sparse.spca(n_components=1, keep=250)
    assert_same_fit(fit, ds.sparse.spca(n_components=1, keep=250))
    assert reads.count <= 16


def test_chunks_that_span_either_axis_halve_the_passes_for_a_start(no_floor):
    ds = study(200, genes=200)[["genes"]]
    counts = []
    for chunks in {"sample": 70, "gene": 70}, {"gene": 25}, {"sample": 25}:
        reads = Reads(ds, chunks)
        with xs.set_options(memory_limit="1MB"), dask.config.set(scheduler="synchronous"):
            fit = reads.ds.sparse.spca(n_components=5)
        assert_same_fit(fit, ds.sparse.spca(n_components=5))
        counts.append(reads.count)
    assert max(counts[1:]) <= counts[0] / 2 + 3


@pytest.mark.parametrize(
    "options", [{"lasso": 0.1}, {"model": "weights", "group_lasso": 0.1}], ids=str
)
def test_a_fit_too_dense_for_a_working_set_says_so_and_is_right(options, no_floor):
    ds, options = study(12, genes=1000), {"n_starts": 1, "n_components": 1, **options}
    with xs.set_options(memory_limit="200kB"), dask.config.set(scheduler="synchronous"):
        with pytest.warns(xs.PerformanceWarning, match="every iteration"):
            fit = ds.sparse.sca(**options)
    assert_same_fit(fit, ds.sparse.sca(**options))


@pytest.mark.parametrize(
    ("n", "genes", "chunks"), [(30, 3000, {"sample": 4}), (3000, 20, {"gene": 3})]
)
def test_chunks_that_lie_the_wrong_way_are_read_once(n, genes, chunks, no_floor, tmp_path):
    ds = study(n, genes=genes + 4, lipids=9)[["genes"]]
    reads = Reads(ds, chunks)
    with (
        xs.set_options(memory_limit="500kB"),
        dask.config.set({"temporary-directory": str(tmp_path)}),
    ):
        fit = reads.ds.sparse.sca(keep=8, n_starts=1)
    assert_same_fit(fit, ds.sparse.sca(keep=8, n_starts=1))
    assert reads.count == 1
    gc.collect()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("permutation", ["rotated", "raw"])
def test_permutations_of_tall_data_share_passes(permutation):
    ds = study(900, genes=24, lipids=9).assign_coords(coin=("sample", np.arange(900) // 7 % 2))
    reads = Reads(ds, {"sample": 250})
    with xs.set_options(memory_limit="100kB"), pytest.warns(xs.PerformanceWarning):
        fit = reads.ds.sparse.asca("coin", permutation=permutation)
    assert_same_fit(fit, ds.sparse.asca("coin", permutation=permutation))
    assert 0.01 < fit.p_value < 0.99
    assert reads.count <= 7


@pytest.mark.parametrize("shape", [(100, 100_000), (100_000, 100)])
def test_memory_stays_near_the_limit(shape, tmp_path):
    block = study(shape[0], genes=shape[1], lipids=9)["genes"].reset_coords(drop=True)
    block.drop_vars(["sample", "gene"]).to_netcdf(tmp_path / "x.nc", engine="h5netcdf")
    block[:20, :30].sparse.sca(keep=5)
    with (
        xr.open_dataarray(tmp_path / "x.nc", engine="h5netcdf") as opened,
        xs.set_options(memory_limit="24MB"),
    ):
        opened.sparse.sca(keep=8, n_starts=2, scale=False)  # compiles
        tracemalloc.start()
        fit = opened.sparse.sca(keep=8, n_starts=2, scale=False)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < 36e6 < block.nbytes / 2
    assert_allclose(fit.scores, block.sparse.sca(keep=8, n_starts=2, scale=False).scores, atol=1e-7)


def test_options_are_restored():
    with xs.set_options(memory_limit="2GB"):
        with xs.set_options(memory_limit=5000):
            assert memory_limit() == 5000
        assert memory_limit() == 2 * 10**9
    assert memory_limit() != 2 * 10**9


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "delay", "wanted", "shown"),
    [
        (Terminal, 0, True, True),
        (Terminal, 1e9, True, False),
        (Terminal, 0, False, False),
        (io.StringIO, 0, True, False),
    ],
)
def test_the_progress_bar_shows_only_on_long_watched_work(
    stream, delay, wanted, shown, monkeypatch
):
    monkeypatch.setattr(sys, "stderr", stream())
    monkeypatch.setattr(progress, "DELAY", delay)
    with xs.set_options(progress=wanted, memory_limit="50kB"):
        study().chunk(gene=20).sparse.sca(lasso=0.3)
    text = sys.stderr.getvalue()
    assert ("Reading" in text and "Iterating" in text) if shown else not text


def test_components_of_noise_do_not_fill_the_working_set(proofs, no_floor):
    """Kept for good, the violators of the first, straying rounds would not fit the limit."""
    ds = study(40, genes=6000, lipids=6000)
    options = {"x": ["genes", "lipids"], "y": "sex", "keep": 25, "n_components": 5}
    reads = Reads(ds, {"gene": 3000, "lipid": 3000})
    with xs.set_options(memory_limit="1500kB"), dask.config.set(scheduler="synchronous"):
        fit = reads.ds.sparse.block_plsda(**options)
    assert_same_fit(fit, ds.sparse.block_plsda(**options))
    assert proofs
    assert reads.count <= 20


@pytest.mark.parametrize("rate", [0.9, 0.5, 0.1, 1e-3, 0])
@pytest.mark.parametrize("length", [40, 900])
@pytest.mark.parametrize("tolerance", [1e-3, 0.1])
def test_the_fewest_directions_for_converging_iterates(rate, length, tolerance):
    rng = np.random.default_rng(0)
    moves = rate ** np.arange(60)[:, None] * rng.normal(size=(60, length))
    vectors = rng.normal(size=length) + moves
    basis = _leading_directions(vectors, np.full(60, tolerance))
    np.testing.assert_allclose(basis @ basis.T, np.eye(len(basis)), atol=1e-13)

    def left_by(basis):
        return np.linalg.norm(vectors - vectors @ basis.T @ basis, axis=1).max()

    assert left_by(basis) <= tolerance
    assert left_by(basis[:-1]) > tolerance
