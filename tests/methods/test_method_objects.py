"""Each method's function, its object and its row in the table say the same."""

import inspect
import json

import pandas as pd
import pytest

import xsparse as xs
from tests.cases import CALLS, each_call
from tests.helpers import annotated, study
from xsparse.methods.shared.sparse_method import SparseMethod
from xsparse.methods.table import METHODS
from xsparse.validation.samples import HeldOutSamples


@pytest.mark.parametrize("name", METHODS)
def test_the_function_passes_each_argument_to_the_field_of_its_name(name, monkeypatch):
    kind = METHODS[name]
    monkeypatch.setattr(kind, "fit", lambda method, ds: method)
    marked = {argument: f"the {argument}" for argument in kind.defaults()}
    method = getattr(xs, name)(None, **marked)
    assert method == kind.from_keywords(marked)
    assert list(method.keywords().items()) == list(marked.items())


def test_every_method_has_a_row_a_binding_and_shared_tests():
    assert {method for method, _ in CALLS.values()} == METHODS.keys()
    for name, kind in METHODS.items():
        assert kind.function is getattr(xs, name)
        assert inspect.unwrap(getattr(type(study().sparse), name)) is inspect.unwrap(kind.function)


@each_call
def test_a_method_holds_out_what_it_says(call):
    ds = annotated()
    name, arguments = CALLS[call]
    method = METHODS[name].from_keywords(arguments)
    if not isinstance(method, SparseMethod):
        with pytest.raises(ValueError, match=f"not to {name}"):
            ds.sparse.tune(name, **arguments)
        return
    inputs = method.read(ds)
    validation = method.validation(inputs, method.solver(inputs))
    assert isinstance(validation, HeldOutSamples) == method.holds_out_samples


def test_a_fit_records_its_traits():
    fit = study().sparse.plsda("genes", "diet")
    traits = json.loads(fit["model"].attrs["layout"])["traits"]
    assert traits == {"scores": "joint", "response": "classes", "takes_cell_weights": False}


def test_counts_in_a_series_stay_by_block_when_the_components_are_tuned():
    counts = {"genes": 5, "lipids": 3}
    grid = {"n_components": [1, 2]}
    table = study().sparse.path("cca", grid, keep=pd.Series(counts))
    assert table["n_selected"].sel(component=1).values.tolist() == [[5, 3], [5, 3]]
