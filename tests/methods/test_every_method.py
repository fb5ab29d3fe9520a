"""What holds for every method: chunking, reads, order, transform, save and load."""

import functools
import json

import dask
import numpy as np
import pytest
import xarray as xr

import xsparse as xs
from tests.cases import CALLS, each_call, run, training_scores
from tests.helpers import Reads, annotated, assert_same_fit, stacked
from xsparse.engine.reading import tiling

SHAPES = {"wide": {"n": 36, "genes": 400}, "tall": {"n": 600, "genes": 40, "lipids": 10}}
CHUNKS = {
    "rows": {"sample": 13},
    "columns": {"gene": 17, "lipid": 7},
    "both": {"sample": 29, "gene": 23, "lipid": 11},
}
ignore_filling = pytest.mark.filterwarnings("ignore::xsparse.MissingDataWarning")


@functools.cache
def _fitted(call, shape, **changes):
    return run(call, annotated(**SHAPES.get(shape, {})), **changes)


def in_memory(call, shape=None, **changes):
    """A copy of the call's fit to `annotated` data in memory, which is computed only once."""
    return _fitted(call, shape, **changes).copy(deep=True)


@each_call
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("chunks", CHUNKS)
def test_out_of_core_equals_in_memory_in_few_reads(call, shape, chunks):
    ds = annotated(**SHAPES[shape])
    reads = Reads(ds, CHUNKS[chunks])
    tall_test = shape == "tall" and CALLS[call][0] in ("asca", "gasca")
    changes = {"n_permutations": 0} if tall_test else {}
    if (call, shape) == ("spca-sets", "wide"):  # overlapping sets allow no working set
        with xs.set_options(memory_limit="300kB"), pytest.warns(xs.PerformanceWarning):
            assert_same_fit(run(call, reads.ds), run(call, ds))
        return
    scheduler = "threads" if chunks == "columns" else "synchronous"  # tiny chunks slow threads down
    with xs.set_options(memory_limit="100kB"), dask.config.set(scheduler=scheduler):
        fit = run(call, reads.ds, **changes)
    assert_same_fit(fit, in_memory(call, shape, **changes))
    most = 8 if shape == "wide" or CALLS[call][0] in ("gasca", "wspca", "pmd") else 3
    if (call, shape) == ("asca-mixed", "tall"):  # no reduced matrix keeps the subjects apart
        most = 9
    if (CALLS[call][0], shape) == ("gpca", "tall"):  # moments, map, scores and residuals
        most = 4
    assert 0 < reads.count <= most


@each_call
def test_data_that_fits_is_read_once(call):
    reads = Reads(annotated(), CHUNKS["both"])
    assert_same_fit(run(call, reads.ds), in_memory(call), 1e-9)
    assert reads.count <= 1


@each_call
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.filterwarnings("ignore::xsparse.PerformanceWarning")
def test_float32_with_a_large_mean_keeps_its_accuracy(call, shape):
    single = (annotated(**SHAPES[shape]) + 1e4).astype("f4")
    with xs.set_options(memory_limit="100kB"):
        fit = run(call, single.chunk(CHUNKS["both"]))
    assert_same_fit(fit, run(call, single.astype(float)), 1e-4)


@each_call
@pytest.mark.parametrize("shape", SHAPES)
@ignore_filling
@pytest.mark.filterwarnings("ignore::xsparse.PerformanceWarning")
def test_missing_cells_out_of_core(call, shape, monkeypatch):
    monkeypatch.setattr(tiling, "SMALLEST_TILE", 8000)  # a few tiles, as some fits read often
    ds = annotated(**SHAPES[shape], holes=0.02)
    with xs.set_options(memory_limit="400kB" if shape == "tall" else "300kB"):
        with dask.config.set(scheduler="synchronous"):
            fit = run(call, ds.chunk(sample=300, gene=SHAPES[shape]["genes"] // 3, lipid=11))
    assert_same_fit(fit, run(call, ds))


@each_call
def test_order_of_samples_features_blocks_and_dims_does_not_matter(call):
    ds, rng = annotated(), np.random.default_rng(1)
    shuffled = ds.isel({dim: rng.permutation(size) for dim, size in ds.sizes.items()})
    assert_same_fit(
        run(call, shuffled.drop_vars("genes").assign(genes=shuffled["genes"]).transpose()),
        in_memory(call),
    )


@each_call
@pytest.mark.parametrize("holes", [0, 0.05])
@ignore_filling
def test_transform_of_the_training_data_gives_the_scores(call, holes):
    ds = annotated(holes=holes)
    fit = run(call, ds)
    scores = training_scores(fit)
    xr.testing.assert_allclose(fit.sparse.transform(ds), scores, atol=1e-6 * float(scores.std()))

    reads = Reads(ds.isel(gene=slice(None, None, -1)).transpose(), CHUNKS["both"])
    lazy, rebuilt = fit.sparse.transform(reads.ds), fit.sparse.reconstruct(reads.ds)
    assert reads.count == 0
    xr.testing.assert_allclose(lazy, fit.sparse.transform(ds))
    xr.testing.assert_allclose(rebuilt, fit.sparse.reconstruct(), atol=1e-5)


@each_call
@pytest.mark.parametrize("name", ["fit.nc", "fit.zarr"])
def test_a_saved_fit_reloads_identical(call, name, tmp_path):
    ds = annotated()
    fit = in_memory(call)
    fit.sparse.save(tmp_path / name)
    loaded = xs.load_fit(tmp_path / name)
    xr.testing.assert_identical(loaded, fit)
    xr.testing.assert_identical(loaded.sparse.transform(ds), fit.sparse.transform(ds))


@each_call
def test_conventions(call, tmp_path):
    ds = annotated()
    fit = run(call, ds)
    xr.testing.assert_identical(ds, annotated())
    assert fit.component.values.tolist() == list(range(1, fit.sizes["component"] + 1))
    assert fit.attrs["title"] == "A study"
    assert (fit.attrs["method"], fit.attrs["xsparse_format"]) == (CALLS[call][0], 2)
    assert json.loads(fit.attrs["arguments"]).items() >= CALLS[call][1].items()
    assert fit.scores["diet"].equals(ds["diet"])
    assert fit.loadings["genes"]["module"].equals(ds["module"])
    assert fit.loadings["genes"].attrs == {"units": "log2"}
    assert fit["converged"].all()

    first = fit.isel(effect=0) if "effect" in fit.dims else fit
    node, x = "weights" if "weights" in fit.children else "loadings", CALLS[call][1].get("x")
    sparse = stacked(first, node, [x] if isinstance(x, str) else x)
    assert (sparse.max(axis=0) >= -sparse.min(axis=0)).all()
    listed = sparse if CALLS[call][0].endswith("plsda") else stacked(first, node)
    assert len(first.sparse.selected()) == np.count_nonzero(listed)

    fit.to_netcdf(tmp_path / "plain.nc", engine="h5netcdf")
    again = xs.load_fit(tmp_path / "plain.nc").sparse.transform(ds)
    xr.testing.assert_allclose(again, fit.sparse.transform(ds))


@each_call
def test_a_sliced_fit_tabulates_but_does_not_transform(call):
    ds = annotated()
    fit = in_memory(call)
    table = fit.sparse.selected()
    for part in fit.sel(component=2), fit.sel(component=[2]):
        assert (
            part.sparse.selected()["feature"].tolist()
            == table.query("component == 2")["feature"].tolist()
        )
        assert len(part.sparse.summary()) >= 1
        with pytest.raises(ValueError, match="sliced along component"):
            part.sparse.transform(ds)
    first = fit.sparse.transform(ds, n_components=1)
    xr.testing.assert_allclose(first, fit.sparse.transform(ds).sel(component=[1]))


@each_call
def test_a_constant_feature_gets_a_zero_loading_and_a_warning(call):
    ds = annotated()
    ds["genes"][:, 2] = 0.1
    with pytest.warns(xs.ConstantFeatureWarning, match="'gene00002' in block 'genes'"):
        fit = run(call, ds)
    assert not fit.loadings["genes"].isel(gene=2).fillna(0).any()
    assert np.isfinite(fit.scores.sel(component=1)).all()


@each_call
@pytest.mark.parametrize("factor", [1e-8, 1e8])
def test_units_do_not_change_the_selection(call, factor):
    fits = in_memory(call), run(call, annotated() * factor)
    tables = [fit.sparse.selected()[["component", "feature"]].values.tolist() for fit in fits]
    assert sorted(tables[0]) == sorted(tables[1])
