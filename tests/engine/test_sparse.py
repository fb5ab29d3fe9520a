"""Sparse data gives the results of the same data made dense, without being made dense."""

import anndata
import numpy as np
import pytest
import scipy.sparse
import sparse
import xarray as xr

import xsparse as xs
from tests.cases import CALLS, RESAMPLINGS, resample, run
from tests.engine.sparse_cases import STORAGES, stored, thinned
from tests.engine.test_cluster import LOOPBACK
from tests.helpers import assert_same_fit
from xsparse.engine.matrix import working_set
from xsparse.engine.matrix.tile import LowRankTerm
from xsparse.engine.reading import opening
from xsparse.engine.sparse import finding, matrix, products, selecting
from xsparse.engine.sparse.stored import Stored

PRODUCTS_ONLY = [call for call in CALLS if not call.startswith(("asca", "gasca", "gpca", "wspca"))]
pytestmark = pytest.mark.filterwarnings("ignore::xsparse.PerformanceWarning")


@pytest.fixture(autouse=True)
def small_is_large(monkeypatch):
    monkeypatch.setattr(opening, "LONGEST_DENSE_SIDE", 10)
    monkeypatch.setattr(finding, "CELLS_PER_PIECE", 1500)
    monkeypatch.setattr(matrix, "DENSE_CELLS", 1000)


@pytest.mark.parametrize("call", PRODUCTS_ONLY)
def test_every_method_fits_the_stored_cells(call, never_dense):
    ds = thinned()
    fit, expected = (run(call, data, tol=1e-10) for data in (stored(ds), ds))
    assert_same_fit(fit, expected)
    xr.testing.assert_allclose(fit.sparse.outliers(ds), expected.sparse.outliers(ds))


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("is_held", [True, False])
@pytest.mark.parametrize(
    "options",
    [{}, {"normalize": ["total", "log"], "pseudocount": 1, "adjust": "batch + numeric(age)"}],
)
def test_any_storage_is_corrected_as_it_is(
    storage, is_held, options, never_dense, tmp_path, monkeypatch
):
    if not is_held:
        monkeypatch.setattr("xsparse.engine.sparse.stored.budget", lambda: 0)
    ds = thinned()
    options = options | {"block": "genes", "keep": 9, "scale": True, "tol": 1e-10}
    fit = stored(ds, storage, tmp_path).sparse.spca(**options)
    assert_same_fit(fit, ds.sparse.spca(**options))
    xr.testing.assert_allclose(fit.sparse.transform(ds), fit.scores)


@pytest.mark.parametrize("layout", ["csr", "csc"])
def test_a_product_there_and_back_takes_one_pass_along_the_lines(layout, monkeypatch):
    rng = np.random.default_rng(0)
    cells = rng.poisson(0.5, (90, 110)).astype(float)
    factor = rng.uniform(1, 2, 110)
    term = LowRankTerm(rng.normal(size=(2, 90)), rng.normal(size=(2, 110)))
    pieces = finding.pieces_in_memory(scipy.sparse.csr_array(cells).asformat(layout))
    ours = matrix.SparseMatrix(Stored(pieces, cells.shape), factor, term)
    x = cells * factor + term.left.T @ term.right

    passes, total = [], Stored.total
    monkeypatch.setattr(Stored, "total", lambda *args: passes.append(1) or total(*args))
    np.testing.assert_allclose(ours.gram_times(x.T[:5]), x.T[:5] @ x @ x.T)
    np.testing.assert_allclose(ours.cross_times(x[:5]), x[:5] @ x.T @ x)
    assert len(pieces) > 1
    assert len(passes) == 3


def test_a_look_at_the_second_step_spares_a_run(monkeypatch):
    rng = np.random.default_rng(0)
    rates = np.tile(rng.lognormal(-2, 1, 1500), (1200, 1))
    rates[:, :60] = np.exp(rng.normal(size=(1200, 3)) * [0.9, 0.8, 0.7]).repeat(20, axis=1) / 2
    data = anndata.AnnData(scipy.sparse.csr_matrix(np.log1p(rng.poisson(rates))))
    checks, check = [], working_set.WorkingSet.is_enough
    monkeypatch.setattr(working_set, "CHEAP", 0)
    monkeypatch.setattr(finding, "CELLS_PER_PIECE", 10**6)
    monkeypatch.setattr(
        working_set.WorkingSet, "is_enough", lambda self: checks.append(1) or check(self)
    )
    ds = xs.from_anndata(data)
    fit = ds.sparse.spca(n_components=3, keep=20, tol=1e-10)
    assert len(checks) == 1
    assert_same_fit(fit, ds.compute().sparse.spca(n_components=3, keep=20, tol=1e-10))


@pytest.mark.parametrize("name", RESAMPLINGS)
@pytest.mark.filterwarnings("ignore::xsparse.GridWarning")
def test_resampling_gives_the_same(name):
    ds = thinned()
    assert_same_fit(resample(name, stored(ds)), resample(name, ds), 1e-5)


@pytest.mark.parametrize("fold_by", [None, "batch"])
@pytest.mark.filterwarnings("ignore::xsparse.DesignWarning")
def test_folds_are_corrected_on_their_training_part(fold_by, never_dense):
    ds = thinned()
    options = {"normalize": ["total", "log"], "pseudocount": 1, "adjust": "batch", "keep": 9}
    options |= {"x": "genes", "y": "diet", "folds": 3, "fold_by": fold_by}
    assert_same_fit(*(data.sparse.cross_validate("plsda", **options) for data in (stored(ds), ds)))


@pytest.mark.parametrize("change", ["gap", "clr", "pseudocount", "subset"])
def test_what_cannot_stay_sparse_is_still_right(change):
    ds = thinned()
    if change == "gap":
        ds["genes"][3, 4] = np.nan
    options = {
        "clr": {"normalize": "clr", "pseudocount": 1},
        "pseudocount": {"normalize": "log", "pseudocount": 0.5},
    }.get(change, {})
    rows = slice(5, None) if change == "subset" else slice(None)
    fits = (
        data.isel(sample=rows).sparse.spca("genes", keep=9, tol=1e-10, **options)
        for data in (stored(ds), ds)
    )
    assert_same_fit(*fits)


@pytest.mark.parametrize("is_lazy", [False, True])
def test_cells_that_are_not_stored_need_not_be_zeros(is_lazy):
    ds = thinned()
    ds["genes"] += 0.5
    cells = sparse.COO.from_numpy(ds["genes"].values, fill_value=0.5)
    ours = ds.assign(genes=ds["genes"].copy(data=cells))
    ours = ours.chunk(sample=20) if is_lazy else ours
    assert_same_fit(*(data.sparse.spca("genes", keep=9, tol=1e-10) for data in (ours, ds)))


def test_a_large_mean_and_a_constant_feature_keep_their_digits():
    ds = thinned()
    ds["genes"][:, 0] += 1e6
    ds["genes"][:, 1] = 0.1
    ds["genes"][:, 2] = 0
    with pytest.warns(xs.ConstantFeatureWarning, match="2 constant"):
        fits = [
            data.sparse.spca("genes", keep=9, scale=True, tol=1e-9) for data in (stored(ds), ds)
        ]
    assert_same_fit(*fits)


@pytest.mark.parametrize("n_vectors", range(10))
@pytest.mark.parametrize("layout", ["csr", "csc"])
@pytest.mark.parametrize("dtype", ["f4", "f8", "i2", "u8"])
def test_products_with_any_number_of_vectors(n_vectors, layout, dtype):
    rng = np.random.default_rng(n_vectors)
    dense = rng.poisson(0.3, (23, 17)).astype(dtype)
    piece = scipy.sparse.csr_array(dense).asformat(layout)
    left, right = (rng.normal(size=(n_vectors, size)) for size in dense.shape)
    left[:, ::3] = right[:2, ::2] = 0
    np.testing.assert_allclose(products.to_features(left, piece), left @ dense, atol=1e-12)
    np.testing.assert_allclose(products.to_samples(right, piece), right @ dense.T, atol=1e-12)


@pytest.mark.parametrize("positions", [[], [0], [16], [1, 2, 9, 16], [3, 3, 5], range(17)])
@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("layout", ["csr", "csc"])
@pytest.mark.parametrize(("dtype", "index_type"), [("f4", "i4"), ("i2", "i8")])
def test_taking_rows_or_columns_of_a_piece(positions, axis, layout, dtype, index_type):
    dense = np.random.default_rng(0).poisson(0.4, (23, 17)).astype(dtype)
    dense[2] = dense[:, 9] = 0
    piece = scipy.sparse.csr_array(dense).asformat(layout)
    piece.indices = piece.indices.astype(index_type)
    piece.indptr = piece.indptr.astype(index_type)

    part = selecting.take(axis, np.array(positions, int), piece)
    assert part.has_canonical_format
    np.testing.assert_array_equal(part.toarray(), dense.take(positions, axis), strict=True)


def test_a_cell_that_is_stored_twice_is_their_sum():
    values = thinned()["genes"].values
    once = scipy.sparse.csr_matrix(values / 2)
    arrays = once.data.repeat(2), once.indices.repeat(2), 2 * once.indptr
    twice = scipy.sparse.csr_matrix(arrays, once.shape)
    fits = (xs.from_anndata(anndata.AnnData(x)).sparse.spca(scale=True) for x in (twice, values))
    assert_same_fit(*fits)
    assert twice.nnz == 2 * once.nnz


def test_bad_cells_and_raw_counts_are_named_as_in_dense_data():
    ds = thinned()
    depths = np.geomspace(3, 100, 48)[:, None]
    with pytest.warns(xs.NormalizationWarning):
        stored(ds.assign(genes=(ds["genes"] * depths).round())).sparse.spca("genes")
    with pytest.raises(ValueError, match="no log"):
        stored(ds.assign(genes=-ds["genes"])).sparse.spca("genes", normalize="log", pseudocount=1)
    ds["genes"][3, 4] = np.inf
    with pytest.raises(ValueError, match="infinite"):
        stored(ds).sparse.spca("genes")


@pytest.mark.slow
@pytest.mark.parametrize("storage", ["csr", "backed csr"])
def test_two_workers_give_the_same(storage, tmp_path, monkeypatch):
    from distributed import Client

    monkeypatch.setattr("xsparse.engine.sparse.stored.budget", lambda: 0)
    ds = thinned()
    options = {"x": "genes", "y": "diet", "keep": 9}
    expected = ds.sparse.plsda(**options), ds.sparse.cross_validate("plsda", **options)
    data = stored(ds, storage, tmp_path)
    with Client(n_workers=2, threads_per_worker=1, **LOOPBACK):
        assert_same_fit(data.sparse.plsda(**options), expected[0])
        assert_same_fit(data.sparse.cross_validate("plsda", **options), expected[1])
