"""Write a page for each public name, the tables that list them, and the figure of each plot."""

import doctest
import inspect
import textwrap
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import matplotlib.pyplot as plt
from sphinx.ext.napoleon import Config
from sphinx.ext.napoleon.docstring import NumpyDocstring

import xsparse as xs
import xsparse.sklearn
from xsparse.accessor import DataAccessor, FitAccessor, FitPlots, MapPlots
from xsparse.methods.table import METHODS

CHOOSING = ["tune", "cross_validate", "permutation_test", "stability", "path"]
AIDS = ["gamma_scan", "association", "assign_groups"]


class Entry(NamedTuple):
    """A public name as the user types it, and what it stands for."""

    name: str
    target: object
    is_method: bool = False

    @property
    def page(self):
        return self.name.replace(".sparse.", ".")


def methods_of(accessor, prefix, names=None):
    """An accessor's functions. They are shown without the argument that it fills in."""
    members = vars(accessor)
    names = names or [name for name in members if name != "plot" and not name.startswith("_")]
    targets = [getattr(members[name], "fget", members[name]) for name in names]
    return [Entry(f"{prefix}.{name}", t, True) for name, t in zip(names, targets, strict=True)]


def members_of(module, prefix, skipped=()):
    """A module's public functions and classes, other than warnings."""
    names = [name for name in module.__all__ if name not in skipped and "Warning" not in name]
    entries = [Entry(f"{prefix}.{name}", getattr(module, name)) for name in names]
    return [entry for entry in entries if callable(entry.target)]


def sections():
    """The entries under each heading of the API."""
    plots = methods_of(FitPlots, "result.sparse.plot") + methods_of(MapPlots, "result.sparse.plot")
    return {
        "Methods": methods_of(DataAccessor, "ds.sparse", list(METHODS)),
        "Tuning and validation": methods_of(DataAccessor, "ds.sparse", CHOOSING),
        "Using a result": methods_of(FitAccessor, "result.sparse"),
        "Plots": plots,
        "Reading data, and options": members_of(xs, "xs", vars(DataAccessor)),
        "Groups of features": methods_of(DataAccessor, "ds.sparse", AIDS),
        "Data sets": members_of(xs.datasets, "xs.datasets"),
        "Metrics": members_of(xs.metrics, "xs.metrics"),
        "scikit-learn estimators": members_of(xsparse.sklearn, "xsparse.sklearn"),
    }


def page_of(entry, *, has_figure):
    """The reStructuredText of one name's page."""
    parameters = list(inspect.signature(entry.target).parameters.values())[entry.is_method :]
    untyped = [parameter.replace(annotation=parameter.empty) for parameter in parameters]
    signature = inspect.Signature(untyped) if untyped or not entry.is_method else "()"
    body = str(NumpyDocstring(inspect.getdoc(entry.target), Config(napoleon_use_rtype=False)))
    kind = "class" if inspect.isclass(entry.target) else "function"
    if entry.name.endswith("best_params"):  # a property
        kind, signature = "attribute", ""
    title = entry.name.removeprefix("result.sparse.").removeprefix("ds.sparse.")
    figure = f".. image:: {entry.page}.png\n   :alt: The figure of the example\n" * has_figure
    return (
        f"{title}\n{'=' * len(title)}\n\n.. py:{kind}:: {entry.name}{signature}\n\n"
        f"{textwrap.indent(body, '   ')}\n\n{figure}"
    )


def draw_example(entry, path):
    """Run the example of a plot, and save its figure."""
    examples = doctest.DocTestParser().get_examples(inspect.getdoc(entry.target))
    exec("".join(example.source for example in examples), {})
    plt.savefig(path, dpi=110)
    plt.close("all")


def listing(heading, entries):
    """A section of the API's first page: a table of links, which also feeds the side bar."""
    lines = [f"## {heading}", "", "| Name | Does |", "| --- | --- |"]
    for entry in entries:
        summary = inspect.getdoc(entry.target).splitlines()[0]
        lines.append(f"| {{doc}}`{entry.name} </generated/{entry.page}>` | {summary} |")
    pages = [f"/generated/{entry.page}" for entry in entries]
    return "\n".join([*lines, "", "```{toctree}", ":hidden:", "", *pages, "```", ""])


def gallery(entries):
    """A thumbnail of each plot, which leads to its page."""
    figures = [
        f"```{{figure}} /generated/{entry.page}.png\n:target: generated/{entry.page}.html\n\n"
        f"`{entry.name.rpartition('.')[2]}`\n```\n"
        for entry in entries
    ]
    return "\n".join(["````{container} gallery", *figures, "````"])


def argument_table():
    """Which method takes which argument. Arguments that always go together share a row."""
    taken = {name: list(inspect.signature(getattr(xs, name)).parameters)[1:] for name in METHODS}
    rows = defaultdict(list)
    for argument in dict.fromkeys(name for names in taken.values() for name in names):
        rows[tuple(argument in names for names in taken.values())].append(f"`{argument}`")

    header = [f"{{doc}}`{name} </generated/ds.{name}>`" for name in METHODS]
    lines = ["| Argument | " + " | ".join(header) + " |", "| --- " * (len(METHODS) + 1) + "|"]
    for marks in sorted(rows, key=sum, reverse=True):
        cells = ["\N{BLACK CIRCLE}" * mark for mark in marks]
        lines.append(f"| {', '.join(rows[marks])} | " + " | ".join(cells) + " |")
    return "\n".join(["```{table}", ":class: arguments", "", *lines, "```"])


def write_pages(app):
    """Fill the folder `generated`."""
    plt.switch_backend("agg")
    folder = Path(app.srcdir) / "generated"
    folder.mkdir(exist_ok=True)
    by_heading = sections()
    for heading, entries in by_heading.items():
        for entry in entries:
            is_plot = heading == "Plots"
            if is_plot:
                draw_example(entry, folder / f"{entry.page}.png")
            (folder / f"{entry.page}.rst").write_text(page_of(entry, has_figure=is_plot), "utf-8")

    parts = {
        "api": "\n".join(map(listing, by_heading, by_heading.values())),
        "gallery": gallery(by_heading["Plots"]),
        "arguments": argument_table(),
    }
    for name, text in parts.items():
        (folder / f"{name}.txt").write_text(text + "\n", "utf-8")


def setup(app):
    """Register with Sphinx."""
    app.connect("builder-inited", write_pages)
