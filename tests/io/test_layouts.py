"""Each known layout is read with no option and no warning. The files in layouts/ are made up."""

import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xsparse as xs
from xsparse.io.tables.layouts.known import BLOCK_LAYOUTS, SHEET_LAYOUTS
from xsparse.io.tables.options import ReadOptions
from xsparse.io.tables.parsing.cell_table import read_cell_table

FILES = Path(__file__).parent / "layouts"
SAMPLES = ["w1", "w2", "w3", "w4"]
GENES = ["alp", "bet", "gam"]
VALUES = np.transpose([[11, 0, 25, 7], [140, 92, 301, 66], [3, 18, 0, 9]])
NEST = ["oak", "oak", "elm", "elm"]
MZ = [90.05, 118.09, 132.1]
RUNS = [f"{sample}.mzML" for sample in SAMPLES]

BLOCKS = {
    "featurecounts.txt": {
        "sample": ["bam/w1.bam", "bam/w2.bam", "bam/w3.bam", "bam/w4.sorted.bam"],
        "Length": [801, 502, 31],
        "Start": ["100", "2000;2500", "40"],
    },
    "htseq_merged.txt": {"__no_feature": [512, 400, 380, 91]},
    "gct_1_2.gct": {"Description": [None, 7157, 672]},
    "gct_1_3.gct": {"nest": NEST, "dose": [0.1, 1, None, 10], "symbol": ["A", "B", None]},
    "geo_series_matrix.txt": {"nest": NEST, "age (d)": [12, 4, None, 9]},
    "cbioportal.txt": {
        "b_feature": ["ALP", "7157", "ALP.2"],
        "Hugo_Symbol": ["ALP", None, "ALP"],
        "Entrez_Gene_Id": [51, 7157, None],
    },
    "mzmine.csv": {"sample": RUNS, "b_feature": ["1", "2", "3"], "row m/z": MZ},
    "mzmine_3.csv": {"sample": RUNS, "b_feature": ["1", "2", "3"], "mz": MZ},
    "msdial.txt": {
        "b_feature": ["0", "1", "2"],
        "Class": NEST,
        "Injection order": [3, 1, 4, 2],
        "Average Mz": MZ,
    },
    "metabolights_maf.tsv": {
        "b_feature": ["alanine", "unknown", "unknown.2"],
        "database_identifier": ["CHEBI:16977", None, None],
        "mass_to_charge": MZ,
    },
    "mwtab.txt": {
        "nest": NEST,
        "time": ["12:30", "18:00"] * 2,
        "subject": ["q1", "q1", "q2", "q2"],
        "mass": [0.4, 0.5, 0.6, 0.7],
        "moverz_quant": MZ,
    },
    "metaboanalyst_columns.csv": {"Label": [0, 0, 1, 1]},
    "metaboanalyst_classes.csv": {"nest": NEST},
    "metaboanalyst_rows.csv": {"Label": [0, 0, 1, 1]},
    "metaboanalyst_groups.csv": {"Group": [0, 0, 1, 1]},
    "metaboanalyst_titled.csv": {"nest": NEST},
    "maxquant_proteinGroups.txt": {
        "b_feature": ["P1;P7", "P2", "CON__P3"],
        "Potential contaminant": [None, None, "+"],
        "Mol. weight [kDa]": [40.2, 12.9, 66],
    },
    "qiime_table.tsv": {},
}
SHEETS = {
    "isatab_study.txt": {"Factor Value[nest]": NEST, "age": [12, 4, 7, 9], "Unit": ["day"] * 4},
    "qiime_metadata.tsv": {"cage": ["1", "2", "1", "2"], "age": [12, 4, None, 9]},
    "cbioportal_clinical.txt": {"PATIENT_ID": ["p1", "p1", "p2", "p3"]},
    "r_short_header.txt": {},
    "r_missing.csv": {"caste": ["Q", None, "K", "K"]},
    "geo_series_matrix.txt": {"title": ["first", "second", "third", "fourth"]},
    "mwtab.txt": {},
}


def assert_holds(ds, coords):
    np.testing.assert_array_equal(ds["b"], VALUES)
    for name, expected in ({"sample": SAMPLES, "b_feature": GENES} | coords).items():
        assert [None if pd.isna(v) else v for v in ds[name].values.tolist()] == expected, name


def resaved(name, form, folder):
    content = (FILES / name).read_bytes()
    path = folder / name
    if form == "crlf and bom":
        path.write_bytes(b"\xef\xbb\xbf" + content.replace(b"\n", b"\r\n"))
    elif form == "gzip":
        path.write_bytes(gzip.compress(content))
    elif form == "padded":  # as a spreadsheet saves it
        mark = b"," if name.endswith("csv") else b"\t"
        lines = content.splitlines()
        width = max(line.count(mark) for line in lines)
        path.write_bytes(b"\n".join(line + mark * (width - line.count(mark)) for line in lines))
    else:
        return FILES / name
    return path


@pytest.mark.parametrize("name", BLOCKS)
@pytest.mark.parametrize("form", ["as written", "crlf and bom", "gzip", "padded"])
def test_a_block(name, form, tmp_path):
    assert_holds(xs.read_blocks({"b": resaved(name, form, tmp_path)}), BLOCKS[name])


@pytest.mark.parametrize("name", SHEETS)
def test_a_sample_sheet(name):
    frame = pd.DataFrame(VALUES, SAMPLES, GENES)
    assert_holds(xs.read_blocks({"b": frame}, FILES / name), {"nest": NEST} | SHEETS[name])


def test_every_layout_has_a_file():
    options = ReadOptions(join="inner", duplicates="error", coords=(), decimal=None, encoding=None)
    for names, layouts in (BLOCKS, BLOCK_LAYOUTS), (SHEETS, SHEET_LAYOUTS):
        found = [read_cell_table(FILES / name, "b", options, layouts).layout for name in names]
        assert [layout for layout in layouts if layout not in found] == []


@pytest.mark.parametrize("name", ["featurecounts.txt", "mzmine.csv"])
def test_samples_that_are_named_after_files_match_a_sheet(name):
    ds = xs.read_blocks({"b": FILES / name}, FILES / "r_short_header.txt")
    assert_holds(ds, BLOCKS[name] | {"sample": SAMPLES, "nest": NEST})


@pytest.mark.parametrize("above", ["", "Run 7\n\n", "# made\tby HTSeq\n"])
@pytest.mark.parametrize("ending", ["\n", "\t\n"])
def test_htseq_names_its_one_sample_after_the_file(above, ending, tmp_path):
    path = tmp_path / "htseq.txt"
    path.write_text(above + (FILES / path.name).read_text().replace("\n", ending))
    ds = xs.read_blocks({"b": path})
    xr.testing.assert_equal(
        ds["b"].reset_coords(drop=True),
        xr.DataArray(VALUES[:1], {"sample": ["htseq"], "b_feature": GENES}),
    )


def test_other_quantities_of_a_sample_can_be_picked_and_are_no_coords():
    path = FILES / "maxquant_proteinGroups.txt"
    ds = xs.read_blocks({"b": path}, sample_columns="Intensity (.+)")
    assert ds["b"].sel(sample="w1").values.tolist() == [9, 150, 3]
    assert not [name for name in ds.coords if "w1" in name]


def test_the_sums_of_silac_channels_are_no_samples(tmp_path):
    titles = ["", " L", " H", " a", " L a", " H a"]
    header = "\t".join(["Protein IDs", *(f"Intensity{title}" for title in titles)])
    (tmp_path / "x.txt").write_text(f"{header}\nP1\t3\t1\t2\t3\t1\t2\nP2\t9\t5\t4\t9\t5\t4\n")
    assert xs.read_blocks({"b": tmp_path / "x.txt"})["sample"].values.tolist() == ["L a", "H a"]


def test_msdial_without_its_column_of_spectra(tmp_path):
    table = pd.read_csv(FILES / "msdial.txt", sep="\t", header=None, na_filter=False)
    table.drop(columns=4).to_csv(tmp_path / "x.csv", header=False, index=False)
    ds = xs.read_blocks({"b": tmp_path / "x.csv"})
    assert_holds(ds, {"b_feature": ["0", "1", "2"], "row_1": NEST})


def test_a_layout_orients_the_tables_beside_it():
    other = pd.DataFrame(VALUES, SAMPLES, list("xyz"))
    ds = xs.read_blocks({"other": other, "b": FILES / "gct_1_2.gct"})
    np.testing.assert_array_equal(ds["other"], ds["b"])


@pytest.mark.parametrize(
    ("name", "n_lines", "message"),
    [
        ("gct_1_3.gct", 7, r"announces \(3, 4\).*has \(2, 4\)"),
        ("geo_series_matrix.txt", 11, "cut short"),
        ("mwtab.txt", 9, "starts as a mwTab file does, but holds no table"),
    ],
)
def test_a_file_that_was_cut_short_is_refused(name, n_lines, message, tmp_path):
    lines = (FILES / name).read_text().splitlines(keepends=True)
    (tmp_path / name).write_text("".join(lines[:n_lines]))
    with pytest.raises(ValueError, match=message):
        xs.read_blocks({"b": tmp_path / name})


@pytest.mark.parametrize("header", ["lipid,class", "name,class", "probe,label", "Compound,Label"])
def test_annotated_features_are_not_taken_for_labelled_samples(header, tmp_path):
    second = ["PC", "PC", "TG"] if header != "probe,label" else ["a", "b", "c"]
    rows = "".join(f"{gene},{text},1.5,2\n" for gene, text in zip(GENES, second, strict=True))
    (tmp_path / "x.csv").write_text(f"{header},w1,w2\n{rows}")
    with pytest.raises(ValueError, match="samples_in="):
        xs.read_blocks({"b": tmp_path / "x.csv"})


def test_a_long_table_is_not_taken_for_the_layout_that_it_starts_like(tmp_path):
    rows = "".join(f"{gene},{sample},1.5\n" for gene in GENES for sample in SAMPLES)
    (tmp_path / "x.csv").write_text(f"Hugo_Symbol,sample,value\n{rows}")
    with pytest.raises(ValueError, match="long table"):
        xs.read_blocks({"b": tmp_path / "x.csv"})


def test_gmt_weights_are_not_part_of_the_names(tmp_path):
    (tmp_path / "x.gmt").write_text("a\t\tHK1,1.0\tPKM,0.25\nb\t\tX,1\tY,2\nc\t\tPIP 4,5\tATP\n")
    expected = {"a": ["HK1", "PKM"], "b": ["X", "Y"], "c": ["PIP 4,5", "ATP"]}
    assert xs.read_gmt(tmp_path / "x.gmt") == expected
