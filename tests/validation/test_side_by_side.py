"""Grid points and permutations that run side by side get what each would get alone."""

import dask
import numpy as np
import pytest
from numpy.testing import assert_allclose

import xsparse as xs
from tests.helpers import Reads, assert_same_fit, study
from xsparse.solvers.rank_one import iteration, sides
from xsparse.validation import cells, correlations
from xsparse.validation.predicting import pls_fold, shared_folds

BOTH = ["genes", "lipids"]
CLASSES = {"x": "genes", "y": "diet"}
FEW = {"x": "genes", "y": "lipids"}
MANY = {"x": "lipids", "y": "genes"}
SEARCHES = {
    "counts": ("plsda", {"keep": [1, 4, 30, 150]}, CLASSES),
    "lasso on few": ("pls", {"lasso": [0.1, 0.5, 0.9]}, FEW),
    "both sides": ("pls", {"l1_bound": {"genes": [0.2, 0.4], "lipids": [0.3, 0.6]}}, FEW),
    "starts on few": ("plsda", {"keep": [3, 9]}, {"n_starts": 3, **CLASSES}),
    "one response": ("pls", {"keep": [1, 9]}, {"x": "genes", "y": "weight"}),
    "mahalanobis": ("plsda", {"keep": [2, 9]}, {"distance": "mahalanobis", **CLASSES}),
    "bounds": ("pls", {"l1_bound": [0.15, 0.3, 0.9]}, FEW),
    "lasso": ("pls", {"lasso": [0, 0.3, 0.8]}, MANY),
    "published": ("pls", {"lasso": [0.02, 0.1]}, {"penalty_scale": "published", **FEW}),
    "groups": ("pls", {"keep_groups": [1, 2, 5]}, {"groups": "module", **FEW}),
    "starts": ("pls", {"keep": [3, 9]}, {"n_starts": 3, "nonnegative": True, **MANY}),
    "canonical": ("pls", {"keep": [3, 9]}, {"mode": "canonical", **FEW}),
    "linked": (
        "block_plsda",
        {"keep": {"genes": [3, 20], "lipids": [2, 5]}},
        {"x": BOTH, "y": "diet", "distance": "centroid"},
    ),
}


@pytest.fixture
def widest(monkeypatch):
    """The number of runs in each iteration."""
    counts, iterate = [], iteration._iterate

    def spy(state, limits):
        counts.append(state.runs.size)
        return iterate(state, limits)

    monkeypatch.setattr(iteration, "_iterate", spy)
    return counts


@pytest.mark.parametrize("screens", [False, True])
@pytest.mark.parametrize("search", SEARCHES)
def test_rivals(search, screens, widest, monkeypatch):
    method, grid, arguments = SEARCHES[search]
    ds = study()
    ds.coords["weight"] = "sample", ds["lipids"].values[:, 0]
    ds["genes"][:, 1] = ds["genes"][:, 0].values  # a tie, which only some rivals meet
    with monkeypatch.context() as patch:
        patch.setattr(sides, "LEAST_CELLS", 0 if screens else np.inf)
        together = ds.sparse.tune(method, grid, folds=3, n_components=3, **arguments)
    assert max(widest) > 1

    widest.clear()
    monkeypatch.setattr(pls_fold, "CACHED_CELLS", 0)
    monkeypatch.setattr(shared_folds, "_can_share", lambda *_: False)
    assert_same_fit(together, ds.sparse.tune(method, grid, folds=3, n_components=3, **arguments))
    assert max(widest) == 1


@pytest.mark.parametrize(
    ("method", "grid", "arguments", "n_runs"),
    [
        ("spca", {"keep": [1, 4, 30, 150]}, {}, 4),
        ("spca", {"l1_bound": [0.15, 0.3], "orthogonal": [False, True]}, {}, 4),
        ("spca", {"lasso": [0, 0.3, 0.8], "n_components": [1, 3]}, {}, 6),
        ("spca", {"lasso": [0.05, 0.1], "penalty_scale": ["published", "relative"]}, {}, 2),
        ("spca", {"keep": [3, 9], "nonnegative": [True, False]}, {}, 2),
        ("spca", {"keep": [3, 9]}, {"n_starts": 2}, 1),
        ("pmd", {"keep": [3, 9], "sample_l1_bound": [0.4, 0.7]}, {}, 4),
    ],
)
@pytest.mark.filterwarnings("ignore::xsparse.GridWarning")
def test_rival_decompositions(method, grid, arguments, n_runs, widest, monkeypatch):
    ds = study()[["genes"]]
    ds["genes"][:, 1] = ds["genes"][:, 0].values
    monkeypatch.setattr(sides, "LEAST_CELLS", 0)
    together = ds.sparse.tune(method, grid, folds=3, **arguments)
    assert max(widest) == n_runs

    monkeypatch.setattr(cells, "MOST_TOGETHER", 1)
    assert_same_fit(together, ds.sparse.tune(method, grid, folds=3, **arguments), 1e-11)


@pytest.mark.parametrize("grid", [{"keep": [1, 2, 7, 40]}, {"l1_bound": [0.09, 0.1, 0.2, 1]}])
def test_folds_share_an_iteration_also_with_ties_and_constant_features(grid, widest, monkeypatch):
    ds = study()
    ds["genes"][:, 50:100] = ds["genes"].values[:, :50]
    ds["genes"][:, 100:110] = 1.0
    with pytest.warns(xs.ConstantFeatureWarning):
        together = ds.sparse.tune("plsda", grid, folds=4, repeats=2, **CLASSES)
    assert max(widest) == 32

    monkeypatch.setattr(shared_folds, "_can_share", lambda *_: False)
    with pytest.warns(xs.ConstantFeatureWarning):
        assert_same_fit(together, ds.sparse.tune("plsda", grid, folds=4, repeats=2, **CLASSES))


def test_rivals_on_large_data_share_their_reads(no_floor):
    ds = study(36, genes=2000, lipids=1500)
    counts = []
    for values in [5], [3, 4, 5, 6]:
        arguments = {"grid": {"keep": values}, "x": BOTH, "y": "diet", "folds": 2}
        reads = Reads(ds, {"gene": 1000})
        with xs.set_options(memory_limit="2MB"), dask.config.set(scheduler="synchronous"):
            search = reads.ds.sparse.tune("block_plsda", **arguments)
        assert_same_fit(search, ds.sparse.tune("block_plsda", **arguments))
        counts.append(reads.count)
    assert 1 < counts[1] < 1.5 * counts[0]


@pytest.mark.parametrize("holes", [0, 0.1])
@pytest.mark.parametrize(
    "arguments",
    [
        {"keep": 7},
        {"lasso": 0.5, "mode": "canonical"},
        {"block_scale": "size", "center": False, "scale": "pareto"},
        {"adjust": "sex"},
    ],
    ids=str,
)
def test_each_permutation_gets_the_q2_of_a_test_of_its_own(arguments, holes):
    ds = study(lipids=9)
    ds["lipids"] = study(lipids=9, holes=holes)["lipids"]
    arguments = {**FEW, **arguments, "folds": np.arange(48) % 3}
    test = ds.sparse.permutation_test("pls", 4, **arguments)
    for k, donors in enumerate(test.donor.transpose("permutation", ...).values.reshape(4, -1)):
        moved = ds.copy(deep=True)
        moved["lipids"].values[:] = ds["lipids"].values[donors]
        alone = moved.sparse.permutation_test("pls", 1, **arguments)
        assert_allclose(test.null[k], alone.statistic, rtol=1e-6)


@pytest.mark.parametrize("screens", [False, True])
@pytest.mark.parametrize(
    ("shape", "arguments"),
    [
        ({}, {"keep": {"genes": 9, "lipids": 4}}),
        ({}, {"keep": {"genes": 9}, "center": False}),
        ({}, {"lasso": 0.4, "nonnegative": True}),
        ({}, {"lasso": {"lipids": 0.1}, "penalty_scale": "published"}),
        ({}, {"keep_groups": {"genes": 2}, "groups": {"genes": "module"}}),
        ({"holes": 0.1}, {"l1_bound": 0.4}),
        ({"n": 200, "genes": 40}, {"l1_bound": 0.4}),
    ],
    ids=str,
)
@pytest.mark.parametrize("n_blocks", [2, 3])
def test_permutations_of_cca(shape, arguments, n_blocks, screens, widest, monkeypatch):
    ds = study(**shape)
    if n_blocks == 3:
        ds["third"] = study(**shape | {"seed": 1})["lipids"].rename(lipid="other")[:, :20]
    monkeypatch.setattr(sides, "LEAST_CELLS", 0 if screens else np.inf)
    together = ds.sparse.permutation_test("cca", 8, **arguments)
    assert max(widest) == 9

    monkeypatch.setattr(correlations, "MOST_TOGETHER", 1)
    assert_same_fit(together, ds.sparse.permutation_test("cca", 8, **arguments), 1e-10)
