"""Absurd requests are refused before any work."""

import bz2
import gzip
import itertools
import lzma
import zipfile
from pathlib import Path

import dask.array as da
import numpy as np
import openpyxl
import pytest
import xarray as xr

import xsparse as xs
from tests.helpers import Reads, study
from xsparse.io.tables.formats import text
from xsparse.labels.inputs.design.formula import parse
from xsparse.limits import ALWAYS_EXPANDS_TO, ALWAYS_SPANS, LIMITS, MOST_EXPANSION, MOST_SPAN

KEEP = {"keep": [2, 3]}
MANY = {"lasso": range(10**4), "ridge": range(10**3)}
NAMES = [f"a{k}" for k in range(900)]
XY = {"x": "genes", "y": "diet"}


@pytest.mark.parametrize(
    ("call", "what"),
    [
        (lambda s: s.asca("diet", n_permutations=10**12), "permutations of a design"),
        (lambda s: s.gasca("diet", n_components={"diet": 10**9}), "components"),
        (lambda s: s.gpca(n_components=10**9), "components"),
        (lambda s: s.spca(n_components=10**9), "components"),
        (lambda s: s.sca(n_starts=10**9), "starts"),
        (lambda s: s.permutation_test("cca", 10**9), "permutations that refit"),
        (lambda s: s.gamma_scan(n_permutations=10**9), "permutations that refit"),
        (lambda s: s.stability("spca", 10**9), "resamples"),
        (lambda s: s.tune("plsda", KEEP, repeats=10**9, **XY), "repeats"),
        (lambda s: s.tune("spca", KEEP, folds=10**6), "folds of cells"),
        (lambda s: s.tune("sca", MANY), "grid points"),
        (lambda s: s.path("sca", {"lasso": itertools.count()}), "grid points"),
        (lambda s: s.cross_validate("plsda", {"keep": range(10**12)}, **XY), "grid points"),
        (lambda s: s.gamma_scan(gamma=range(10**12)), "grid points"),
        (lambda s: s.tune("spca", {"lasso": range(10**4)}, repeats=10**4), "fits in one search"),
        (lambda s: s.asca("(diet + sex)**40"), "products in expanding"),
        (lambda s: s.asca("((diet + sex)^9)^99999999999999"), "products in expanding"),
        (lambda s: s.asca("*".join(f"a{k}" for k in range(40))), "terms in a formula"),
        (lambda s: s.asca(":".join(["(a + b + c)"] * 30)), "terms in a formula"),
        (lambda s: s.asca("(diet + sex)**(40 + 40)"), "products in expanding"),
        (lambda s: s.asca("/".join(NAMES)), "factors in a term"),
        (lambda s: s.asca(":".join(NAMES)), "factors in a term"),
        (lambda s: s.asca(f"({'+'.join(NAMES)}) / diet"), "factors in a term"),
        (lambda s: s.asca(f"diet %in% ({'+'.join(NAMES)})"), "factors in a term"),
        (lambda s: s.asca("diet + " * 10**5 + "sex"), "characters in a formula"),
    ],
)
def test_an_absurd_request_is_refused_before_the_data_is_read(call, what):
    reads = Reads(study(), {"gene": 50})
    with pytest.raises(ValueError, match=f"more than the limit of [\\d,]+ {what}"):
        call(reads.ds.sparse)
    assert reads.count == 0


def test_draws_that_no_memory_holds_are_refused():
    tall = xr.Dataset({name: (("sample", name * 2), da.ones((10**7, 2))) for name in "xy"})
    with pytest.raises(ValueError, match="MB are free. Lower n_permutations"):
        tall.sparse.permutation_test("cca", 10**6)
    with pytest.raises(ValueError, match="MB are free. Lower n_resamples"):
        tall.sparse.stability("cca", 10**5, keep=1)


def test_large_formulas_that_are_real_are_read():
    factors = [f"a{k}" for k in range(20)]
    assert len(parse("*".join(factors[:10]))[0]) == 2**10
    assert len(parse(f"({' + '.join(factors)})**3")[0]) == 1 + 20 + 190 + 1140
    assert len(parse("(a + b + c)**3 - a:b:c + d %in% a + e/f")[0]) == 10


def test_the_manual_states_every_limit():
    page = (Path(__file__).parents[1] / "docs/limits.md").read_text("utf-8")
    for what, most in LIMITS.items():
        assert f"| {what} | {most:,} |" in page
    assert f"{ALWAYS_EXPANDS_TO // 10**6} MB, or {MOST_EXPANSION} times" in page
    assert f"{ALWAYS_SPANS:,}, or {MOST_SPAN} times" in page


@pytest.mark.parametrize("read", [xs.read_gmt, lambda path: xs.read_blocks({"x": path})])
def test_a_gzip_file_is_given_up_as_soon_as_it_expands_too_far(read, tmp_path, monkeypatch):
    (tmp_path / "x.gz").write_bytes(gzip.compress(b"0," * 500_000) * 4500)
    monkeypatch.setattr(text, "ALWAYS_EXPANDS_TO", 5 * 10**6)
    sizes, check = [], text._check_expansion
    monkeypatch.setattr(text, "_check_expansion", lambda *a: (sizes.append(a[0]), check(*a)))
    with pytest.raises(ValueError, match="x.gz expands to .* past the limit"):
        read(tmp_path / "x.gz")
    assert max(sizes) < 10**8


def test_a_large_file_that_packs_as_tables_do_is_read(tmp_path, monkeypatch):
    content = np.random.default_rng(0).poisson(0.02, 10**6).astype("u1").tobytes()
    (tmp_path / "x.gz").write_bytes(gzip.compress(content, 1) * 3)
    monkeypatch.setattr(text, "ALWAYS_EXPANDS_TO", 10**5)
    assert text.read_bytes(tmp_path / "x.gz") == content * 3


def test_a_workbook_that_expands_too_far_is_refused(tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "x.xlsx", "w", zipfile.ZIP_DEFLATED) as book:
        book.writestr("xl/worksheets/sheet1.xml", b" " * 10**7)
    monkeypatch.setattr(text, "ALWAYS_EXPANDS_TO", 10**6)
    with pytest.raises(ValueError, match="x.xlsx expands"):
        xs.read_blocks({"x": tmp_path / "x.xlsx"})


@pytest.mark.parametrize("pack", [bz2.compress, lzma.compress])
def test_other_compression_is_named(pack, tmp_path):
    (tmp_path / "x").write_bytes(pack(b"id,a,b\ns1,1,2\ns2,3,4\n"))
    with pytest.raises(ValueError, match="not by gzip. Unpack it"):
        xs.read_blocks({"x": tmp_path / "x"})


@pytest.mark.parametrize("far", ["XFD2000", "H1048576", "XFD1048576"])
def test_a_stray_cell_is_refused_in_the_sheet_that_is_read(far, tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "x.xlsx"
    styled, stray = book.create_sheet("styled"), book.create_sheet("stray")
    for sheet in styled, stray:
        for row in ["id", "a", "b"], ["s1", 1, 2], ["s2", 3, 4]:
            sheet.append(row)
    styled[far].number_format = "0.00"
    stray[far] = "x"
    book.save(path)
    read = xs.read_blocks({"x": (path, "styled")}, samples_in="rows")
    assert read["x"].values.tolist() == [[1, 2], [3, 4]]
    with pytest.raises(ValueError, match="x.xlsx, sheet 'stray', has 10 cells but reaches"):
        xs.read_blocks({"x": (path, "stray")}, samples_in="rows")


def test_unknown_chunk_sizes_name_the_remedy():
    ds = study()[["genes"]].drop_vars(["sample", "diet", "sex"])
    values = da.from_array(ds["genes"].values, (10, 150))
    unknown = xr.DataArray(values[values[:, 0] > -99], dims=("sample", "gene"), name="genes")
    for call in (
        unknown.sparse.sca,
        lambda: unknown.sparse.tune("spca"),
        lambda: ds.sparse.sca().sparse.transform(unknown),
        lambda: ds.sparse.wspca(weights=unknown),
        lambda: xs.rocke_durbin_weights(unknown, 1, 1),
    ):
        with pytest.raises(ValueError, match=r"compute_chunk_sizes\(\)"):
            call()
