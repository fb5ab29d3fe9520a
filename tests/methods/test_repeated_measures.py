"""The random intercept and missing cells in `asca`, against plain dense formulas."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

import xsparse as xs
from tests.helpers import assert_same_fit, assert_same_up_to_sign
from tests.methods.test_asca import coding, crossed, dataset, unbalanced
from xsparse.methods.designed import effects

pytestmark = pytest.mark.filterwarnings("ignore::xsparse.MissingDataWarning")
MIXED = "arm * visit + (1|subject)"


def trial(p=12, gaps=0.0, seed=0, n_subjects=20):
    """Two arms and three visits, some missed. The subjects' spread differs by feature."""
    rng = np.random.default_rng(seed)
    subject, visit = np.divmod(np.arange(3 * n_subjects), 3)
    came = (visit == 0) | (rng.random(subject.size) > 0.3)
    subject, visit = subject[came], visit[came]
    spread = np.arange(p) % 4
    x = rng.normal(size=(subject.size, p)) + (spread * rng.normal(size=(n_subjects, p)))[subject]
    x += rng.normal(size=(3, p))[visit] + rng.normal(size=(2, p))[subject % 2] + 20
    x[rng.random(x.shape) < gaps] = np.nan
    ds = dataset(x, subject=subject, visit=visit, arm=subject % 2)
    return ds.assign_coords(sample=np.arange(subject.size), f=np.arange(p))


def columns_of(ds):
    arm, visit = coding(ds["arm"].values), coding(ds["visit"].values)
    return {"arm": arm, "visit": visit, "arm:visit": crossed(arm, visit)}


def with_mean(columns):
    return np.column_stack([np.ones(len(columns[0])), *columns])


def reml(y, design, subject):
    """The variances and coefficients, from the likelihood with dense covariance matrices."""
    seen = ~np.isnan(y)
    y, design, subject = y[seen], design[seen], subject[seen]
    df = len(y) - design.shape[1]

    def solve(ratio):
        covariance = np.eye(len(y)) + ratio * (subject[:, None] == subject)
        inverse = np.linalg.inv(covariance)
        normal = design.T @ inverse @ design
        beta = np.linalg.solve(normal, design.T @ inverse @ y)
        error = (y - design @ beta) @ inverse @ (y - design @ beta)
        determinants = np.linalg.slogdet(covariance)[1] + np.linalg.slogdet(normal)[1]
        return df * np.log(error) + determinants, error / df, beta

    options = {"bounds": (0, 200), "options": {"xatol": 1e-9}}
    ratio = minimize_scalar(lambda ratio: solve(ratio)[0], **options).x
    _, variance, beta = solve(ratio)
    return ratio * variance, variance, beta


def error_of(design, x):
    """Each feature's residual sum of squares over its observed cells, summed."""
    total = 0
    for y in x.T:
        seen = ~np.isnan(y)
        beta = np.linalg.lstsq(design[seen], y[seen], rcond=None)[0]
        total += ((y - design @ beta)[seen] ** 2).sum()
    return total


@pytest.mark.parametrize("gaps", [0, 0.1])
@pytest.mark.parametrize("seed", range(3))
def test_variances_and_effects_are_those_of_reml(gaps, seed):
    ds = trial(gaps=gaps, seed=seed)
    columns = columns_of(ds)
    design = with_mean(list(columns.values()))
    fits = [reml(y, design, ds["subject"].values) for y in ds["x"].values.T]
    between, within, beta = (np.array(part) for part in zip(*fits, strict=True))
    fit = ds.sparse.asca(MIXED, n_permutations=0)
    assert_allclose(fit.unit_variance["x"], between, rtol=1e-5, atol=1e-6)
    assert_allclose(fit.residual_variance["x"], within, rtol=1e-5)
    for name, own in zip(columns, np.split(beta.T[1:], [1, 3]), strict=True):
        effect = columns[name] @ own
        loading = np.linalg.svd(effect)[2][:1].T
        assert_same_up_to_sign(fit.loadings["x"].sel(effect=name).values[:, :1], loading, 1e-5)
        assert_same_up_to_sign(fit.scores.sel(effect=name).values[:, :1], effect @ loading, 1e-5)


def test_both_spellings_agree_and_a_balanced_design_keeps_its_plain_effects():
    ds = trial(n_subjects=40)
    ds = ds.isel(sample=np.bincount(ds["subject"])[ds["subject"]] == 3)
    fit = ds.sparse.asca("( 1 | `subject` ) + arm * visit", unit="subject")
    assert_same_fit(fit, ds.sparse.asca("arm * visit", unit="subject"), 1e-12)
    assert_allclose(fit.loadings["x"], ds.sparse.asca("arm * visit").loadings["x"], atol=1e-9)


@pytest.mark.parametrize("method", ["asca", "gasca"])
def test_missed_visits_do_not_put_the_subjects_into_the_loadings(method):
    rng = np.random.default_rng(1)
    subject, visit = np.divmod(np.arange(72), 3)
    true = np.arange(40) < 6
    x = 0.2 * rng.normal(size=(72, 40)) + 4 * rng.normal(size=(24, 40))[subject]
    ds = dataset(x + 0.5 * np.outer(visit, true), subject=subject, visit=visit)
    ds = ds.isel(sample=(visit < 2) | (subject > 11))
    options = {"association": "meda", "gamma": 0.4} if method == "gasca" else {}
    fit = getattr(ds.sparse, method)("visit + (1|subject)", n_components=1, **options)
    assert abs(fit.loadings["x"].values.ravel() @ true) / np.sqrt(6) > 0.95
    assert (fit.projected_scores - fit.scores).std() < 0.3


@pytest.mark.parametrize("gaps", [0, 0.1])
def test_the_table_within_subjects_is_that_with_subject_as_a_factor(gaps):
    ds = trial(gaps=gaps)
    x, columns = ds["x"].values, columns_of(ds)
    subjects = pd.get_dummies(ds["subject"].values).to_numpy(float)
    error = error_of(np.hstack([subjects, *columns.values()]), x)
    fit = ds.sparse.asca(MIXED)
    assert fit.residual_sum_of_squares.item() == pytest.approx(error)
    for name in "visit", "arm:visit":
        others = [own for key, own in columns.items() if key != name]
        own = fit.sel(effect=name)
        rise = error_of(np.hstack([subjects, *others]), x) - error
        assert own.sum_of_squares.item() == pytest.approx(rise)
        assert own.error_sum_of_squares.item() == pytest.approx(error)
    squares = fit.sum_of_squares / fit.df, fit.error_sum_of_squares / fit.error_df
    assert_allclose(fit.f_ratio, squares[0] / squares[1])


def test_the_table_between_subjects_is_a_weighted_regression_of_their_means():
    ds = trial(p=60)
    x, columns = ds["x"].values, columns_of(ds)
    subjects = pd.get_dummies(ds["subject"].values).to_numpy(float)
    counts = subjects.sum(axis=0)
    average = (subjects / counts).T
    full = with_mean(list(columns.values()))
    within = np.hstack([subjects, full])
    w = error_of(within, x) / (len(x) - np.linalg.matrix_rank(within))
    root = np.sqrt(counts / (counts + 1))[:, None]
    rows = root * average @ full
    free = 1 - np.diag(rows @ np.linalg.pinv(rows))
    b = (error_of(rows, root * average @ x) - w * free @ (1 / (counts + 1))) / (free @ root**2)[0]
    weighted = average / np.sqrt(b + w / counts)[:, None]
    error = error_of(weighted @ full, weighted @ x)
    rise = error_of(weighted @ np.delete(full, 1, axis=1), weighted @ x) - error
    own = ds.sparse.asca(MIXED).sel(effect="arm")
    assert own.error_df == 20 - np.linalg.matrix_rank(rows)
    assert own.f_ratio.item() == pytest.approx(rise / (error / own.error_df.item()))


def test_a_nested_term_gives_the_same_tests_when_unbalanced():
    ds = trial()
    nested = ds.sparse.asca("arm * visit + arm:subject").sel(effect=["arm", "visit"])
    mixed = ds.sparse.asca(MIXED).sel(effect=["arm", "visit"])
    assert_allclose(nested.p_value, mixed.p_value)
    square = nested.error_sum_of_squares / nested.error_df
    assert_allclose(nested.tested_sum_of_squares / nested.df / square, mixed.f_ratio)


@pytest.mark.parametrize(
    "formula",
    [
        "arm + (visit|subject)",
        "arm + (1 + visit | subject)",
        "arm + (1||subject)",
        "visit + (1|arm/subject)",
        "visit + (1|arm:subject)",
        "visit * (1|subject)",
        "visit + (1|arm) + (1|subject)",
        "visit | subject",
    ],
)
def test_other_random_terms_are_refused(formula):
    with pytest.raises(ValueError, match="one random intercept"):
        trial().sparse.asca(formula)


def test_an_effect_that_is_partly_between_subjects_says_what_was_tested():
    ds = trial()
    ds = ds.assign_coords(dose=ds["visit"].where(ds["arm"] == 0, 9))
    with pytest.warns(xs.DesignWarning, match="Part of 'dose'"):
        assert ds.sparse.asca("dose + (1|subject)").df.item() == 2


@pytest.mark.parametrize("gaps", [0, 0.1])
def test_new_samples_are_net_of_subject(gaps):
    ds = trial(gaps=gaps)
    fit = ds.sparse.asca(MIXED, n_permutations=0)
    residuals = (fit.projected_scores - fit.scores).sel(component=1).groupby("subject").mean()
    assert_allclose(residuals.sel(effect="visit"), 0, atol=1e-9)
    assert residuals.sel(effect="arm").std() > 1

    repeated = ds.isel(sample=np.bincount(ds["subject"])[ds["subject"]] > 1)
    strangers = repeated.assign_coords(subject=repeated["subject"] + 100)
    expected = fit.projected_scores.sel(sample=repeated["sample"])
    for new in repeated, strangers, strangers.chunk(sample=7, f=5):
        assert_allclose(fit.sparse.transform(new), expected, atol=1e-9)
    first_visits = repeated["visit"].values == 0
    assert_allclose(
        fit.sparse.transform(repeated.isel(sample=first_visits)), expected[:, first_visits]
    )
    with pytest.warns(xs.DesignWarning, match="not net of subject"):
        alone = fit.sparse.transform(ds.drop_vars("subject"))
    assert np.isfinite(alone.sel(component=1)).all()


def test_a_feature_with_gaps_is_fitted_on_its_observed_cells():
    ds = unbalanced(7)
    x = ds["x"].values
    x[np.random.default_rng(0).random(x.shape) < 0.15] = np.nan
    a, b = coding(ds["a"].values), coding(ds["b"].values)
    design = with_mean([a, b])
    with pytest.warns(xs.MissingDataWarning, match=f"{np.isnan(x).sum()} missing cells"):
        fit = ds.sparse.asca("a + b", center=False)
    seen = ~np.isnan(x)
    beta = [np.linalg.lstsq(design[s], y[s])[0] for y, s in zip(x.T, seen.T, strict=True)]
    assert_allclose(fit.sparse.reconstruct()["x"], design @ np.transpose(beta))
    rise = error_of(with_mean([b]), x) - error_of(design, x)
    assert fit.sum_of_squares.sel(effect="a").item() == pytest.approx(rise)
    assert fit.total_sum_of_squares.item() == pytest.approx(np.nansum(x**2))


def test_a_design_cell_that_a_feature_lacks_invents_no_interaction():
    a, b = np.indices((2, 2, 6)).reshape(3, -1)[:2]
    x = np.random.default_rng(0).normal(0, 0.01, (24, 5)) + (3 * a + 2 * b)[:, None]
    x[(a == 1) & (b == 1), 0] = np.nan
    fit = dataset(x, a=a, b=b).sparse.asca("a * b", n_components=1)
    assert abs(fit.scores.sel(effect="a:b")).max() < 0.02
    assert_allclose(fit.sparse.reconstruct()["x"][-1], 5, atol=0.05)


@pytest.mark.parametrize("held", [True, False], ids=["table", "through the components"])
def test_the_gaps_of_new_samples_are_filled_from_the_design(held, monkeypatch):
    monkeypatch.setattr(effects, "SMALL_TABLE", 10**6 * held)
    ds = unbalanced(90)
    fit = ds.sparse.asca("a + b", n_permutations=0)
    gaps = np.random.default_rng(0).random(ds["x"].shape) < 0.3
    filled = ds.assign(x=ds["x"].where(~gaps, fit.sparse.reconstruct()["x"]))
    xr.testing.assert_allclose(
        fit.sparse.transform(ds.assign(x=ds["x"].where(~gaps))), fit.sparse.transform(filled)
    )


@pytest.mark.parametrize("limit", ["1GB", "10kB"])
@pytest.mark.parametrize("p", [5, 200])
@pytest.mark.parametrize("center", [False, "global"])
@pytest.mark.filterwarnings("ignore::xsparse.PerformanceWarning")
def test_an_offset_or_a_huge_other_effect_does_not_change_the_test(center, p, limit):
    a, b = np.indices((2, 2, 10)).reshape(3, -1)[:2]
    rng = np.random.default_rng(0)
    x = rng.normal(size=(40, p)) + 0.1 * a[:, None]
    plain = dataset(x, a=a, b=b).sparse.asca("a + b").sel(effect="a")
    huge = 1e7 * rng.normal(size=(2, p))
    for shift in huge[0], huge[b]:
        with xs.set_options(memory_limit=limit):
            fit = dataset(x + shift, a=a, b=b).sparse.asca("a + b", center=center).sel(effect="a")
        assert fit.p_value == plain.p_value
        assert_allclose(fit.f_ratio, plain.f_ratio, rtol=1e-6)
        assert_allclose(fit.loadings["x"], plain.loadings["x"], atol=1e-6)


@pytest.mark.parametrize("shape", [{"p": 300}, {"n_subjects": 150}], ids=str)
@pytest.mark.parametrize("gaps", [0, 0.1])
@pytest.mark.filterwarnings("ignore::xsparse.PerformanceWarning")
def test_out_of_core_with_subjects_gaps_and_scaling(shape, gaps, no_floor):
    ds = trial(gaps=gaps, **shape)
    options = {"formula": MIXED, "scale": True, "n_permutations": 19}
    with xs.set_options(memory_limit="80kB"):
        fit = ds.chunk(sample=40, f=50).sparse.asca(**options)
    assert_same_fit(fit, ds.sparse.asca(**options))


def test_features_with_no_subject_variance_or_nothing_else():
    ds = trial()
    ds["x"][:, 0] = ds["subject"] ** 2
    ds["x"][:, 1] = ds["visit"]
    ds["x"][:, 2] = np.nan
    with pytest.warns(xs.ConstantFeatureWarning):
        fit = ds.sparse.asca(MIXED)
    assert np.isfinite(fit.p_value).all()
    assert fit.residual_variance["x"][0] < 1e-7 * fit.unit_variance["x"][0]
    assert_allclose(fit.residual_variance["x"][1:3], 0, atol=1e-20)
    assert_allclose(fit.loadings["x"].sel(effect="visit", component=1)[0], 0, atol=1e-4)


def test_a_level_that_only_empty_samples_have_is_no_part_of_the_design():
    ds = trial()
    ds["x"][ds["visit"] == 2] = np.nan
    fit = ds.sparse.asca(MIXED)
    assert fit.df.values.tolist() == [1, 1, 1]
    xr.testing.assert_allclose(fit.sparse.transform(ds), fit.projected_scores)
