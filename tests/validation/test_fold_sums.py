"""Training parts that are built from per-fold sums give what refits to their rows give."""

import numpy as np
import pytest

import xsparse as xs
from tests.helpers import Reads, assert_same_fit, study
from xsparse.engine.reading.moments import Moments
from xsparse.engine.reading.source import Cells
from xsparse.validation import fold_sums
from xsparse.validation.splits import Split

SIDES = {"x": "genes", "y": "lipids", "n_components": 4}


def tall():
    return study(n=400, genes=30, lipids=10)


@pytest.fixture
def by_rows(monkeypatch):
    """Runs a call once from sums, which it must use, and once from rows."""

    def both(call):
        used = []
        adding = fold_sums._sums_of_the_others
        monkeypatch.setattr(fold_sums, "_sums_of_the_others", lambda p: used.append(1) or adding(p))
        from_sums = call()
        assert used
        monkeypatch.setattr(fold_sums, "LARGEST_GRAM", 0)
        return from_sums, call()

    return both


@pytest.mark.parametrize(
    "options",
    [
        {"folds": 2},
        {"keep": 6, "folds": 7, "repeats": 2},
        {"center": False, "scale": False},
        {"block_scale": "mfa", "scale": "pareto", "mode": "canonical"},
        {"grid": {"keep": [3, 9, 30]}, "folds": 3},
        {"y": "diet", "keep": 6, "n_components": 2},
        {"lasso": 0.3, "n_starts": 3, "folds": 13},
        {"keep_groups": 1, "groups": "module", "folds": 9},
        {"folds": 20, "mode": "canonical"},
        {"keep": {"genes": [3, 9, 5, 30], "lipids": 4}, "block_scale": "norm", "folds": 8},
        {"lasso": [0.1, 50, 0.1, 0.1], "penalty_scale": "published", "folds": 8},
    ],
)
def test_cross_validation_is_that_of_the_rows(options, by_rows):
    method = "plsda" if "y" in options else "pls"
    assert_same_fit(*by_rows(lambda: tall().sparse.cross_validate(method, **SIDES | options)))


def test_components_beyond_the_rank_add_nothing(by_rows):
    ds = tall()
    ds["genes"][:] = ds["genes"].values[:, :2] @ np.random.default_rng(0).normal(size=(2, 30))
    from_sums, from_rows = by_rows(lambda: ds.sparse.cross_validate("pls", folds=8, **SIDES))
    assert_same_fit(from_sums, from_rows)
    assert from_sums.error[3] == from_sums.error[1]


def test_a_penalty_that_leaves_nothing_is_named():
    with pytest.raises(ValueError, match="Fold 1 cannot be fitted. The penalty sets everything"):
        tall().sparse.cross_validate("pls", **SIDES, lasso=1e9, penalty_scale="absolute")


@pytest.mark.parametrize("folds", [3, 9])
def test_a_fold_with_no_covariance_predicts_the_mean_also_under_a_lasso(folds, by_rows):
    ds = tall().assign_coords(rare=("sample", 1.0 * (np.arange(400) == 7)))
    options = {"x": "genes", "y": "rare", "lasso": 0.2, "folds": folds}
    from_sums, from_rows = by_rows(lambda: ds.sparse.cross_validate("pls", **options))
    assert_same_fit(from_sums, from_rows)
    assert not from_sums.predictions["rare"].isel(sample=7).any()


def test_predicting_from_sums_needs_no_root(monkeypatch):
    monkeypatch.setattr(np.linalg, "cholesky", None)
    assert tall().sparse.cross_validate("pls", **SIDES, keep=6).error[-1] < 1


def test_a_large_mean_repeated_features_and_one_wild_cell_cost_no_digits(by_rows):
    ds = tall() + 1e6
    ds["genes"][:, 5] = ds["genes"].values[:, 4]
    ds["genes"][:, 6] = 3.0  # it is constant in the one training part that lacks sample 0
    ds["genes"][0, 6] = 4.0
    ds["genes"][1, 7] = 1e12
    from_sums, from_rows = by_rows(lambda: ds.sparse.cross_validate("pls", **SIDES))
    np.testing.assert_allclose(
        from_sums.predictions["lipids"] - 1e6,
        from_rows.predictions["lipids"] - 1e6,
        rtol=1e-6,
        atol=1e-6,
    )


@pytest.mark.parametrize("spike", [0, 30, 1e9])
def test_each_sum_of_the_other_folds_has_all_its_digits(spike):
    values = np.random.default_rng(0).normal(size=(60, 4)) + 100
    values[0, 1] += spike
    values[:, 2] = 7
    folds = np.arange(60) % 5
    parts = [Moments.with_cross([Cells(values[folds == k])], np.float64) for k in range(5)]
    for k, summed in enumerate(fold_sums._sums_of_the_others(parts)):
        rows = values[folds != k]
        centered = rows - rows.mean(axis=0)
        norms = np.linalg.norm(centered, axis=0)
        assert (abs(summed.cross - centered.T @ centered) <= 1e-12 * np.outer(norms, norms)).all()
        np.testing.assert_allclose(summed.sum_of_squares, norms**2, rtol=1e-12)
        np.testing.assert_allclose(summed.mean, rows.mean(axis=0), rtol=1e-14)
        assert (summed.count == 48).all()


def test_folds_that_do_not_share_out_the_samples_keep_their_rows():
    rows = np.arange(6)
    halves = [Split(rows[3:], rows[:3]), Split(rows[:3], rows[3:])]
    assert fold_sums._shares_out(halves)
    assert not fold_sums._shares_out([Split(rows[4:], rows[:3]), halves[1]])
    assert not fold_sums._shares_out([halves[0], halves[0]])
    assert not fold_sums._shares_out(halves[:1])


@pytest.mark.parametrize("keep", [None, 6])
def test_tall_data_out_of_core_is_read_three_times(keep):
    ds = study(n=3000, genes=24, lipids=9)
    reads = Reads(ds, {"sample": 500})
    options = SIDES | {"folds": 10, "keep": keep}
    with xs.set_options(memory_limit="1MB"):
        result = reads.ds.sparse.cross_validate("pls", **options)
    assert_same_fit(result, ds.sparse.cross_validate("pls", **options))
    assert reads.count <= 3 + 9 / 33  # the responses once more, to judge the predictions by


@pytest.mark.parametrize(("largest", "n_sums"), [(1, 1), (1e4, 2)])
def test_float32_is_multiplied_again_in_double_if_it_leaves_too_few_digits(largest, n_sums):
    ds = study(n=3000, genes=24, lipids=9).astype("f4")
    ds["genes"][:, :2] = ds["genes"].values[:, :2] + largest * ds["genes"].values[:, 2:3]
    reads = Reads(ds, {"sample": 500})
    options = SIDES | {"scale": False}
    with xs.set_options(memory_limit="1MB"):
        result = reads.ds.sparse.cross_validate("pls", **options)
    assert_same_fit(result, ds.sparse.cross_validate("pls", **options), 1e-5)
    assert int(reads.count) == 2 + n_sums


def test_float64_data_keeps_its_digits_beside_float32_class_indicators():
    ds = study(n=3000, genes=24)[["genes"]]
    options = {"x": "genes", "y": "diet", "n_components": 2}
    with xs.set_options(memory_limit="1MB"):
        result = ds.chunk(sample=500).sparse.cross_validate("plsda", **options)
    assert_same_fit(result, ds.sparse.cross_validate("plsda", **options), 1e-11)
