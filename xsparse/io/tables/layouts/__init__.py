"""The files of programs that write a layout of their own.

- `known.py`: the table of layouts. To add one, add an entry there, and a file to tests/io/layouts.
- `layout.py`: what an entry can say, and how that applies to a header.
- `notes.py`: the readers of what some layouts put above or below their table.
- `recognition.py`: finding a file's entry, and its table within the file.
"""
