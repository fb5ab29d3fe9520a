"""From a parsed table to a block's numbers, with the labels and annotations of both its axes.

`reader.py` takes these steps, and gives the `BlockTable` of `axes.py`:

1. `label_column.py` finds the labels of the rows.
2. `roles.py` tells annotations from data.
3. `long_table.py` recognises, or reads, a table that has a row for each cell.
"""
