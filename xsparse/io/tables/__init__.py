"""Reading spreadsheets and text tables into a Dataset.

Start at `read_blocks.py`, which takes each table along this route:

1. Bytes to rows of cells: `formats/`.
2. Which program wrote it, if the file says so: `layouts/`.
3. Rows to a header, a grid of cells and their numbers: `parsing/`.
4. Labels, annotations and data: `blocks/`, or `annotation_table.py` for the sample sheet and the
   feature tables. `annotations.py` gives each annotation its type.
5. Orientation. `orientation.py` finds the axis that holds the samples, and `sample_names.py`
   undoes what programs did to their names.
6. The Dataset. `joining.py` matches the blocks' samples, `features.py` gives each feature one label
   and its annotations, and `misfits.py` warns of numbers that do not look like data.

The user's choices reach the steps in one record, the `ReadOptions` of `options.py`. `cells.py`
reads a single cell, for every step.
"""
