"""Every public function explains each of its arguments itself."""

import inspect
import re

import pytest

import xsparse as xs
from xsparse import accessor
from xsparse.docstrings import documented

OWNERS = (accessor.FitAccessor, accessor.FitPlots, accessor.MapPlots, xs, xs.datasets, xs.metrics)
PUBLIC = {
    f"{owner.__name__}.{name}": function
    for owner in OWNERS
    for name, function in inspect.getmembers(owner, inspect.isfunction)
    if name in getattr(owner, "__all__", [name]) and not name.startswith("_")
}


def descriptions(function):
    """The text under each name in the Parameters section."""
    text = inspect.getdoc(function).partition("Parameters\n----------\n")[2]
    section = re.split(r"\n\w+\n-{3,}", text)[0]
    entries = re.findall(r"^(\S.*)\n((?:    .*\n?)+)", section, re.MULTILINE)
    return {
        name.lstrip("*"): body
        for head, body in entries
        for name in head.split(" : ")[0].split(", ")
    }


@pytest.mark.parametrize("name", PUBLIC)
def test_each_argument_is_described_in_place(name):
    arguments = list(inspect.signature(PUBLIC[name]).parameters)
    described = descriptions(PUBLIC[name])
    is_bound = name.startswith(("Fit", "Map"))
    assert set(arguments[is_bound:]) <= described.keys() <= set(arguments)
    assert not [text for text in described.values() if re.match(r"\s*As (in|for) `", text)]


def test_shared_texts_are_inserted_in_the_order_of_the_signature():
    @documented("c : int\n    Unused.\nb, d : int\n    Shared.\na : int\n    Replaced.")
    def function(a, b):
        """Do it.

        Parameters
        ----------
        a : str
            Its own.

        Returns
        -------
        None
        """

    parameters = "Parameters\n----------\na : str\n    Its own.\nb : int\n    Shared.\n"
    assert function.__doc__ == f"Do it.\n\n{parameters}\nReturns\n-------\nNone"


def test_help_on_plsda_explains_keep():
    assert "How many features each component keeps" in descriptions(xs.plsda)["keep"]
