"""ASCA against plain least squares, and its test against its promised level."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import xsparse as xs
from tests.helpers import assert_same_up_to_sign


def dataset(x, **factors):
    return xr.Dataset({"x": (("sample", "f"), x)}, {k: ("sample", v) for k, v in factors.items()})


def coding(values):
    dummies = pd.get_dummies(values).to_numpy(float)
    return dummies[:, :-1] - dummies[:, -1:]


def crossed(a, b):
    return (a[:, :, None] * b[:, None, :]).reshape(len(a), -1)


def fitted(columns, x):
    design = np.hstack([np.ones((len(x), 1)), *columns.values()])
    beta = np.linalg.lstsq(design, x, rcond=None)[0]
    parts = np.split(beta[1:], np.cumsum([c.shape[1] for c in columns.values()])[:-1])
    effects = {name: c @ part for (name, c), part in zip(columns.items(), parts, strict=True)}
    return effects, x - design @ beta


def unbalanced(p, seed=0):
    rng = np.random.default_rng(seed)
    a, b, c = np.indices((3, 2, 2, 4)).reshape(4, -1)[:3, rng.permutation(48)[:41]]
    age = rng.normal(50, 10, 41)
    x = rng.normal(size=(41, p)) + np.outer(a, rng.normal(size=p)) + 5
    return dataset(x, a=a, b=np.array(["u", "v"])[b], c=c, age=age, box=10 * a + 2 * b + c)


@pytest.mark.parametrize("p", [7, 90])
@pytest.mark.parametrize("formula", ["a * b * c", "a / box", "a * numeric(age) + b", "a + a:b"])
def test_the_decomposition_is_least_squares_with_sum_to_zero_coding(formula, p):
    ds = unbalanced(p)
    x = ds["x"].values
    a, b, c = (coding(ds[name].values) for name in "abc")
    nests, age = (
        pd.get_dummies(ds["a"].values).to_numpy(float),
        (ds["age"] - ds["age"].mean()).values[:, None],
    )
    columns = {
        "a * b * c": {
            **{"a": a, "b": b, "c": c, "a:b": crossed(a, b), "a:c": crossed(a, c)},
            **{"b:c": crossed(b, c), "a:b:c": crossed(crossed(a, b), c)},
        },
        "a / box": {"a": a, "a:box": crossed(nests, coding(ds["box"].values % 10))},
        "a * numeric(age) + b": {"a": a, "numeric(age)": age, "b": b, "a:numeric(age)": a * age},
        "a + a:b": {"a": a, "a:b": crossed(nests, b)},
    }[formula]
    effects, residual = fitted(columns, x)
    fit = ds.sparse.asca(formula, n_permutations=0)
    assert fit.effect.values.tolist() == list(columns)
    assert float(fit.residual_sum_of_squares) == pytest.approx((residual**2).sum())
    assert float(fit.total_sum_of_squares) == pytest.approx(((x - x.mean(axis=0)) ** 2).sum())
    for name, effect in effects.items():
        own, df = fit.sel(effect=name), columns[name].shape[1]
        without = fitted({k: v for k, v in columns.items() if k != name}, x)[1]
        assert float(own.sum_of_squares) == pytest.approx((without**2 - residual**2).sum())
        assert own.df == df
        _, s, vt = np.linalg.svd(effect, full_matrices=False)
        rank = min(df, 2)
        loadings = own.loadings["x"].values[:, :rank]
        assert_same_up_to_sign(loadings, vt[:rank].T)
        assert_allclose(own.scores[:, :rank], effect @ loadings, atol=1e-9)
        assert_allclose(own.projected_scores[:, :rank], (effect + residual) @ loadings, atol=1e-9)
        assert_allclose(own.explained_variance_ratio[:rank], s[:rank] ** 2 / (s**2).sum())
        assert own.loadings["x"][:, rank:].isnull().all()
        assert own.scores[:, rank:].isnull().all()
    xr.testing.assert_allclose(
        fit.sparse.transform(ds.isel(sample=[5, 2])), fit.projected_scores.isel(sample=[5, 2])
    )


def test_all_components_reconstruct_the_fitted_values():
    ds = unbalanced(9)
    fit = ds.sparse.asca(
        "a * b", n_components={"a": 2, "b": 1, "b:a": 2}, n_permutations=0, scale=True
    )
    a, b = coding(ds["a"].values), coding(ds["b"].values)
    residual = fitted({"a": a, "b": b, "ab": crossed(a, b)}, ds["x"].values)[1]
    assert_allclose(fit.sparse.reconstruct()["x"], ds["x"] - residual)


def test_one_feature_gives_the_classical_f_test():
    rng = np.random.default_rng(5)
    a = np.arange(45) % 3
    x = rng.normal(size=45) + 0.35 * a
    classical = stats.f_oneway(*(x[a == k] for k in range(3)))
    for permutation in "rotated", "raw":
        fit = dataset(x[:, None], a=a).sparse.asca(
            "a", n_permutations=9999, permutation=permutation
        )
        assert fit.f_ratio.item() == pytest.approx(classical.statistic)
        assert fit.p_value.item() == pytest.approx(classical.pvalue, abs=0.01)


def test_the_raw_test_counts_exact_ties():
    x = np.array([[0.1], [0.2], [0.3], [5.1], [5.2], [5.4]])
    fit = dataset(x, a=[0, 0, 0, 1, 1, 1]).sparse.asca("a", n_permutations=9999, permutation="raw")
    assert fit.p_value.item() == pytest.approx(2 / 20, abs=0.01)


def repeated(rng, p, drop=0, group_effect=0.0, time_effect=0.0):
    subject, time = np.indices((12, 4)).reshape(2, -1)[:, np.sort(rng.permutation(48)[drop:])]
    x = rng.normal(size=(subject.size, p)) + 2 * rng.normal(size=(12, p))[subject]
    x += (
        group_effect * rng.normal(size=(2, p))[subject % 2]
        + time_effect * rng.normal(size=(4, p))[time]
    )
    return dataset(x, subject=subject, group=subject % 2, time=time)


def test_repeated_measures_give_the_split_plot_f_ratios():
    ds = repeated(np.random.default_rng(0), 5)
    nested = ds.sparse.asca("group * time + group:subject")
    by_unit = ds.sparse.asca("group * time", unit="subject")
    square = (nested.sum_of_squares / nested.df).to_series()
    error = float(nested.residual_sum_of_squares) / 30
    expected = [
        square["group"] / square["group:subject"],
        square["time"] / error,
        square["group:time"] / error,
    ]
    assert_allclose(by_unit.f_ratio, expected)
    assert_allclose(nested.f_ratio.sel(effect=by_unit.effect), expected)
    assert_allclose(nested.p_value.sel(effect=by_unit.effect), by_unit.p_value)


def factorial(rng, effect, p=300, drop=0, holes=0.0):
    """Factor a always has a large effect; b is the one under test."""
    a, b = np.indices((3, 2, 5)).reshape(3, -1)[:2]
    keep = np.flatnonzero(~((a == b) & (np.arange(30) % 5 < drop)))
    x = rng.standard_t(5, (30, p)) + 0.3 * rng.normal(size=(30, 1)) * rng.normal(size=p)
    x += rng.normal(size=(3, p))[a] + effect * rng.normal(size=(2, p))[b]
    x[rng.random(x.shape) < holes] = np.nan
    return dataset(x, a=a, b=b).isel(sample=keep), {"formula": "a * b"}, "b"


def between(rng, effect, drop=0, **options):
    ds = repeated(rng, 100, drop, group_effect=3 * effect, time_effect=2)
    return ds, {"formula": "group * time", "unit": "subject", **options}, "group"


def within(rng, effect, drop=0, **options):
    ds = repeated(rng, 100, drop, group_effect=2, time_effect=effect)
    return ds, {"formula": "group + time", "unit": "subject", **options}, "time"


SCENARIOS = {
    "wide": factorial,
    "missing cells": lambda rng, effect: factorial(rng, effect, holes=0.1),
    "unbalanced": lambda rng, effect: factorial(rng, effect, drop=3),
    "between subjects": between,
    "between subjects, missed visits": lambda rng, effect: between(rng, effect, drop=5),
    "between subjects, raw": lambda rng, effect: between(rng, effect, permutation="raw"),
    "within subjects": within,
    "within subjects, missed visits": lambda rng, effect: within(rng, effect, drop=5),
    "within subjects, raw": lambda rng, effect: within(rng, effect, permutation="raw"),
}


@pytest.mark.slow
@pytest.mark.parametrize("scenario", SCENARIOS)
@pytest.mark.filterwarnings("ignore::xsparse.MissingDataWarning")
def test_the_test_holds_its_level_and_has_power(scenario):
    def p_values(effect, runs):
        for seed in range(runs):
            ds, options, name = SCENARIOS[scenario](np.random.default_rng(seed), effect)
            fit = ds.sparse.asca(**options, n_permutations=99, random_state=seed)
            yield float(fit.p_value.sel(effect=name))

    null = np.array(list(p_values(0, 200)))
    assert (null <= 0.05).sum() <= stats.binom.ppf(0.995, 200, 0.05)
    assert 0.4 < null.mean() < 0.6
    assert np.mean([p <= 0.05 for p in p_values(0.3, 20)]) >= 0.9


def test_ignoring_the_subjects_would_be_wrong():
    ds, options, name = between(np.random.default_rng(0), 0)
    assert ds.sparse.asca("group * time").p_value.sel(effect=name) < 0.01
    assert ds.sparse.asca(**options).p_value.sel(effect=name) > 0.05


def test_the_summary_flags_effects_that_are_not_significant():
    ds = xs.datasets.make_factorial()
    assert ds.sparse.asca("diet * time").sparse.summary()["note"].tolist() == [
        "",
        "",
        "not significant",
    ]
    untested = ds.sparse.asca("diet", n_permutations=0).sparse.summary()
    assert untested["note"].tolist() == ["not tested"]
    assert untested["significant"].isna().all()


def test_a_saturated_design_warns_that_nothing_can_be_tested():
    ds = xs.datasets.make_factorial(replicates=1)
    with pytest.warns(xs.DesignWarning, match="No degrees of freedom"):
        assert ds.sparse.asca("diet * time").p_value.isnull().all()
