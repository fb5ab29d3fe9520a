"""From rows of cells to a table's numbers.

1. `header.py` finds the header, and `cell_table.py` gives the rows below it.
2. `grid.py` holds their cells compactly, as text.
3. `decimal_mark.py` finds how numbers are written, and `numbers.py` converts them.
"""
