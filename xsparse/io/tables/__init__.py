"""Reading spreadsheets and text tables into a Dataset.

Start at `read_blocks.py`, which takes each table along this route:

1. Bytes to text. `formats/text.py` unpacks a file and decodes it.
2. Text to cells. `formats/delimited.py` splits text into rows of cells, and `formats/workbook.py`
   takes them from a spreadsheet. `header.py` finds the header, and `cell_table.py` gives the
   `CellTable`.
3. Cells to numbers. `numbers.py` finds the decimal mark, and notes which cells hold text.
4. Labels. `roles.py` says which rows and columns are labels, annotations and data.
5. Annotations. `annotations.py` gives each its type, and `block_table.py` puts them beside the
   data in a `BlockTable`. The sample sheet and the feature tables come here from step 2.
6. Orientation. `orientation.py` compares the labels of all the tables to find the axis that holds
   the samples, and turns each table into a `Block` of samples by features.
7. The Dataset. `joining.py` matches the blocks' samples, and `features.py` gives each feature one
   label and its annotations.

The user's choices reach the steps in one record, the `ReadOptions` of `options.py`. `cells.py`
reads a single cell, for every step.
"""
