"""AnnData, the public data sets, odd storage, and fits that earlier releases saved."""

import functools
import hashlib
import http.server
import threading
from pathlib import Path

import anndata
import dask
import dask.array as da
import mudata
import numpy as np
import pandas as pd
import pytest
import rdata
import sparse
import xarray as xr
from scipy.sparse import csc_matrix, csr_matrix

import xsparse as xs
from tests.cases import run, training_scores
from tests.helpers import annotated, assert_same_fit, study
from xsparse.datasets import public
from xsparse.methods.table import METHODS
from xsparse.version import FORMAT

SAVED = Path(__file__).parents[1] / "saved"


def counts():
    ds = study()
    return np.exp((ds - ds.mean("sample")) / 3 + 1).astype(int)


def as_anndata(block, convert=np.asarray):
    obs = pd.DataFrame({"diet": pd.Categorical(block["diet"].values)}, block["sample"].values)
    return anndata.AnnData(
        convert(block.values),
        obs,
        pd.DataFrame({"length": range(block.shape[1])}, block[block.dims[1]].values),
    )


@pytest.mark.parametrize("convert", [np.asarray, csr_matrix, csc_matrix])
@pytest.mark.parametrize("backed", [False, True])
def test_anndata(convert, backed, tmp_path):
    block = counts()["genes"]
    data = as_anndata(block, convert)
    if backed:
        data.write_h5ad(tmp_path / "x.h5ad")
        data = anndata.read_h5ad(tmp_path / "x.h5ad", backed="r")
    with xs.set_options(memory_limit="100kB"):
        ds = xs.from_anndata(data, name="genes")
        fit = ds.sparse.plsda("genes", "diet", keep=9)
    assert (ds["genes"].chunks is None) == (convert is np.asarray and not backed)
    np.testing.assert_allclose(
        fit.scores, block.sparse.plsda("genes", "diet", keep=9).scores, atol=1e-9
    )
    assert "length" in fit.sparse.selected()


@pytest.mark.parametrize("convert", [np.asarray, csr_matrix])
@pytest.mark.filterwarnings("ignore:Writing zarr v2 data")
def test_anndata_whose_annotations_are_lazy_too(convert, tmp_path):
    data = as_anndata(counts()["genes"], convert)
    data.write_zarr(tmp_path / "x.zarr")
    ds = xs.from_anndata(anndata.experimental.read_lazy(tmp_path / "x.zarr"))
    assert ds["X"].chunks
    xr.testing.assert_identical(ds, xs.from_anndata(data))


@pytest.mark.parametrize("convert", [np.asarray, csr_matrix])
def test_a_backed_file_that_was_closed_is_named(convert, tmp_path):
    as_anndata(counts()["genes"], convert).write_h5ad(tmp_path / "x.h5ad")
    data = anndata.read_h5ad(tmp_path / "x.h5ad", backed="r")
    ds = xs.from_anndata(data)
    fit = ds.sparse.spca(keep=9)
    scores = fit.sparse.transform(ds)
    data.file.close()
    for use in scores.compute, ds.sparse.spca, lambda: fit.sparse.transform(ds).compute():
        with pytest.raises(ValueError, match=r"x\.h5ad.* has been closed. Keep it open"):
            use()


def test_the_raw_part_of_anndata_gets_a_hint():
    data = as_anndata(counts()["genes"])
    data.raw = data
    with pytest.raises(TypeError, match=r"not Raw.*to_adata"):
        xs.from_anndata(data.raw)


@pytest.mark.parametrize(("convert", "mode"), [(np.asarray, "r"), (csr_matrix, "r+")])
def test_backed_anndata_under_the_processes_scheduler(convert, mode, tmp_path):
    block = counts()["genes"]
    as_anndata(block, convert).write_h5ad(tmp_path / "x.h5ad")
    ds = xs.from_anndata(anndata.read_h5ad(tmp_path / "x.h5ad", backed=mode))
    with dask.config.set(scheduler="processes", num_workers=1):
        fit = ds.sparse.spca(keep=9)
    np.testing.assert_allclose(fit.scores, block.sparse.spca(keep=9).scores, atol=1e-9)


@pytest.mark.parametrize("lazily", [False, True])
def test_the_masked_cells_of_anndata_are_missing(lazily):
    x = np.ma.masked_equal([[1, 2], [2, 3], [4, -999]], -999)
    data = anndata.AnnData(da.from_array(x, (1, 2), asarray=False) if lazily else x)
    np.testing.assert_array_equal(xs.from_anndata(data)["X"], [[1, 2], [2, 3], [4, np.nan]])


@pytest.mark.parametrize("reader", ["anndata", "tables"])
@pytest.mark.parametrize("container", ["zarr", "netcdf"])
@pytest.mark.filterwarnings("ignore:.*Zarr V3 specification")
@pytest.mark.filterwarnings("ignore::xarray.SerializationWarning")  # of text with missing values
def test_categoricals_can_be_chunked_and_written_and_keep_their_order(reader, container, tmp_path):
    names, cycle = [f"s{k}" for k in range(12)], np.arange(12) % 3
    columns = {
        "dose": pd.Categorical.from_codes(cycle, ["low", "mid", "high", "unused"], True),
        "cluster": pd.Categorical.from_codes(cycle, [30, 10, 20]),
        "gappy": pd.Categorical.from_codes(cycle - 1, ["z", "a"]),
        "treated": pd.Categorical.from_codes(cycle % 2, [True, False]),
        "age": pd.cut(cycle * 9, [-1, 5, 10, 100]),
        "note": pd.array(["a", None, "b"] * 4, "string"),
    }
    obs, x = pd.DataFrame(columns, names), np.random.default_rng(0).normal(size=(12, 4))
    if reader == "anndata":
        ds = xs.from_anndata(anndata.AnnData(x, obs))
    else:
        ds = xs.read_blocks({"X": pd.DataFrame(x, names, list("abcd"))}, design=obs)
    if container == "zarr":
        ds.chunk(sample=5).to_zarr(tmp_path / "d", consolidated=False)
        stored = xr.open_zarr(tmp_path / "d", consolidated=False)
    else:
        ds.chunk(sample=5).to_netcdf(tmp_path / "d", engine="h5netcdf")
        stored = xr.open_dataset(tmp_path / "d", engine="h5netcdf")
    assert stored["dose"].values.tolist() == ["low", "mid", "high"] * 4
    fit = stored.sparse.spca()
    for hue, order in {
        "dose": ["low", "mid", "high"],
        "cluster": ["30", "10", "20"],
        "gappy": ["z", "a", "missing"],
        "treated": ["True", "False"],
        "age": ["(-1, 5]", "(5, 10]", "(10, 100]"],
    }.items():
        legend = fit.sparse.plot.scores(hue).get_legend()
        assert [text.get_text() for text in legend.get_texts()] == order


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_mudata_with_samples_that_a_modality_lacks():
    ds = counts()
    data = mudata.MuData(
        {"genes": as_anndata(ds["genes"], csr_matrix), "lipids": as_anndata(ds["lipids"][:2:-1])}
    )
    ours = xs.from_anndata(data).sortby("sample")
    np.testing.assert_array_equal(ours["genes"], ds["genes"])
    np.testing.assert_array_equal(ours["lipids"], ds["lipids"].where(ds["sample"] > "s0002"))
    assert {"genes_length", "lipids_length"} <= set(ours.coords)


@pytest.mark.parametrize(
    "storage",
    [
        *("zarr", "netcdf", "zarr chunked", "netcdf chunked", "tiny chunks"),
        pytest.param("sparse", marks=pytest.mark.xdist_group("sparse")),  # it compiles once
    ],
)
@pytest.mark.parametrize("limit", [None, "60kB"])
def test_any_storage_gives_the_same_fit(storage, limit, tmp_path):
    ds = counts()
    chunks = {"chunks": {"gene": 40}} if "chunked" in storage else {"chunks": None}
    if storage.startswith("zarr"):
        ds.drop_vars(["sample", "gene", "lipid", "diet"]).chunk(gene=20).to_zarr(
            tmp_path / "x", consolidated=False
        )
        stored = xr.open_zarr(tmp_path / "x", consolidated=False, **chunks).assign_coords(ds.coords)
    elif storage.startswith("netcdf"):
        ds.to_netcdf(tmp_path / "x", engine="h5netcdf")
        stored = xr.open_dataset(tmp_path / "x", engine="h5netcdf", **chunks)
    elif storage == "sparse":
        stored = ds.assign(
            genes=ds["genes"].copy(
                data=da.from_array(ds["genes"].values, (20, 70)).map_blocks(sparse.COO)
            )
        )
    else:
        stored = ds.assign(
            genes=ds["genes"].chunk(sample=(1, 7, 40), gene=3), lipids=ds["lipids"].chunk(sample=5)
        )
    with xs.set_options(memory_limit=limit):
        fit = stored.sparse.cca(keep=7)
        xr.testing.assert_allclose(fit.sparse.transform(stored), fit.scores)
    assert_same_fit(fit, ds.sparse.cca(keep=7))
    assert not stored["genes"].variable._in_memory or storage in ("sparse", "tiny chunks")


@pytest.mark.parametrize(
    "path", sorted(SAVED.glob("format_*/*.nc")), ids=lambda path: f"{path.parent.name}/{path.stem}"
)
def test_fits_of_every_released_format_open_and_score(path):
    """The files were made by `run(call, xr.load_dataset("data.nc"))`, and must never change.

    That data has no cages, so `asca-mixed` was given the formula "diet + (1|sex)".
    """
    fit, ds = xs.load_fit(path), xr.load_dataset(SAVED / "data.nc", engine="h5netcdf")
    xr.testing.assert_allclose(fit.sparse.transform(ds), training_scores(fit), atol=1e-6)
    assert len(fit.sparse.selected()) > 0
    assert len(fit.sparse.summary()) > 0
    assert np.isfinite(fit.sparse.reconstruct()["genes"]).all()


def test_every_method_has_a_saved_fit():
    """An earlier format has the methods of its time, and the current one has all."""
    first = {"sca", "wspca", "spca", "pmd", "cca", "pls", "plsda", "asca", "gasca", "gpca"}
    for number, expected in (1, first), (FORMAT, set(METHODS)):
        paths = (SAVED / f"format_{number}").glob("*.nc")
        assert {xs.load_fit(path).attrs["method"] for path in paths} == expected
    assert run("pls", annotated()).attrs["xsparse_format"] == len(list(SAVED.glob("format_*")))


@pytest.fixture
def server(tmp_path, monkeypatch):
    """Serves a made-up nutrimouse file on loopback."""
    file = public._FILES["nutrimouse"]
    path = tmp_path / "site" / file.repository / file.commit / "data" / file.name
    path.parent.mkdir(parents=True)
    table = pd.DataFrame({"a": [1.0, 2.0], "b": [3.0, 4.0]})
    rdata.write_rda(
        path,
        {
            "nutrimouse": {
                "gene": table,
                "lipid": table,
                "diet": np.array(["x", "y"]),
                "genotype": np.array(["u", "v"]),
            }
        },
    )
    monkeypatch.setitem(
        public._FILES,
        "nutrimouse",
        file._replace(sha256=hashlib.sha256(path.read_bytes()).hexdigest()),
    )
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path / "site")
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as site:
        threading.Thread(target=site.serve_forever, args=(0.05,), daemon=True).start()
        monkeypatch.setattr(public, "_HOST", f"http://127.0.0.1:{site.server_port}")
        monkeypatch.setattr("pooch.os_cache", lambda name: tmp_path / "cache")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("XSPARSE_DATA_DIR", raising=False)
        yield path
        site.shutdown()


def test_a_data_set_is_downloaded_once_and_credited(server):
    ds = xs.datasets.load("nutrimouse")
    assert ds["lipids"].values.tolist() == [[1, 3], [2, 4]]
    assert "Martin" in ds.attrs["source"]
    server.unlink()
    xr.testing.assert_identical(xs.datasets.load("nutrimouse"), ds)


def test_a_wrong_or_absent_file_is_refused(server, monkeypatch):
    server.write_bytes(b"something else")
    with pytest.raises(ValueError, match="download.*checksum"):
        xs.datasets.load("nutrimouse")
    monkeypatch.setenv("XSPARSE_DATA_DIR", str(server.parent))
    with pytest.raises(ValueError, match="nutrimouse.rda fails its checksum"):
        xs.datasets.load("nutrimouse")
    server.unlink()
    with pytest.raises(OSError, match=f"Fetch .*nutrimouse.rda and put it in {server.parent}"):
        xs.datasets.load("nutrimouse")
