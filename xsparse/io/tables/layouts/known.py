"""The layouts that identify themselves. The first that fits a file is taken."""

from functools import partial

from xsparse.io.tables.cells import NUMBER, SAMPLE_TITLE
from xsparse.io.tables.layouts import notes
from xsparse.io.tables.layouts.layout import Layout

_LABEL = "(class ?)?labels?"
_CLASS = f"{_LABEL}|class(es)?|groups?"
_WORD = rf"(?!({NUMBER.pattern}|na|nan)(\t|$))[^\t<>#]+"
_CBIOPORTAL = "Hugo_Symbol|Entrez_Gene_Id|Composite.Element.REF|ENTITY_STABLE_ID"

# A row or a column of classes follows the labels. Many other tables look like that too.
_metaboanalyst = partial(Layout, name="MetaboAnalyst", is_distinctive=False, missing=())

BLOCK_LAYOUTS = (
    Layout(
        name="GCT",
        first_cell=r"#1\.[23]",
        after=r"\d+",
        missing=("NA", "na", "-666"),
        notes=notes.gct,
    ),
    Layout(
        name="GEO series matrix",
        first_cell=r"!(Series|Sample|series_matrix)_\w+",
        after="!series_matrix_table_begin",
        before="!series_matrix_table_end",
        notes=notes.geo,
    ),
    Layout(
        name="mwTab",
        first_cell="#METABOLOMICS WORKBENCH.*",
        after="(MS_METABOLITE|NMR_METABOLITE|NMR_BINNED)_DATA_START",
        before=r"\w+_DATA_END",
        drops_last_blanks=True,
        names=[".+"],
        annotation_rows="Factors",
        notes=notes.mwtab,
    ),
    Layout(
        name="featureCounts",
        titles=["Geneid", "Chr", "Start", "End", "Strand", "Length"],
        ids="Geneid",
        annotation_columns="Chr|Start|End|Strand|Length",
    ),
    Layout(
        name="HTSeq",
        last_label="(__)?(no_feature|ambiguous|too_low_aQual|not_aligned|alignment_not_unique)",
        annotation_rows="__.*|no_feature|ambiguous|too_low_aQual|not_aligned|alignment_not_unique",
    ),
    Layout(
        name="cBioPortal",
        leading_titles=[_CBIOPORTAL],
        names=["Hugo_Symbol|Composite.Element.REF|ENTITY_STABLE_ID", "Entrez_Gene_Id"],
        annotation_columns=f"{_CBIOPORTAL}|Cytoband|Locus.ID|NAME|DESCRIPTION|URL|TRANSCRIPT_ID",
    ),
    Layout(
        name="MZmine",
        titles=["row ID|row m/z", ".+ Peak (area|height)"],
        ids="row ID",
        samples=["(.+?)(?: filtered)? Peak area", "(.+?)(?: filtered)? Peak height"],
    ),
    Layout(
        name="MZmine 3",
        titles=["id", "datafile:.+:(area|height)"],
        ids="id",
        samples=["datafile:([^:]+):area", "datafile:([^:]+):height"],
    ),
    Layout(
        name="MS-DIAL",
        titles=["Alignment ID", r"Average (Rt\(min\)|Mz|RI)"],
        ids="Alignment ID",
        annotation_columns=(
            r"(Average|Reference) (Rt.*|Mz|m/z|RI|mobility|CCS)|Quant mass|Fill %|S/N average"
            r"|.*(score|similarity|dot product|presence.*|spectrum)|Isotope tracking .+"
        ),
        notes=notes.msdial,
    ),
    Layout(
        name="MetaboLights MAF",
        titles=["database_identifier", "metabolite_identification"],
        ids="database_identifier",
        names=["metabolite_identification", "database_identifier", "mass_to_charge|chemical_shift"],
        annotation_columns=(
            "database(_identifier|_version)?|chemical_(formula|shift)|smiles|inchi(_?key)?"
            "|metabolite_identification|mass_to_charge|fragmentation|modifications|charge"
            "|retention_time|multiplicity|taxid|species|reliability|uri|search_engine(_score)?"
            r"|smallmolecule_abundance\w*"
        ),
    ),
    Layout(
        name="MaxQuant protein groups",
        titles=["(Majority )?Protein IDs", "(LFQ |Reporter )?intensity( .+)?|iBAQ .+"],
        ids="Protein IDs",
        names=["Majority protein IDs"],
        samples=[
            "LFQ intensity (.+)",
            r"Reporter intensity corrected (\d+ .+)",
            r"Reporter intensity corrected (\d+)",
            r"Reporter intensity (\d+.*)",
            "Intensity ([LMH] .+)",  # the other intensities are sums of these
            "Intensity (.+)",
            "iBAQ (?!peptides$)(.+)",
            "Intensity",
        ],
    ),
    Layout(name="QIIME feature table", leading_titles=["#OTU ?ID"]),
    _metaboanalyst(below_header=rf"({_CLASS})\t.*", annotation_rows=_CLASS),
    _metaboanalyst(leading_titles=[SAMPLE_TITLE], below_header=rf"[^\t]+(\t{_WORD}){{2,}}"),
    _metaboanalyst(
        leading_titles=[f"{SAMPLE_TITLE}|name|id|", _LABEL],
        annotation_columns=_LABEL,
        samples_in="rows",
    ),
    _metaboanalyst(
        leading_titles=[SAMPLE_TITLE, _CLASS], annotation_columns=_CLASS, samples_in="rows"
    ),
    _metaboanalyst(
        leading_titles=[SAMPLE_TITLE], below_header=rf"[^\t]+\t{_WORD}\t.+", samples_in="rows"
    ),
)

SHEET_LAYOUTS = (
    # Their notes on the samples can serve as the sheet for another file.
    *(layout for layout in BLOCK_LAYOUTS if layout.notes in (notes.geo, notes.mwtab)),
    Layout(
        name="QIIME 2 metadata",
        below_header=r"#q2:\w+(\t.*)?",
        drops_last_blanks=True,
        annotation_rows="#.*",
        missing=(),
        notes=notes.qiime_types,
    ),
    Layout(
        name="ISA-Tab",
        titles=[
            "Sample Name",
            r"(Characteristics|Factor Value|Parameter Value) ?\[.+\]|Protocol REF",
        ],
        drops_last_blanks=True,
        ids="Sample Name",
        annotation_rows="",
        short_title=r"(?:Factor Value|Characteristics) ?\[(.+)\]",
        repeated_titles=r"Term .+|Unit|Protocol REF|Performer|Date|.+\[.+\]|.+ (Name|File)",
    ),
)
