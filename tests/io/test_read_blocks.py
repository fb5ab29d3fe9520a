"""Tables as people save them give the same Dataset as clean ones, or an error with the place."""

import gzip

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xsparse as xs

SAMPLES = ["007", "NA", "1E5", "Zoë 4", "s5"]
GENES = ["SEPT2", "0012", "NA", "β-actin, long"]
RNA = pd.DataFrame(np.arange(20).reshape(5, 4) * 1.25 - 3.5, pd.Index(SAMPLES, name="id"), GENES)
RNA.iloc[1, 2] = np.nan
DESIGN = pd.DataFrame(
    {"diet": list("ababa"), "dose": [0.5, 1, 2, 4, 8], "cage": list("11223")}, RNA.index
)[::-1]


def expected():
    coords = {"sample": SAMPLES, "rna_feature": GENES, "diet": ("sample", list("ababa"))}
    coords |= {"dose": ("sample", [0.5, 1, 2, 4, 8]), "cage": ("sample", [1, 1, 2, 2, 3])}
    return xr.Dataset({"rna": (("sample", "rna_feature"), RNA.values)}, coords)


def text(change=lambda t: t, encoding="utf-8", **options):
    return lambda frame, path: path.write_bytes(change(frame.to_csv(**options)).encode(encoding))


def workbook(frame, path):
    with pd.ExcelWriter(path.open("wb"), engine="openpyxl") as writer:
        pd.DataFrame([["Read me first"]]).to_excel(
            writer, sheet_name="notes", header=False, index=False
        )
        frame.to_excel(writer, sheet_name="data", startrow=2, startcol=1)
        writer.sheets["data"]["A1"] = "A title"


FORMS = {
    "clean": text(),
    "tabs": text(sep="\t"),
    "semicolons": text(sep=";", decimal=","),
    "quoted decimal commas": text(decimal=","),
    "bom": text(encoding="utf-8-sig"),
    "utf-16": text(encoding="utf-16", sep="\t"),
    "utf-16 without a mark": text(encoding="utf-16-le"),
    "crlf": text(lineterminator="\r\n"),
    "cr": text(lineterminator="\r"),
    "gzip": lambda frame, path: path.write_bytes(gzip.compress(frame.to_csv().encode())),
    "xlsx": workbook,
    "title": text(lambda t: "Study 12, exported today\n\n" + t),
    "padded title": text(lambda t: "Study 12;;;;;\n;;;;\n" + t, sep=";"),
    "comments": text(lambda t: '# made by "hand, a, b, c, d\n# twice\n' + t + "# the end\n"),
    "hash header": text(lambda t: "# a comment\n#" + t, sep="\t"),
    "sep line": text(lambda t: "sep=;\n" + t, sep=";"),
    "empty rows": text(lambda t: t.replace("\n", "\n,,,\n\n")),
    "empty columns": text(
        lambda t: "".join(f"\t{line}\t\t\n" for line in t.splitlines()), sep="\t"
    ),
    "spaces": text(lambda t: t.replace(";", " ; "), sep=";"),
    "short header": text(index_label=False),
    "r": text(sep=" ", index_label=False, quoting=2, na_rep="NA"),
    "blank corner": text(index_label=""),
    "row numbers": lambda frame, path: frame.reset_index().to_csv(path),
    **{mark: text(na_rep=mark) for mark in ("NA", "NaN", "#N/A", "n.d.")},
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("filler", [np.nan, 7.5])
def test_every_form_gives_the_same_dataset(form, transposed, filler, tmp_path):
    rna = RNA.fillna(filler)
    FORMS[form](rna.T.rename_axis("gene") if transposed else rna, tmp_path / "rna")
    FORMS[form](DESIGN, tmp_path / "design")
    xr.testing.assert_identical(
        xs.read_blocks({"rna": tmp_path / "rna"}, tmp_path / "design"), expected().fillna(filler)
    )


@pytest.mark.parametrize(
    ("page", "names"), [("cp1252", ["Café", "µg"]), ("cp1251", ["глюкоза", "молочная кислота"])]
)
def test_a_code_page_is_read_and_named(read, page, names):
    with pytest.warns(xs.GuessWarning, match=page):
        ds = read(f"id,{names[0]},{names[1]}\na,1,2\nb,3,4\n".encode(page))
    assert ds["x_feature"].values.tolist() == names


def test_text_beside_the_numbers_becomes_coords(read):
    content = "probe,symbol,a,b,c,note,mz\nclass,,ill,well,ill,,\n"
    content += "p1,1_2,1,2,3,,71.5\np2,TP53,4,,6,odd,80\n"
    ds = read(content, samples_in="columns", coords=["mz"])
    np.testing.assert_array_equal(ds["x"], [[1, 4], [2, np.nan], [3, 6]])
    assert ds["class"].values.tolist() == ["ill", "well", "ill"]
    assert ds["symbol"].values.tolist() == ["1_2", "TP53"]
    assert ds["mz"].values.tolist() == [71.5, 80]
    assert ds["note"].isnull().values.tolist() == [True, False]
    assert read("id,f,class,g\na,1,ill,2\nb,3,well,4\n")["class"].dims == ("sample",)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            "id,f,g\na,1,2\n\nb,<LOD,4\n",
            r"x.csv, line 4 \('b'\), column 'f': '<LOD' is not a number",
        ),
        ("id,f,g\na,<LOD,2\nb,<LOD,4\n", "column 'f': '<LOD' is not a number, nor are 1 more"),
        ("id,f,g\na,<0.1,<0.1\nb,3,4\n", r"line 2 \('a'\), column 'f'"),
        ("id,f,g\na,low,2\nb,low,4\nc,5,6\n", "column 'f': 'low'"),
        ("id;f;g\na;1,5;2.5\nb;3,5;4\n", "column 'f': '1,5'"),
        ("id\tf\tg\na\t1,234\t2\nb\t12\t4\n", "line 2, has '1,234'.*decimal"),
        ("id,f,g\na,1,2\nb,3\nc,5,6\n", "line 3: 2 fields"),
        ("id,f,g\na,1,2\nb,3,5,4\nc,5,6\nd,1,1\n", "line 3: 4 fields"),
        ('id,f,g\na,1,2\n"b,3,4\nc,5,6\nd,1,1\n', "line 3: a quote is not closed"),
        ("id,f,g\na,1,2\n,3,4\n", "line 3: a sample has no label"),
        ("id,f,g\na,1,2\na,3,4\n", "duplicate sample labels, first in lines 2, 3: 'a'"),
        ("id,f,f\na,1,2\nb,3,4\n", "duplicate feature labels.*'f'.*duplicates="),
        ("", "holds no table"),
        ("id,f\na,x\nb,y\n", "holds no numbers"),
        (b"\x1f\x8b\x08\x00junk", "damaged gzip"),
    ],
)
def test_what_is_unclear_is_refused_with_its_place(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_options_settle_what_is_unclear(read):
    np.testing.assert_array_equal(
        read("id,f,g\na,<LOD,-999\nb,3,4\n", missing=["<LOD", "-999"])["x"], [[np.nan] * 2, [3, 4]]
    )
    assert read("id\tf\na\t1,234\nb\t2\n", decimal=",")["x"][0, 0] == 1.234
    content = "id,f,g,f,f.2\na,1,2,3,7\nb,3,4,,7\n"
    np.testing.assert_array_equal(read(content, duplicates="mean")["x"], [[2, 2, 7], [3, 4, 7]])
    assert read(content, duplicates="number")["x_feature"].values.tolist() == [
        "f",
        "g",
        "f.3",
        "f.2",
    ]


def test_samples_that_some_table_lacks(read):
    content, design = "id,f,g\na,1,2\nb,3,4\nMouse 3,5,6\n", "group,id\nx,b\ny,a\nz,mouse3\n"
    with pytest.warns(
        xs.UnmatchedWarning, match="dropped.*differ only by case.*'Mouse 3' and 'mouse3'"
    ):
        assert read(content, design)["group"].values.tolist() == ["y", "x"]
    with pytest.warns(xs.UnmatchedWarning, match="kept"):
        ds = read(content, design, join="outer")
    assert ds["x"].isnull().all("x_feature").values.tolist() == [False, False, False, True]
    with pytest.raises(ValueError, match="design.csv lacks 'Mouse 3'"):
        read(content, design, join="exact")


def test_the_orientation_follows_shared_labels_or_is_asked_for():
    other = RNA.T.set_axis(list("wxyz")).iloc[:, ::-1]
    ds = xs.read_blocks({"lipids": other, "rna": RNA})
    np.testing.assert_array_equal(ds["lipids"], ds["rna"])
    for blocks in {"rna": RNA}, {"rna": RNA, "protein": RNA.iloc[1:]}:
        with pytest.raises(ValueError, match="samples_in="):
            xs.read_blocks(blocks)


def test_feature_tables_are_matched_by_label():
    genes = pd.DataFrame({"name": list("dcba"), "gene": GENES[::-1]})
    ds = xs.read_blocks(
        {"rna": RNA, "protein": RNA.T}, annotations={"rna": genes, "protein": genes}
    )
    assert ds["rna_name"].values.tolist() == ds["protein_name"].values.tolist() == list("abcd")


def test_a_workbook_with_several_tables_needs_a_sheet(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as writer:
        RNA.to_excel(writer, sheet_name="RNA")
        DESIGN.to_excel(writer, sheet_name="mice")
    xr.testing.assert_identical(xs.read_blocks({"rna": path}, (path, "mice")), expected())
    with pytest.raises(ValueError, match="2 sheets with a table"):
        xs.read_blocks({"rna": path}, path)


def test_na_in_a_sample_sheet(read):
    with pytest.warns(xs.GuessWarning, match="'NA' is kept as a label"):
        ds = read("id,f,g\na,1,2\nb,3,4\n", "id,region,age,code\na,NA,NA,007\nb,EU,40,12\n")
    assert ds["region"].values.tolist() == ["NA", "EU"]
    assert ds["code"].values.tolist() == ["007", "12"]
    np.testing.assert_array_equal(ds["age"], [np.nan, 40])
