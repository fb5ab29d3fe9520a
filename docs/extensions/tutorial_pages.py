"""Turn the scripts in `tutorials/` into notebooks, which the build then runs."""

import re
from pathlib import Path

import jupytext
from jupyter_client import KernelManager
from nbformat.v4 import new_markdown_cell

import xsparse as xs

NOT_RUN = """```{{note}}
This page has no output, as the public data `{names}` could not be loaded when it was built. See
[Data](../data.md#public-data).
```"""


def can_load(name):
    """Whether a public data set is at hand, or can be downloaded."""
    try:
        xs.datasets.load(name)
    except OSError:
        return False
    return True


def notebook_of(script):
    """The script's cells, with a link to download them under the title."""
    notebook = jupytext.read(script)
    notebook.metadata = {"kernelspec": {"name": "python3", "display_name": "Python 3"}}
    for k, cell in enumerate(notebook.cells):
        cell.id = f"cell-{k}"  # random ids would make every build run the notebook again
        if cell.cell_type == "code":
            cell.source = cell.source.removesuffix("\nplt.show()")
            if ".plot." in cell.source.splitlines()[-1]:
                cell.source += ";"  # shows the figure, and not the repr of its Axes

    notes = [f"Download this page as a {{nb-download}}`notebook <{script.stem}.ipynb>`."]
    needed = re.findall(r'datasets\.load\("(\w+)"\)', script.read_text("utf-8"))
    if lacking := [name for name in needed if not can_load(name)]:
        notebook.metadata["mystnb"] = {"execution_mode": "off"}
        notebook.metadata["language_info"] = {"name": "python"}
        notes = [NOT_RUN.format(names="`, `".join(lacking)), *notes]
    notebook.cells.insert(1, new_markdown_cell("\n\n".join(notes), id="download"))
    return notebook


def write_notebooks(app):
    """Add them to the folder `generated`, and leave those that have not changed."""
    folder = Path(app.srcdir) / "generated"
    folder.mkdir(exist_ok=True)
    for script in sorted((Path(app.srcdir).parent / "tutorials").glob("*.py")):
        text = jupytext.writes(notebook_of(script), "ipynb")
        path = folder / f"{script.stem}.ipynb"
        if not path.exists() or path.read_text("utf-8") != text:
            path.write_text(text, "utf-8")


def setup(app):
    """Register with Sphinx."""
    # Kernels complain of each connection that is not encrypted.
    KernelManager.transport_encryption.default_value = "auto"
    app.connect("builder-inited", write_notebooks)
