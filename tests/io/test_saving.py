"""A save loses nothing: not the fit, not what was at the path, and no name, coord or attr."""

import errno
import os
import re
import shutil
import stat
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import xsparse as xs
from tests.cases import CALLS, RESAMPLINGS, resample, run
from tests.helpers import annotated, study

SAVED = Path(__file__).parents[1] / "saved"
each_container = pytest.mark.parametrize("name", ["fit.nc", "fit.zarr"])
pytestmark = pytest.mark.filterwarnings(
    "ignore:.*Zarr V3 specification", "ignore:Consolidated metadata"
)


@pytest.fixture(scope="module")
def fit():
    return study().sparse.spca(keep=5)


def write(tree, path, **options):
    if path.suffix == ".zarr":
        tree.to_zarr(path, consolidated=False, **options)
    else:
        tree.to_netcdf(path, engine="h5netcdf", **options)


def contents(path):
    files = [path] if path.is_file() else [file for file in path.rglob("*") if file.is_file()]
    return {file: file.read_bytes() for file in files}


def assert_refused(fit, path, message):
    before = contents(path)
    with pytest.raises(FileExistsError, match=message):
        fit.sparse.save(path)
    assert contents(path) == before


RAW = xr.Dataset({"counts": ("cell", [1.0, 2.0])})


@each_container
def test_data_at_the_path_is_never_replaced(fit, name, tmp_path):
    write(RAW, tmp_path / name)
    assert_refused(fit, tmp_path / name, "holds no fit")
    write(xr.DataTree.from_dict({"raw": RAW, "fit": fit}), tmp_path / name, mode="w")
    assert_refused(fit, tmp_path / name, "holds no fit")
    write(RAW.assign_attrs(fit.attrs), tmp_path / name, mode="w")
    assert_refused(fit, tmp_path / name, "holds no fit")
    (tmp_path / f"text_{name}").write_text("sample,value")
    assert_refused(fit, tmp_path / f"text_{name}", "holds no fit")


@each_container
@pytest.mark.parametrize("by", ["save", "xarray"])
@pytest.mark.parametrize("group", ["raw", "loadings/raw", "loadings"])
def test_what_was_added_to_a_fit_is_never_deleted(fit, name, by, group, tmp_path):
    path = tmp_path / name
    fit.sparse.save(path) if by == "save" else write(fit, path)
    write(RAW, path, group=group, mode="a")
    assert_refused(fit, path, "beside a fit")
    if group != "loadings":  # appending to a Zarr group wipes its attrs
        xr.testing.assert_equal(xs.load_fit(path).scores, fit.scores)


def test_raw_data_beside_a_fit_is_kept_under_a_block_s_name(fit, tmp_path):
    write(fit, path := tmp_path / "fit.nc")
    write(RAW.rename(counts="genes"), path, mode="a")
    assert_refused(fit, path, "'/genes' beside a fit")


def test_an_attr_that_was_added_to_a_variable_is_kept(fit, tmp_path):
    fit.sparse.save(path := tmp_path / "fit.nc")
    with h5py.File(path, "r+") as file:
        file["scores"].attrs["note"] = "mine"
    assert_refused(fit, path, "'/scores/note' beside a fit")


@each_container
def test_a_group_that_was_saved_with_a_fit_gives_way_only_to_itself(fit, name, tmp_path):
    both = fit.copy()
    both["raw"] = xr.DataTree(RAW)
    both.sparse.save(tmp_path / name)
    both.sparse.save(tmp_path / name)
    assert_refused(fit, tmp_path / name, "'/raw' beside a fit")


def test_a_saved_fit_that_xarray_opened_points_to_load_fit(fit, tmp_path):
    fit.sparse.save(tmp_path / "fit.nc")
    with xr.open_datatree(tmp_path / "fit.nc") as tree, pytest.raises(ValueError, match="load_fit"):
        tree.sparse.summary()


@pytest.mark.parametrize("stray", ["notes.txt", "loadings/genes/notes.txt", "figures/1"])
def test_a_file_in_a_store_is_never_deleted(fit, stray, tmp_path):
    fit.sparse.save(store := tmp_path / "fit.zarr")
    (store / stray).parent.mkdir(exist_ok=True)
    (store / stray).write_text("mine")
    assert_refused(fit, store, stray)


@pytest.mark.parametrize("name", [*CALLS, *RESAMPLINGS])
def test_any_result_that_xarray_or_save_wrote_can_be_saved_over(fit, name, tmp_path):
    earlier = (run if name in CALLS else resample)(name, annotated())
    write(earlier, tmp_path / "fit.nc")
    earlier.sparse.save(tmp_path / "fit.nc")
    fit.sparse.save(tmp_path / "fit.nc")
    assert xs.load_fit(tmp_path / "fit.nc").identical(fit)


@pytest.mark.parametrize("earlier", ["zarr 2", "zarr 2 by save", "format 1", "empty", "damaged"])
def test_what_is_only_a_fit_or_nothing_is_saved_over(fit, earlier, tmp_path):
    path, other = tmp_path / "fit.zarr", study().sparse.sca()
    if earlier == "zarr 2":
        other.to_zarr(path, zarr_format=2)
    elif earlier == "zarr 2 by save":
        with zarr.config.set({"default_zarr_format": 2}):
            other.sparse.save(path)
        assert xs.load_fit(path).identical(other)
    elif earlier == "format 1":
        path = Path(shutil.copy(SAVED / "format_1/pls.nc", tmp_path))
    elif earlier == "empty":
        (path := tmp_path / "fit.nc").touch()
    else:
        other.sparse.save(path)
        shutil.rmtree(path / "scores/c")
        (path / "loadings/genes/zarr.json").unlink()
    fit.sparse.save(path)
    assert xs.load_fit(path).identical(fit)


def test_a_fit_of_format_1_is_saved_again_as_it_was(tmp_path):
    old = xs.load_fit(SAVED / "format_1/plsda.nc")
    old.sparse.save(tmp_path / "fit.zarr")
    assert xs.load_fit(tmp_path / "fit.zarr").identical(old)


def test_every_lost_file_of_a_store_is_noticed(fit, tmp_path):
    fit.sparse.save(store := tmp_path / "fit.zarr")
    files = contents(store)
    assert len(files) > 30
    for file, content in files.items():
        file.unlink()
        with pytest.raises(ValueError, match="fit.zarr"):
            xs.load_fit(store)
        file.write_bytes(content)


@each_container
@pytest.mark.parametrize("change", ["value", "attr", "node"])
def test_a_change_is_refused_by_name(fit, name, change, tmp_path):
    fit.sparse.save(path := tmp_path / name)
    file = h5py.File(path, "r+") if name == "fit.nc" else zarr.open_group(path, mode="r+")
    if change == "value":
        file["loadings/genes"][3, 0] = 0.25
    elif change == "attr":
        notes = file["loadings"].attrs["xsparse_encoding"]
        file["loadings"].attrs["xsparse_encoding"] = notes.replace("log2", "log3")
    else:
        del file["model"]
    getattr(file, "close", str)()
    part = {"value": "/loadings/genes", "attr": "/loadings", "node": "/model"}
    with pytest.raises(ValueError, match=f"{name}' is damaged: .*'{part[change]}'"):
        xs.load_fit(path)


@each_container
@pytest.mark.parametrize("earlier", [False, True])
def test_a_full_disk_is_an_error_that_leaves_all_as_it_was(
    fit, name, earlier, tmp_path, monkeypatch
):
    if earlier:
        study().sparse.sca().sparse.save(tmp_path / name)
    before = contents(tmp_path)

    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=f"{name}': No space left") as caught:
        fit.sparse.save(tmp_path / name)
    assert caught.value.errno == errno.ENOSPC
    assert contents(tmp_path) == before
    assert os.listdir(tmp_path) == [name] * earlier


@each_container
def test_saving_over_a_fit_keeps_its_permissions(fit, name, tmp_path):
    study().sparse.pls("genes", "lipids").sparse.save(path := tmp_path / name)
    for part in [path, *path.rglob("*")]:
        part.chmod(0o750 if part.is_dir() else 0o640)
    fit.sparse.save(path)
    for part in [path, *path.rglob("*")]:
        assert stat.S_IMODE(part.stat().st_mode) == (0o750 if part.is_dir() else 0o640)


@pytest.mark.parametrize("url", ["memory://f.zarr", "s3://bucket/f.nc", Path("memory://f.zarr")])
def test_a_url_is_said_not_to_be_supported(fit, url):
    for call in fit.sparse.save, xs.load_fit:
        with pytest.raises(ValueError, match="URLs are not supported"):
            call(url)


HOSTILE = [
    *("case\\control", "zarr.json", ".zattrs", "x" * 280, "Diet", "diet", "a:b", "why?", "NUL"),
    *("con.txt", "dot.", " space ", "__hidden", "c", "_3", "é", "É", "a\nb", "Scores", "LOADINGS"),
]


def test_the_files_of_a_store_are_safe_on_any_system(tmp_path):
    ds = study().drop_vars("diet").assign_coords(dict.fromkeys(HOSTILE, ("sample", np.arange(48))))
    fit = ds.rename(genes="a|b", lipids="A|B", gene="g*").sparse.spca()
    fit.sparse.save(store := tmp_path / "fit.zarr")
    paths = [path.relative_to(store).as_posix() for path in store.rglob("*")]
    assert len({path.lower() for path in paths}) == len(paths)
    for part in {part for path in paths for part in path.split("/")} - {"zarr.json"}:
        assert re.fullmatch(r"\w{1,48}", part, re.ASCII)
        assert part.lower() != "nul"
    assert (store / "loadings").is_dir()
    assert (store / "scores").is_dir()
    assert xs.load_fit(store).identical(fit)


texts = st.text(st.characters(codec=None) | st.sampled_from("\0\ud800/."), max_size=6)
names = st.one_of(st.sampled_from(HOSTILE), texts, st.sampled_from(["m/z", "model", "scores"]))
plain = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(),
    st.floats(allow_nan=False),
    texts,
    st.binary(max_size=3),
)
values = st.recursive(
    plain | st.dates() | arrays.arrays(st.sampled_from(["f4", "i8", "?"]), 2),
    lambda inner: (
        st.lists(inner.filter(lambda v: not isinstance(v, np.ndarray)), max_size=2)
        | st.dictionaries(texts, plain, max_size=2)
        | st.tuples(plain)
    ),
    max_leaves=3,
)
special = st.sampled_from(
    ["units", "_FillValue", "scale_factor", "coordinates", "long_name", "dtype"]
)
attrs = st.dictionaries(names | special, values, max_size=3)
DTYPES = ["?", "i1", "u8", ">i4", "f2", "f4", "f8", "c16", "U3", "S2", "M8[s]", "M8[ns]", "m8[us]"]


def columns(size):
    listed = lambda items: st.lists(items, min_size=size, max_size=size)  # noqa: E731
    levels = st.lists(texts, min_size=2, max_size=3, unique=True)
    return st.one_of(
        arrays.arrays(st.sampled_from(DTYPES), size),
        listed(plain).map(lambda items: np.array(items, object)),
        listed(texts).map(lambda items: np.array(items, object)),
        st.builds(pd.Categorical.from_codes, listed(st.integers(-1, 1)), levels, st.booleans()),
    )


@st.composite
def datasets(draw):
    sample, feature, block, *others = draw(st.lists(names, min_size=4, max_size=7, unique=True))
    x = np.random.default_rng(0).normal(size=(4, 3))
    ds = xr.Dataset({block: ((sample, feature), x, draw(attrs))}, attrs=draw(attrs))
    ds = ds.assign_coords({feature: draw(st.lists(texts, min_size=3, max_size=3, unique=True))})
    for name in others:
        dim = draw(st.sampled_from([sample, feature]))
        ds = ds.assign_coords({name: (dim, draw(columns(ds.sizes[dim])), draw(attrs))})
    return ds, sample


@each_container
@settings(
    max_examples=int(os.environ.get("XSPARSE_EXAMPLES", 25)),
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
@given(case=datasets())
@pytest.mark.filterwarnings("ignore::xsparse.RenamedWarning")
def test_any_names_coords_and_attrs_survive(name, tmp_path, case):
    ds, sample = case
    fit = ds.sparse.spca(n_components=1, sample_dim=sample)
    fit.sparse.save(tmp_path / name)
    loaded = xs.load_fit(tmp_path / name)
    xr.testing.assert_identical(loaded, fit)
    for ours, theirs in zip(loaded.subtree, fit.subtree, strict=True):
        assert {k: v.dtype for k, v in ours.variables.items()} == {
            k: v.dtype for k, v in theirs.variables.items()
        }
    np.testing.assert_allclose(loaded.sparse.transform(ds), fit.scores, atol=1e-9)


def test_every_damaged_page_of_a_file_is_noticed_before_hdf5_can_hang_on_it(fit, tmp_path):
    fit.sparse.save(path := tmp_path / "fit.nc")
    whole = path.read_bytes()
    for start in range(0, len(whole) - 4200, 4096):
        path.write_bytes(whole[:start] + b"\1" * 4096 + whole[start + 4096 :])
        with pytest.raises(ValueError, match="fit.nc' is damaged: its bytes"):
            xs.load_fit(path)
        assert_refused(fit, path, "holds no fit that can be read")
