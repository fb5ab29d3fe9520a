"""New samples in a sparse matrix get the scores of the same samples made dense."""

from contextlib import nullcontext

import anndata
import dask
import numpy as np
import pytest
import scipy.sparse
import sparse
import xarray as xr

import xsparse as xs
from tests.cases import CALLS, run
from tests.engine.sparse_cases import STORAGES, stored, thinned
from tests.engine.test_cluster import LOOPBACK
from xsparse.engine.reading import tiling
from xsparse.engine.sparse import finding, new_samples

LOG_TOTALS = {"normalize": ["total", "log"], "pseudocount": 1}
OF_SAMPLES = [call for call in CALLS if not call.startswith(("asca", "gasca", "wspca"))]


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(finding, "CELLS_PER_PIECE", 700)
    monkeypatch.setattr(new_samples, "DENSE_CELLS", 500)


def classifier(ds, **options):
    return ds.sparse.plsda("genes", "diet", keep=9, **options)


def assert_scored_alike(fit, ours, dense, uses=("transform", "predict", "outliers")):
    for use in uses:
        found, expected = (getattr(fit.sparse, use)(new).compute() for new in (ours, dense))
        xr.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("call", OF_SAMPLES)
def test_every_fit_scores_the_stored_cells(call, never_dense):
    ds = thinned()
    assert_scored_alike(run(call, ds), stored(ds), ds, ["transform", "outliers"])


@pytest.mark.parametrize("call", ["asca", "gasca", "wspca-dense"])
def test_effects_and_weights_are_still_right(call):
    ds = thinned()
    assert_scored_alike(run(call, ds), stored(ds), ds, ["transform"])


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("options", [{}, {"normalize": "log", "pseudocount": 1}])
def test_any_storage_stays_sparse(storage, options, never_dense, tmp_path):
    ds = thinned()
    assert_scored_alike(classifier(ds, **options), stored(ds, storage, tmp_path), ds)


@pytest.mark.parametrize("storage", ["csr", "backed csr"])
@pytest.mark.parametrize("has_gaps", [False, True])
def test_rows_stay_sparse_among_other_features_and_under_totals(
    storage, has_gaps, never_dense, tmp_path
):
    ds = thinned()
    fit = classifier(ds.isel(gene=np.random.default_rng(0).permutation(150)[:110]), **LOG_TOTALS)
    if has_gaps:
        ds["genes"][3, ::2] = ds["genes"][40] = np.nan
    with pytest.warns(xs.MissingDataWarning) if has_gaps else nullcontext():
        assert_scored_alike(fit, stored(ds, storage, tmp_path), ds)


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("options", [LOG_TOTALS, {"adjust": "batch"}, {}])
def test_what_cannot_stay_sparse_is_still_right(storage, options, tmp_path):
    ds = thinned()
    fit = classifier(ds.isel(gene=slice(None, 5, -1)), **options)
    assert_scored_alike(fit, stored(ds, storage, tmp_path), ds)


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.filterwarnings("ignore::xsparse.MissingDataWarning")
def test_gaps_and_an_empty_sample(storage, never_dense, tmp_path):
    ds = thinned()
    fits = classifier(ds), ds.sparse.spca("genes", keep=9)
    ds["genes"][3, ::2] = ds["genes"][40] = np.nan
    for fit in fits:
        assert_scored_alike(fit, stored(ds, storage, tmp_path), ds, ["transform", "outliers"])
        assert fit.sparse.transform(stored(ds))[40].isnull().all()


@pytest.mark.parametrize("dtype", ["?", "u1", "i8", "f4", "g"])
@pytest.mark.parametrize("options", [{}, {"normalize": "log", "pseudocount": 1}])
def test_any_type_of_number(dtype, options, never_dense):
    ds = thinned()
    fit = classifier(ds, **options)
    ds["genes"] = (20 * ds["genes"]).round().astype(dtype)  # whose squares overflow a byte
    assert_scored_alike(fit, stored(ds), ds)


@pytest.mark.filterwarnings("ignore::xsparse.ConstantFeatureWarning")
@pytest.mark.filterwarnings("ignore::xsparse.MissingDataWarning")
def test_a_large_mean_and_idle_features_keep_their_digits(never_dense):
    ds = thinned()
    ds["genes"][:, 0] += 1e5
    ds["genes"][:, 1] = 0.1
    training = ds.copy(deep=True)
    training["genes"][:, 2] = np.nan
    assert_scored_alike(classifier(training), stored(ds), ds)


@pytest.mark.parametrize("fill", [0.5, np.nan])
@pytest.mark.parametrize("is_lazy", [False, True])
@pytest.mark.filterwarnings("ignore::xsparse.MissingDataWarning")
def test_cells_that_are_not_stored_need_not_be_zeros(fill, is_lazy):
    ds = thinned()
    fit = classifier(ds)
    ds["genes"] = ds["genes"].where(ds["genes"] > 0, fill)
    cells = sparse.COO.from_numpy(ds["genes"].values, fill_value=fill)
    new = ds.assign(genes=ds["genes"].copy(data=cells))
    assert_scored_alike(fit, new.chunk(sample=20) if is_lazy else new, ds)


@pytest.mark.parametrize("kind", [sparse.COO, sparse.GCXS])
def test_an_array_in_memory_is_not_made_dense(kind, monkeypatch):
    ds = thinned()
    fit = classifier(ds)
    new = ds.assign(genes=ds["genes"].copy(data=kind.from_numpy(ds["genes"].values)))
    monkeypatch.delattr(kind, "todense")
    monkeypatch.delattr(sparse.SparseArray, "todense", raising=False)
    assert_scored_alike(fit, new, ds)


def test_nothing_is_read_until_it_is_asked_for(tmp_path):
    def refuse(*_, **__):
        raise AssertionError("Something was computed.")

    ds = thinned()
    fit = classifier(ds, **LOG_TOTALS)
    new = stored(ds, "backed csr", tmp_path)
    with dask.config.set(scheduler=refuse):
        assert fit.sparse.transform(new).chunks


@pytest.mark.parametrize("layout", ["csr", "csc"])
def test_the_matrix_may_be_compacted_while_its_scores_are_lazy(layout):
    ds = thinned()
    cells = scipy.sparse.csr_matrix(ds["genes"].values).asformat(layout)
    cells.data[::3] = 0
    ds["genes"].values = cells.toarray()
    fit = classifier(ds)
    new = ds["genes"].copy(data=xs.from_anndata(anndata.AnnData(cells))["X"].data)

    scores = fit.sparse.transform(new)
    cells.eliminate_zeros()
    xr.testing.assert_allclose(scores, fit.sparse.transform(ds))


@pytest.mark.parametrize("is_sparse", [False, True])
def test_a_chunk_has_few_samples_if_each_has_many_terms(is_sparse, monkeypatch):
    monkeypatch.setattr(finding, "CELLS_PER_PIECE", 10**6)
    ds = thinned()
    fit = ds.sparse.spca("genes", keep=9, n_components=12)
    new = stored(ds) if is_sparse else ds.chunk()
    with xs.set_options(memory_limit="100kB"):
        assert max(fit.sparse.transform(new).chunks[0]) * 12 * 13 <= tiling.SMALLEST_TILE
        assert_scored_alike(fit, new, ds, ["transform", "outliers"])


@pytest.mark.parametrize("storage", ["dense", "csr", "csc", "dask", "pydata"])
@pytest.mark.parametrize("options", [{}, LOG_TOTALS, {"adjust": "batch"}], ids=str)
def test_no_samples_have_no_scores(storage, options):
    ds = thinned()
    fit = classifier(ds, **options)
    none = ds.head(sample=0)
    new = none if storage == "dense" else stored(none, storage)
    for use in "transform", "predict", "outliers":
        assert getattr(fit.sparse, use)(new).compute().sizes["sample"] == 0


@pytest.mark.parametrize("storage", ["csr", "pydata"])
def test_bad_samples_are_named_as_in_dense_data(storage):
    ds = thinned()
    normalizing, plain = classifier(ds, **LOG_TOTALS), classifier(ds)
    ds["genes"][30] = 0
    with pytest.raises(ValueError, match=f"{ds['sample'].item(30)}.* have no positive total"):
        normalizing.sparse.transform(stored(ds, storage)).compute()
    ds["genes"][30] = np.inf
    with pytest.raises(ValueError, match="'genes' of the new data has infinite"):
        plain.sparse.transform(stored(ds, storage)).compute()


def test_a_lazy_feature_that_is_not_selected_may_hold_anything():
    ds = thinned()
    fit = ds.sparse.spca("genes", keep=9)
    ds["genes"][:, np.flatnonzero((fit.loadings["genes"] == 0).all("component"))[0]] = np.inf
    xr.testing.assert_allclose(fit.sparse.transform(stored(ds)), fit.scores)


@pytest.mark.slow
@pytest.mark.parametrize("storage", ["csr", "backed csr"])
def test_two_workers_give_the_same(storage, tmp_path):
    from distributed import Client

    ds = thinned()
    fit = classifier(ds, **LOG_TOTALS)
    with Client(n_workers=2, threads_per_worker=1, **LOOPBACK):
        assert_scored_alike(fit, stored(ds, storage, tmp_path), ds)
