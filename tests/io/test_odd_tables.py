"""A table of no known layout is read right, or gets a warning or an error with the remedy."""

import csv
import io
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import xsparse as xs

VALUES = [[1.5, 7, 0.25], [2.5, 6.5, 4], [3.25, 9, 2], [0.5, 8, 3.5]]
FRAME = pd.DataFrame(VALUES, list("abcd"), list("fgh"))
SHEET = "diet,mouse\nu,a\nu,b\nv,c\nv,d\n"


def assert_is_frame(ds, samples="abcd"):
    assert ds["x"].values.tolist() == VALUES
    assert ds["sample"].values.tolist() == list(samples)


@pytest.mark.parametrize(
    ("title", "values", "look"),
    [
        ("Total", FRAME.sum(), "a total"),
        ("Summe", FRAME.sum(), "a total of the others"),
        ("moyenne", FRAME.mean().round(2), "an average of the others"),
        ("Entrez_Gene_Id", [51, 7157, 672], "an id"),
        ("code", [90001, 702, 55503], "an id or a position"),
        ("Start", [1, 2, 2], "a position"),
        ("m/z", [90.05, 118.09, 132.1], "a position"),
    ],
)
@pytest.mark.parametrize("samples_in", ["rows", "columns"])
def test_numbers_that_are_no_sample_are_named_with_the_remedy(
    read, title, values, look, samples_in
):
    table = FRAME.copy()
    table.loc[title] = values
    content = (table if samples_in == "rows" else table.T).to_csv()
    with pytest.warns(xs.GuessWarning, match=rf"'{title}' looks like {look}.*coords=\['{title}'\]"):
        read(content, samples_in=samples_in)
    ds = read(content, samples_in=samples_in, coords=[title])
    assert_is_frame(ds)
    np.testing.assert_array_equal(ds[title], values)


@pytest.mark.parametrize("title", ["Average", "batch", "plate id"])
def test_numbers_that_are_no_feature_are_named(title):
    with pytest.warns(xs.GuessWarning, match=f"'{title}' looks like.*read as a feature"):
        xs.read_blocks({"x": FRAME.assign(**{title: [1, 1, 2, 2]})}, samples_in="rows")


def test_a_sheet_vouches_for_its_samples(read):
    ds = read(FRAME.rename({"d": "Total"}).to_csv(), SHEET.replace(",d", ",Total"))
    assert_is_frame(ds, ["a", "b", "c", "Total"])


@pytest.mark.parametrize("seed", range(20))
def test_plain_data_gets_no_warning(seed):
    rng = np.random.default_rng(seed)
    n, p = rng.integers(3, 40, 2)
    values = [rng.normal(1000, 1, (n, p)), rng.poisson(3, (n, p)), rng.lognormal(8, 2, (n, p))]
    for x in *values, values[2].round():
        frame = pd.DataFrame(x, [f"s{i}" for i in range(n)], [f"g{j}" for j in range(p)])
        np.testing.assert_array_equal(xs.read_blocks({"x": frame}, samples_in="rows")["x"], x)


def test_wavelengths_give_a_numeric_coord(read):
    content = FRAME.set_axis([900, 902.5, 905], axis=1).assign(sugar=[3.5, 1, 2, 2]).to_csv()
    with pytest.warns(xs.GuessWarning, match="'sugar' looks like a word among numeric labels"):
        read(content)
    ds = read(content, coords="sugar")
    assert ds["x_feature"].values.tolist() == ["900.0", "902.5", "905.0"]
    assert ds["x_position"].values.tolist() == [900, 902.5, 905]
    assert (
        "x_position"
        not in read("id,a,b\n7157,1,2.5\n51,3,4\n672,5,1\n", samples_in="columns").coords
    )


def test_a_name_in_coords_that_matches_both_axes_is_refused(read):
    with pytest.raises(ValueError, match="'g', which is both a row and a column"):
        read(FRAME.rename({"b": "g"}).to_csv(), coords=["g"])


@pytest.mark.parametrize("order", ["diet mouse f g h", "f g h mouse", "f mouse g h diet"])
@pytest.mark.parametrize("sheet", [None, SHEET])
def test_a_label_column_that_is_not_first_is_found(read, order, sheet):
    table = FRAME.assign(mouse=FRAME.index, diet=list("uuvv"))[order.split()]
    assert_is_frame(read(table.to_csv(index=False), sheet))


def test_the_sheet_picks_among_possible_label_columns(read):
    table = FRAME.assign(tube=list("wxyz"), animal=[104, 101, 7, 55])[["tube", "animal", *"fgh"]]
    ds = read(table.to_csv(index=False), "id,diet\n104,u\n101,u\n7,v\n55,v\n")
    assert_is_frame(ds, ["104", "101", "7", "55"])
    assert ds["tube"].values.tolist() == list("wxyz")
    assert_is_frame(read(table.to_csv(index=False), coords="animal"), "wxyz")
    assert_is_frame(read(table.to_csv(index=False), label_column="animal"), ds["sample"].values)
    with pytest.raises(ValueError, match="Did you mean 'animal'"):
        read(table.to_csv(index=False), label_column="animals")


def test_a_table_without_labels_keeps_its_first_feature(read):
    with pytest.warns(xs.GuessWarning, match="'f' holds data.*label_column="):
        assert_is_frame(read(FRAME.to_csv(index=False)), "1234")
    assert_is_frame(read(FRAME.to_csv(index=False), label_column=False), "1234")
    with pytest.warns(xs.GuessWarning, match="numbers under 'f' label the samples"):
        read("f,g\n7,1\n2,5\n4,4\n")


def test_a_table_without_a_header(read):
    content = FRAME.T.to_csv(header=False)
    with pytest.warns(xs.GuessWarning, match="looks like data.*header=False"):
        read(content, samples_in="columns")
    assert_is_frame(read(content, samples_in="columns", header=False), "1234")
    bare = FRAME.to_csv(header=False, index=False)
    assert_is_frame(read(bare, header=False, label_column=False), "1234")


def test_sample_columns_are_picked_by_a_pattern(read):
    table = FRAME.T.add_prefix("Area: ").assign(**{"SNR: a": 3, "mass": [5, 6, 7]})
    ds = read(table.to_csv(), samples_in="auto", sample_columns="Area: (.+)")
    assert_is_frame(ds)
    assert set(ds.coords) == {"sample", "x_feature", "mass"}
    with pytest.raises(ValueError, match="fits no whole title"):
        read(table.to_csv(), samples_in="auto", sample_columns="Area")


LONG = FRAME.rename_axis("mouse").reset_index().melt("mouse", var_name="gene")


@pytest.mark.parametrize(
    "columns", [["gene", "mouse", "value"], ["mouse", "diet", "gene", "value"]]
)
@pytest.mark.parametrize("numbered", [False, True])
def test_a_long_table_is_recognised_and_read(read, columns, numbered):
    table = LONG.assign(diet=LONG["mouse"].map(dict(zip("abcd", "uuvv", strict=True))))[columns]
    content = table.to_csv(index=numbered)
    with pytest.raises(ValueError, match=r"long table.*long=\('mouse', 'gene', 'value'\)"):
        read(content, samples_in="columns", duplicates="mean")
    ds = read(content, long=("mouse", "gene", "value"))
    assert_is_frame(ds)
    assert "diet" not in columns or ds["diet"].values.tolist() == list("uuvv")


def test_a_long_table_with_absent_repeated_or_failed_cells(read):
    long = ("mouse", "gene", "value")
    assert xs.read_blocks({"x": LONG[:-1]}, long=long)["x"].isnull().values.nonzero() == (3, 2)
    with pytest.raises(ValueError, match="lines 2 and 14, have the same 'mouse' and 'gene'"):
        read(pd.concat([LONG, LONG[:1]]).to_csv(), long=long)
    with pytest.raises(ValueError, match="line 3: '<LOD' is not a number"):
        read(LONG.to_csv().replace("2.5", "<LOD"), long=long)


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["1,200.25", "4"], {}, [1200.25, 4]),
        (["1,200", "2.5"], {}, [1200, 2.5]),
        (["1,200", "-3,000,000"], {}, [1200, -3e6]),
        (["1.200,25", "1.200"], {}, [1200.25, 1200]),
        (["1 200,5", "1\u00a0000"], {}, [1200.5, 1000]),
        (["1'200.5", "7"], {}, [1200.5, 7]),
        (["1.200", "1.234.567"], {}, [1200, 1234567]),
        (["1.200", "7"], {}, [1.2, 7]),
        (["1,200", "7"], {"decimal": "."}, [1200, 7]),
    ],
)
def test_thousands_separators(read, cells, options, expected):
    content = "id\tf\na\t{}\nb\t{}\n".format(*cells)
    ds = read(content, content.replace("\tf", "\tdose"), **options)
    assert ds["x"].values.ravel().tolist() == ds["dose"].values.tolist() == expected


@pytest.mark.parametrize("cells", [["1,200", "3.400"], ["12,34.5", "2"], ["1,200.5", "2,5"]])
def test_unclear_separators_are_refused(read, cells):
    with pytest.raises(ValueError, match="line [23]"):
        read("id\tf\tg\na\t{}\t1\nb\t{}\t2\n".format(*cells))


def test_names_that_r_mangled_are_matched(read):
    names = ["k-1", "3k", "a b", "d"]
    content = FRAME.set_axis(["k.1", "X3k", "a.b", "d"]).T.to_csv()
    assert_is_frame(read(content, "id,diet\n" + "".join(f"{n},u\n" for n in names)), names)
    with pytest.warns(xs.UnmatchedWarning):  # either could be k.1
        ds = read(content, "id,diet\nk-1,u\nk 1,u\nd,v\n")
    assert ds["sample"].values.tolist() == ["d"]


def test_a_no_break_space_does_not_split_a_level(read):
    sheet = "id,diet\na,fish oil\nb,fish\u00a0oil\nc,lard\u00a0\nd,lard\n"
    frame = pd.read_csv(io.StringIO(sheet.replace("lard\u00a0", "lard")))
    for ds in read(FRAME.to_csv(), sheet), xs.read_blocks({"x": FRAME}, frame):
        assert ds["diet"].values.tolist() == ["fish oil", "fish oil", "lard", "lard"]


@pytest.mark.parametrize("units", [",,g", "unit,-,(g)"])
def test_a_row_of_units_is_no_sample(read, units):
    sheet = f"id,diet,weight\n{units}\na,u,21\nb,u,25.5\nc,v,19\nd,v,22\n"
    ds = read(FRAME.to_csv(), sheet, join="exact")
    assert ds["weight"].values.tolist() == [21, 25.5, 19, 22]
    assert ds["weight"].attrs == {"units": "g"}


def test_a_stray_word_in_a_sheet_is_named(read):
    sheet = "id,weight\na,about 21\nb,25.5\nc,19\nd,22\n"
    with pytest.warns(xs.GuessWarning, match=r"'weight' has 'about 21'.*missing=\['about 21'\]"):
        read(FRAME.to_csv(), sheet)
    ds = read(FRAME.to_csv(), sheet, missing=["about 21"])
    np.testing.assert_array_equal(ds["weight"], [np.nan, 25.5, 19, 22])


def test_a_short_header_above_a_blank_last_column(read):
    ds = read("f1,f2\na,1,\nb,2,\n")
    np.testing.assert_array_equal(ds["x"].sel(x_feature=["f1", "f2"]), [[1, np.nan], [2, np.nan]])
    assert read("id,f\na,1,\nb,2,\n")["x"].sel(x_feature="f").values.tolist() == [1, 2]
    with pytest.warns(
        xs.GuessWarning, match="one blank field more.*'f' is the title of the labels"
    ):
        read("f,g\na,1,\nb,2,\n")


def test_a_run_order_is_not_taken_for_the_samples_numbers(read):
    content = "id,f,g\n1,1.5,2\n2,3,4\n3,5,7\n"
    sheet = "run order,{},diet\n3,1,x\n1,2,y\n2,3,z\n"
    assert read(content, sheet.format("Sample"))["diet"].values.tolist() == list("xyz")
    isatab = sheet.replace("run order", "Source Name").replace("diet", "Factor Value[diet]")
    assert read(content, isatab.format("Sample Name"))["diet"].values.tolist() == list("xyz")
    with pytest.warns(xs.GuessWarning, match="'run order', 'tube' match the labels equally well"):
        read(content, sheet.format("tube"))


def test_labels_that_start_with_a_hash_below_such_a_header(read):
    content = FRAME.set_axis(["#1", "#2", "c", "d"]).to_csv(index_label="#id")
    assert_is_frame(read(content), ["#1", "#2", "c", "d"])


def test_large_tables_are_read_exactly_across_batches(read):
    values = np.random.default_rng(0).lognormal(0, 9, (3000, 150))
    values[values > 1e6] = np.nan
    frame = pd.DataFrame(values).add_prefix("s").add_prefix("g", axis=0)
    frame.insert(70, "note", ["x"] * 2999 + ["a, b"])
    ds = read(frame.to_csv(na_rep="NA", quoting=csv.QUOTE_NONNUMERIC), samples_in="columns")
    np.testing.assert_array_equal(ds["x"].T, values)
    assert ds["note"][-1] == "a, b"


NAMES = st.text("abXY01 ._-,;\"'#é", min_size=1, max_size=5).map(str.strip).filter(bool)
NUMBERS = st.one_of(
    st.just(np.nan),
    st.integers(-(10**7), 10**7).map(float),
    st.integers(-(10**9), 10**9).map(lambda k: k / 1000),
    st.floats(allow_nan=False, allow_infinity=False),
)


@st.composite
def tables_in_dialects(draw):
    n, p = draw(st.integers(2, 6)), draw(st.integers(2, 6))
    values = draw(st.lists(st.lists(NUMBERS, min_size=p, max_size=p), min_size=n, max_size=n))
    rows = [f"{draw(NAMES)}r{i}" for i in range(n)]
    # A hash and then blank cells is a comment, as a spreadsheet saves it.
    rows = [r.lstrip("# ") if np.isnan(v).all() else r for r, v in zip(rows, values, strict=True)]
    header = [f"{draw(NAMES)}c{j}" for j in range(p)]
    decimal = draw(st.sampled_from(".,"))
    delimiter = draw(st.sampled_from(",;\t|"))
    # A lone 1.200 has a decimal point, and between semicolons 1,200 has a decimal comma.
    has_commas = decimal == "." and delimiter != ";"
    thousands = draw(st.sampled_from(["", " ", "'", *([","] if has_commas else [])]))
    missing = draw(st.sampled_from(["", "NA", "NaN", "#N/A"]))

    def cell(number):
        text = f"{number:,}".removesuffix(".0").translate({44: thousands, 46: decimal})
        return missing if np.isnan(number) else text

    file = io.StringIO(draw(st.sampled_from(["", "A title\n\n", "# a, b; c\n"])))
    file.seek(0, io.SEEK_END)
    writer = csv.writer(
        file,
        delimiter=delimiter,
        quoting=draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
        lineterminator=draw(st.sampled_from(["\n", "\r\n"])),
    )
    # Without the corner, a blank last column could not be told from a delimiter after each row.
    corners = [["id"], [""], *([[]] if cell(values[-1][-1]) else [])]
    writer.writerow(draw(st.sampled_from(corners)) + header)
    writer.writerows([label, *map(cell, row)] for label, row in zip(rows, values, strict=True))
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]))
    return pd.DataFrame(values, rows, header), file.getvalue().encode(encoding)


def test_random_tables_give_the_same_numbers_or_an_error(read):
    outcomes = []

    @settings(max_examples=300, derandomize=True, database=None, deadline=None)
    @given(tables_in_dialects())
    def check(case):
        frame, content = case
        try:
            with warnings.catch_warnings(action="ignore", category=xs.GuessWarning):
                ds = read(content)
        except ValueError:
            outcomes.append(False)
            return
        pd.testing.assert_frame_equal(
            ds["x"].to_pandas(), frame, check_exact=True, check_names=False
        )
        outcomes.append(True)

    check()
    assert np.mean(outcomes) > 0.8
