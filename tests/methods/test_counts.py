"""What `sca` and `wspca` find and report when a count sets the threshold."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.helpers import joined, stacked, study


def three_factors(seed, gaps):
    """Each factor has 100 features, far more than are kept, and the first is much the strongest."""
    rng = np.random.default_rng(seed)
    factors = rng.normal(size=(40, 3))
    x = np.pad(np.repeat(factors * [2, 1.5, 1], 100, axis=1), [(0, 0), (0, 100)])
    x += rng.normal(size=x.shape)
    x[rng.random(x.shape) < gaps] = np.nan
    blocks = {"odd": (("sample", "f"), x[:, 1::2]), "even": (("sample", "g"), x[:, ::2])}
    groups = {"of_f": ("f", np.arange(200) // 5), "of_g": ("g", np.arange(200) // 5)}
    return factors, xr.Dataset(blocks, groups)


GROUPS = {"groups": {"odd": "of_f", "even": "of_g"}, "scale": False}


@pytest.mark.parametrize(
    ("method", "words", "gaps"),
    [
        ("sca", {"keep": 10}, 0),
        ("wspca", {"keep": 10}, 0),
        ("wspca", {"keep": 10}, 0.1),
        ("wspca", {"keep": [4, 3, 3]}, 0),
        ("wspca", {"keep": {"odd": 5, "even": 5}}, 0),
        ("wspca", {"cardinality": [10, 10, 10]}, 0),
        ("sca", {"keep_groups": 2, **GROUPS}, 0),
        ("sca", {"keep_groups": 2, "l1_ratio": 0.5, **GROUPS}, 0),
    ],
    ids=str,
)
def test_no_factor_is_found_twice_at_the_cost_of_another(method, words, gaps):
    for seed in range(6):
        factors, ds = three_factors(seed, gaps)
        scores = getattr(ds.sparse, method)(n_components=3, **words).scores.values
        correlations = np.abs(np.corrcoef(factors.T, scores.T)[:3, 3:])
        assert correlations.max(axis=1).min() > 0.6, seed


@pytest.mark.parametrize("words", [{"keep": 6}, {"lasso": 0.5}, {"ridge": 1.0}], ids=str)
@pytest.mark.parametrize("shape", [{}, {"holes": 0.1}, {"n": 500}], ids=str)
def test_unshrunk_loadings_are_regressions_on_the_same_scores(words, shape):
    ds = study(**shape)
    fit, x = ds.sparse.sca(n_components=3, n_starts=2, **words), joined(ds)
    scores, refitted = fit.scores.values, np.zeros((180, 3))
    for row, used, y in zip(refitted, stacked(fit) != 0, x.T, strict=True):
        seen = ~np.isnan(y)
        row[used] = np.linalg.lstsq(scores[seen][:, used], y[seen])[0]
    errors = [np.nansum((x - scores[:, :r] @ refitted[:, :r].T) ** 2) for r in range(4)]
    summary = fit.sparse.summary()
    assert_allclose(summary["explained_unshrunk"], -np.diff(errors) / errors[0], rtol=1e-6)
    assert summary["explained_unshrunk"].sum() > summary["explained"].sum()


@pytest.mark.parametrize("words", [{"lasso": 0.3}, {"lasso": 0.02, "ridge": 1.0}], ids=str)
@pytest.mark.parametrize("shape", [{}, {"n": 500}], ids=str)
def test_unshrunk_weights_are_regressions_on_the_same_features(words, shape):
    ds = study(**shape)
    fit, x = ds.sparse.sca(model="weights", n_starts=1, **words), joined(ds)
    pairs = zip(stacked(fit, "weights").T != 0, stacked(fit).T, strict=True)
    fitted = [x[:, used] @ np.linalg.lstsq(x[:, used], x @ p)[0] for used, p in pairs]
    expected = np.square(fitted).sum(axis=1) / (x**2).sum()
    assert_allclose(fit.unshrunk_explained_variance_ratio, expected, rtol=1e-5)


def test_an_axis_says_which_share_it_shows(public):
    fit = public("nutrimouse").sparse.sca(keep=10)
    assert fit.sparse.summary().loc[1, ["explained", "explained_unshrunk"]].tolist() == (
        pytest.approx([0.01, 0.06], abs=0.005)
    )
    assert fit.sparse.plot.scores().get_xlabel() == "Component 1 (6% unshrunk)"
    assert fit.sparse.plot.scree().get_ylabel() == "Explained, shrunk [%]"
    assert "explained_unshrunk" not in study().sparse.sca(cardinality=30).sparse.summary()
