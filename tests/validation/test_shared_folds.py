"""Folds that share one matrix get what each would get from a preprocessed copy of its own."""

import tracemalloc

import numpy as np
import pytest
import xarray as xr

import xsparse as xs
from tests.helpers import Reads, assert_same_fit, study
from xsparse.validation.predicting import shared_folds
from xsparse.validation.predicting.shared_folds import SharedFolds

GRID = {"keep": [1, 4, 30]}
CLASSES = {"x": "genes", "y": "diet"}
RESPONSES = {"x": "genes", "y": "lipids"}


@pytest.fixture
def n_groups(monkeypatch):
    """Tunes both ways, compares them, and says in how many groups the folds shared."""

    def tune(ds, method, grid=GRID, **arguments):
        opened, original = [], SharedFolds.open
        arguments = {"n_components": 3, "folds": 4} | arguments
        with monkeypatch.context() as patch:
            patch.setattr(SharedFolds, "open", lambda *a: opened.append(original(*a)) or opened[-1])
            shared = ds.sparse.tune(method, grid, **arguments)
            patch.setattr(SharedFolds, "open", lambda *_: None)
            assert_same_fit(shared, ds.sparse.tune(method, grid, **arguments), 1e-9)
        return len(opened[0].groups) if opened[0] else 0

    return tune


@pytest.mark.parametrize(
    "arguments",
    [
        {},
        {"scale": False},
        {"center": False, "scale": "pareto"},
        {"center": "global", "block_scale": "mfa"},
        {"mode": "canonical", "block_scale": "norm"},
        {"normalize": "snv"},
        {"nonnegative": True, "n_starts": 2, "repeats": 2},
    ],
    ids=str,
)
def test_any_preprocessing(arguments, n_groups):
    assert n_groups(study(lipids=9), "pls", **RESPONSES, **arguments) == 1


@pytest.mark.parametrize(
    "arguments", [{"adjust": "sex"}, {"normalize": "total"}, {"normalize": "pqn"}], ids=str
)
def test_what_is_learnt_from_other_samples_is_not_shared(arguments, n_groups):
    assert n_groups(study() + 30, "plsda", **CLASSES, **arguments) == 0


def test_many_folds_of_tall_data_come_from_sums_instead(n_groups):
    ds = study(400, genes=30)
    with xs.set_options(memory_limit="16MB"):
        assert n_groups(ds, "plsda", **CLASSES, folds=20, repeats=8, n_components=3) == 0


def test_a_large_mean_costs_no_digits(n_groups):
    assert n_groups(study(lipids=9) + 1e5, "pls", **RESPONSES) == 1


def test_a_wild_value_does_not_reach_the_fold_that_holds_it_out(n_groups):
    ds = study(lipids=9)
    ds["genes"][5, 0] = 1e14
    assert n_groups(ds, "pls", **RESPONSES) == 0


def test_features_that_are_constant_in_one_training_part(n_groups):
    ds = study(lipids=9)
    for block in ds.data_vars:
        ds[block][:, 0] = 7.0 * (np.arange(48) == 5)
    assert n_groups(ds, "pls", **RESPONSES) == 1


@pytest.mark.filterwarnings("ignore::xsparse.XsparseWarning")
def test_samples_that_are_left_out(n_groups):
    ds = study()
    ds["genes"][2::7] = np.nan
    assert n_groups(ds, "plsda", **CLASSES, distance="centroid", normalize="snv") == 1


@pytest.mark.filterwarnings("ignore::xsparse.XsparseWarning")
@pytest.mark.parametrize("grid", [{"keep": [2, 3]}, {"lasso": [0.1, 3.0, 1e4]}])
def test_folds_that_run_out_of_covariance_or_are_emptied(grid, n_groups):
    ds = study().isel(gene=[0, 8, 16])
    ds["genes"][:, 2] = 1.0 * (np.arange(48) == 5)  # so one fold runs out before the others
    assert n_groups(ds, "plsda", grid, **CLASSES, n_components=3, penalty_scale="absolute") == 1


@pytest.mark.parametrize(("most_runs", "expected"), [(1, 4), (2, 4), (6, 2), (9, 2)])
def test_any_batches(most_runs, expected, n_groups, monkeypatch):
    monkeypatch.setattr(shared_folds, "MOST_CELLS", most_runs * (48 + 153))
    assert n_groups(study(), "plsda", **CLASSES) == expected


@pytest.mark.parametrize("most_runs", [2, 7, 100])
def test_large_data_is_read_once_for_each_component(most_runs, monkeypatch):
    monkeypatch.setattr(shared_folds, "MOST_CELLS", most_runs * (36 + 3001))
    ds = study(36, genes=3000)[["genes"]] + 1e7  # and centred before any product
    arguments = {"grid": GRID, "n_components": 3, "folds": 3, "x": "genes", "y": "sex"}
    reads = Reads(ds, {"gene": 1000})
    with xs.set_options(memory_limit="1MB"):
        search = reads.ds.sparse.tune("pls", **arguments)
    assert_same_fit(search, ds.sparse.tune("pls", **arguments), 1e-9)
    assert reads.count == 2 + 3


@pytest.mark.parametrize(
    ("n_samples", "folding"),
    [(1000, {"folds": 10, "repeats": 4}), (150, {"folds": "loo"}), (1000, {"folds": 5})],
)
def test_many_responses_stay_within_the_memory_limit(n_samples, folding):
    rng = np.random.default_rng(0)
    ds = xr.Dataset(
        {name: (("sample", f"{name}s"), rng.normal(size=(n_samples, 40))) for name in "xy"}
    )
    arguments = {"grid": {"keep": [2, 5]}, "x": "x", "y": "y", "n_components": 2}
    with xs.set_options(memory_limit="10MB"):
        ds.sparse.tune("pls", **arguments, folds=2)  # compiling is not counted
        tracemalloc.start()
        try:
            ds.sparse.tune("pls", **arguments, **folding)
            _, peak = tracemalloc.get_traced_memory()
        finally:
            tracemalloc.stop()
    assert peak < 10e6
