"""Labels go in and come back: dims, coords, attrs, names, and saved files."""

import datetime as dt
import os

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xsparse as xs
from tests.helpers import assert_same_fit, stacked, study


def image():
    flat = study(genes=60)["genes"].values
    coords = {
        "y": list("abcdef"),
        "x": np.arange(10.0),
        "tissue": (("x", "y"), np.arange(60).reshape(10, 6) // 20),
    }
    block = xr.DataArray(flat.reshape(48, 6, 10), coords, ("sample", "y", "x"), "image")
    return block.transpose("y", "sample", "x")


def awkward():
    ds = study(12, genes=24, lipids=9)
    mice = pd.MultiIndex.from_product([["a", "b", "c"], [1, 2, 3, 4]], names=["cage", "mouse"])
    ds = ds.drop_vars("sample").assign_coords(xr.Coordinates.from_pandas_multiindex(mice, "sample"))
    ds = ds.assign_coords(
        diet=(
            "sample",
            pd.Categorical(ds["diet"].values, ["sun", "lard", "fish", "none"], ordered=True),
        ),
        day=("sample", pd.date_range("2024-01-01", periods=12)),
        zoned=("sample", pd.date_range("2024-01-01", periods=12, tz="Europe/Oslo")),
        wait=("sample", pd.to_timedelta(np.arange(12), "h")),
        remark=("sample", np.array(["é", None, 3] * 4, object)),
        text=("sample", pd.array(["x", None] * 6, dtype="str")),
        band=("sample", pd.cut(np.arange(12), 3)),
        flag=(
            "gene",
            np.arange(24) % 2 == 0,
            {"units": "days since yesterday", "_FillValue": None},
        ),
        lipid=pd.CategoricalIndex(list("ihgfedcba")),
        site="Zürich",
    )
    ds.attrs = {
        "none": None,
        "yes": True,
        "one": [1],
        "deep": {"a": (1, 2.5)},
        "when": dt.date(2024, 1, 2),
    }
    ds["genes"].attrs = {"range": np.array([1, 2], "i2"), "scale_factor": np.float32(2)}
    return ds


def test_a_block_with_several_feature_dims():
    block = image()
    fit = block.sparse.sca(groups="tissue", keep_groups=1)
    assert fit.loadings["image"].dims == ("y", "x", "component")
    flat = block.stack(pixel=("y", "x")).sparse.sca(groups="tissue", keep_groups=1)
    assert_allclose(fit.loadings["image"].values.reshape(60, 2), stacked(flat))
    xr.testing.assert_allclose(
        fit.sparse.transform(block.T.isel(x=slice(None, None, -1)).chunk(3)), fit.scores
    )
    row = fit.sparse.selected().iloc[0]
    assert row["feature"] == (row["y"], row["x"])
    assert row["loading"] == fit.loadings["image"].sel(y=row["y"], x=row["x"], component=1)
    with xs.set_options(memory_limit="20kB"):
        assert_same_fit(block.chunk(4).sparse.sca(groups="tissue", keep_groups=1), fit)
        lazy = fit.sparse.reconstruct()["image"]
    assert lazy.chunks
    xr.testing.assert_allclose(lazy, fit.sparse.reconstruct()["image"])


def test_the_sample_dim_is_the_one_that_blocks_share():
    ds = study().rename(sample="mouse")
    assert ds.sparse.sca().scores.dims == ("mouse", "component")
    assert ds["genes"].sparse.sca(sample_dim="gene").scores.dims == ("gene", "component")


def test_blocks_may_share_a_feature_dim_and_need_no_labels():
    x = study()["genes"].values
    ds = xr.Dataset(
        {"rna": (("sample", "gene"), x[:, :75]), "protein": (("sample", "gene"), x[:, 75:] > 0)}
    )
    with pytest.warns(xs.ConstantFeatureWarning):
        fit = ds.sparse.sca(keep={"rna": 3, "protein": 2})
    assert fit.sparse.selected().groupby("block").size().to_dict() == {"protein": 4, "rna": 6}
    xr.testing.assert_allclose(fit.sparse.transform(ds), fit.scores)


def test_one_dimensional_variables_and_tables_of_features_become_coords():
    ds = (
        study()
        .reset_coords(["diet", "module"])
        .assign_coords(sets=(("gene", "set"), np.eye(150, 2) > 0), set=["a", "b"])
    )
    fit = ds.chunk().sparse.asca("diet")
    assert fit.scores["diet"].values.tolist() == ds["diet"].values.tolist()
    assert fit.loadings["sets"].variable.equals(ds["sets"].variable)
    assert fit.scores["diet"].chunks is None


def test_names_that_a_tree_cannot_hold_are_renamed():
    ds = study().rename({"gene": "m/z", "diet": "model", "module": "component", "lipids": "a/b"})
    ds = ds.assign_coords(model_=ds["sex"]).assign_attrs(method="NMR")
    with pytest.warns(xs.RenamedWarning, match="'m/z' is 'm_z'"):
        fit = ds.sparse.gasca("model", groups="component")
    assert fit.loadings["genes"].dims == ("effect", "m_z", "component")
    assert {"model__", "model_"} <= set(fit.scores.coords)
    assert (fit.attrs["method"], fit.attrs["method_"]) == ("gasca", "NMR")
    assert set(fit.sparse.groups()["block"]) == {"genes", "a/b"}
    xr.testing.assert_allclose(fit.sparse.transform(ds), fit.projected_scores)
    xr.testing.assert_equal(fit.sparse.reconstruct().coords.to_dataset(), ds.coords.to_dataset())


def test_a_block_that_is_named_by_a_tuple_can_be_scored():
    ds = study().rename(genes=("rna", 1))
    with pytest.warns(xs.RenamedWarning):
        fit = ds.sparse.sca()
    xr.testing.assert_allclose(fit.sparse.transform(ds), fit.scores)
    assert set(fit.sparse.reconstruct()) == {("rna", 1), "lipids"}


def test_new_samples_keep_their_own_labels():
    fit = study().sparse.sca(keep=10)
    new = study(5, genes=160, seed=1)
    new = new.rename(sample="patient").assign_coords(
        patient=list("vwxyz"), ward=("patient", range(5))
    )
    scores = fit.sparse.transform(new)
    assert scores["ward"].equals(new["ward"])
    single = fit.sparse.transform(new.rename(patient="sample").sel(sample="x"))
    assert single["sample"].values.tolist() == ["x"]
    assert_allclose(single, scores.sel(patient=["x"]))


@pytest.mark.parametrize("options", [{}, {"lasso": 0.2}, {"cardinality": 30}, {"model": "weights"}])
def test_samples_that_lack_a_block_are_scored_from_the_rest(options):
    ds = study()
    fit = ds.sparse.sca(n_components=3, **options)
    with pytest.warns(xs.MissingDataWarning, match="lacks block 'lipids'"):
        scores = fit.sparse.transform(ds[["genes"]])
    xr.testing.assert_allclose(
        scores, fit.sparse.transform(ds.assign(lipids=ds["lipids"] * np.nan))
    )
    assert (xr.corr(scores, fit.scores, "sample") > 0.95).all()
    assert_allclose(scores.std("sample"), fit.scores.std("sample"), rtol=0.1)


def test_a_component_that_lives_on_the_absent_block_stays_bounded():
    ds = xs.datasets.make_multiblock()
    fit = ds.sparse.sca(n_components=3, cardinality=60)
    with pytest.warns(xs.MissingDataWarning):
        scores = fit.sparse.transform(ds[["genes"]])
    assert abs(scores.sel(component=3)).max() < 0.1 * abs(fit.scores).max()
    assert (xr.corr(scores, fit.scores, "sample")[:2] > 0.95).all()


@pytest.mark.parametrize("name", ["fit.nc", "fit.zarr"])
@pytest.mark.parametrize("method", ["sca", "asca"])
def test_awkward_coords_and_attrs_survive_fitting_and_saving(name, method, tmp_path):
    ds = awkward()
    fit = ds.sparse.sca(keep=4) if method == "sca" else ds.sparse.asca("diet + cage")
    for coord in ds.coords:
        home = fit if coord in fit.coords else fit.loadings
        xr.testing.assert_identical(
            home[coord].variable.to_base_variable(), ds[coord].variable.to_base_variable()
        )
    for whole in fit.isel(component=0), fit:
        whole.sparse.save(tmp_path / name)
        loaded = xs.load_fit(tmp_path / name)
        xr.testing.assert_identical(loaded, whole)
        assert {n: v.dtype for n, v in loaded.coords.items()} == {
            n: v.dtype for n, v in whole.coords.items()
        }
    assert {key: loaded.attrs[key] for key in ds.attrs} == ds.attrs
    xr.testing.assert_identical(loaded.sparse.transform(ds), fit.sparse.transform(ds))
    assert len(loaded.sparse.selected()) > 0


@pytest.mark.parametrize("name", ["fit.nc", "fit.zarr"])
@pytest.mark.parametrize("stage", ["writing", "moving"])
def test_an_interrupted_save_leaves_the_earlier_fit(name, stage, tmp_path, monkeypatch):
    first = study().sparse.sca()
    first.sparse.save(tmp_path / name)
    replace = os.replace

    def interrupt(source, target=None, **_):
        if stage == "moving" and not str(source).endswith("draft"):
            return replace(source, target)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        if stage == "moving":
            patch.setattr(os, "replace", interrupt)
        else:
            patch.setattr(xr.DataTree, "to_netcdf", interrupt)
            patch.setattr(xr.DataTree, "to_zarr", interrupt)
        with pytest.raises(KeyboardInterrupt):
            study().sparse.sca(keep=3).sparse.save(tmp_path / name)
    xr.testing.assert_identical(xs.load_fit(tmp_path / name), first)
    assert os.listdir(tmp_path) == [name]


def test_save_does_not_replace_a_store_of_data(tmp_path):
    (tmp_path / "cohort.zarr").mkdir()
    (tmp_path / "cohort.zarr" / "zarr.json").write_text("{}")
    with pytest.raises(FileExistsError, match="holds no fit"):
        study().sparse.sca().sparse.save(tmp_path / "cohort.zarr")


def test_files_that_cannot_be_loaded(tmp_path):
    path = tmp_path / "fit.nc"
    study().to_netcdf(path, engine="h5netcdf")
    with pytest.raises(ValueError, match="not an xsparse fit"):
        xs.load_fit(path)
    path.unlink()
    study().sparse.sca().sparse.save(path)
    with h5py.File(path, "r+") as file:
        file.attrs["xsparse_format"] = 99
    with pytest.raises(ValueError, match="format 99.*Upgrade"):
        xs.load_fit(path)
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(ValueError, match="damaged"):
        xs.load_fit(path)


def test_the_printout_points_to_summary_and_is_not_mostly_the_model(tmp_path):
    fit = study().sparse.sca(keep=5)
    lines = repr(fit).splitlines()
    assert "summary()" in lines[0]
    assert type(fit) is xr.DataTree
    assert len(lines) - lines.index("└── Group: /model") <= 16

    fit.to_netcdf(tmp_path / "plain.nc", engine="h5netcdf")
    assert xs.load_fit(tmp_path / "plain.nc").name == fit.name
