"""The choice of gamma, and the groups that chance alone gives."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import xsparse as xs
from tests.helpers import assert_same_fit, study
from tests.methods.test_asca import dataset
from xsparse.solvers.designed import chance


def planted(seed=0, n=60, p=80, strength=2.0, levels=10):
    """The first 12 features follow the factor together."""
    rng, a = np.random.default_rng(seed), np.arange(n) % levels
    x = rng.normal(size=(n, p))
    x[:, :12] += strength * stats.zscore(rng.normal(size=levels))[a][:, None]
    return dataset(x, a=a)


def test_an_effect_with_no_group_at_the_default_takes_the_highest_gamma_that_has_one(public):
    ds = public("caldana")
    summary = ds.sparse.gasca("light * time").sparse.summary()
    scan = ds.sparse.gamma_scan(formula="light * time", effect="light:time", n_permutations=0)
    highest = scan["gamma"][scan["n_groups"] > 0].max().item()
    assert summary["gamma"].tolist() == [0.7, 0.7, highest]
    assert summary["note"].str.contains(f"lowered to {highest}").tolist() == [False, False, True]
    with pytest.raises(ValueError, match="leaves no group"):
        ds.sparse.gasca("light * time", gamma=0.7)


def test_gpca_lowers_the_default_too():
    ds = planted(strength=1)
    fit = ds.sparse.gpca(n_components=1)
    gamma = fit.feature_groups["gamma"].item()
    assert "lowered" in fit.sparse.summary()["note"].item()
    assert_same_fit(fit, ds.sparse.gpca(n_components=1, gamma=gamma))
    with pytest.raises(ValueError, match="leaves no group"):
        ds.sparse.gpca(gamma=gamma + 0.05)


def test_an_effect_that_no_gamma_helps_is_empty_and_says_so():
    with pytest.warns(xs.EmptyComponentWarning, match="min_group_size"):
        fit = planted(strength=0).sparse.gasca("a", n_components=1, min_group_size=60)
    assert not fit.loadings["x"].any()


@pytest.mark.parametrize("association", ["spearman", "pearson", "meda"])
@pytest.mark.parametrize("method", ["gpca", "gasca"])
@pytest.mark.parametrize("seed", range(3))
def test_auto_finds_the_planted_group(seed, method, association):
    ds, design = planted(seed, levels=15), {"formula": "a"} if method == "gasca" else {}
    fit = getattr(ds.sparse, method)(
        gamma="auto", association=association, n_components=1, **design
    )
    found = fit.sparse.selected()["feature"]
    assert found.max() < 12
    # The ranks of 15 level means are too coarse to link every pair.
    assert len(found) >= (10 if (method, association) == ("gasca", "spearman") else 12)
    assert fit.sparse.summary()["note"].item() == ""
    scan = ds.sparse.gamma_scan(method=association, gamma=chance.GAMMAS[5:], **design)
    assert scan.attrs["auto_gamma"] == max(fit.feature_groups["gamma"].item(), 0.3)


@pytest.mark.parametrize("source", ["effect", "effect+residual", None])
def test_the_baseline_is_what_unrelated_features_give(source):
    options = {"method": "pearson", "gamma": [0.2, 0.3, 0.8]}
    options |= {"formula": "a", "source": source} if source else {}

    def noise(seed):
        a = np.repeat([0, 1, 2, 3], [3, 5, 12, 20])
        return dataset(np.random.default_rng(seed).normal(size=(40, 50)), a=a)

    baseline = noise(99).sparse.gamma_scan(**options, n_permutations=40)
    scans = [noise(k).sparse.gamma_scan(**options, n_permutations=0) for k in range(40)]
    assert "p_value" not in scans[0]
    mean = xr.concat(scans, "run").mean("run")
    assert_allclose(baseline["permuted_n_links"], mean["n_links"], rtol=0.08)
    links = np.abs(noise(99).sparse.association(**{k: options[k] for k in options if k != "gamma"}))
    assert baseline["n_links"][0] == np.triu(links > 0.2, 1).sum()


def test_on_few_levels_noise_has_groups_and_they_are_flagged():
    notes = [
        planted(seed, strength=0, levels=4).sparse.gasca("a").sparse.summary()["note"].item()
        for seed in range(40)
    ]
    missed = sum("groups no better than chance" not in note for note in notes)
    assert missed <= stats.binom.ppf(0.995, 40, 0.05)


@pytest.mark.parametrize("source", ["effect", "effect+residual"])
@pytest.mark.parametrize("n", [48, 2400])
def test_the_baseline_ignores_order_and_memory(source, n):
    ds = study(n, genes=40, lipids=10).assign_coords(cage=("sample", np.arange(n) // 5))
    options = {"formula": "diet + (1|cage)", "source": source, "gamma": [0.1, 0.3, 0.9]}
    options |= {"method": "pearson", "n_permutations": 3}
    rng = np.random.default_rng(0)
    shuffled = ds.isel({dim: rng.permutation(size) for dim, size in ds.sizes.items()})
    with xs.set_options(memory_limit="30kB"):
        scan = shuffled.chunk(gene=20).sparse.gamma_scan(**options)
    xr.testing.assert_allclose(scan, ds.sparse.gamma_scan(**options))


def test_your_own_map_has_no_baseline():
    ds = planted()
    links = ds.sparse.association()
    assert "p_value" not in ds.sparse.gamma_scan(method=links)
    assert (
        "groups not tested"
        in ds.sparse.gasca("a", n_components=1, association=links).sparse.summary()["note"].item()
    )
    with pytest.raises(ValueError, match="your own map"):
        ds.sparse.gpca(association=links, gamma="auto")
    with pytest.raises(ValueError, match="a number or 'auto'"):
        ds.sparse.gpca(gamma="best")
    with pytest.raises(ValueError, match="cannot be combined"):
        ds.assign_coords(g=("f", np.arange(80) // 8)).sparse.gpca(groups="g", gamma="auto")
