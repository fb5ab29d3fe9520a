"""Maps, groups, GPCA and GASCA against plain NumPy forms of their definitions."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import xsparse as xs
from tests.helpers import assert_same_fit, assert_same_up_to_sign, joined, stacked, study
from xsparse.solvers.designed import cliques, groupwise
from xsparse.solvers.designed.feature_maps import FeatureMap


@pytest.fixture
def ds():
    return study(genes=40)[["genes"]]


def plain_spearman(x):
    result = stats.spearmanr(x)
    return np.where(result.pvalue > 0.01, 0, result.statistic)


def plain_meda(x, rank):
    c, v = x.T @ x, np.linalg.svd(x)[2][:rank].T
    a = c @ v @ v.T
    return (2 * c - a) * np.abs(a) / np.outer(np.diag(c), np.diag(c))


def plain_groups(links, gamma):
    size = np.abs(links)
    pairs = [
        (i, j) for i, j in zip(*np.triu_indices(len(size), 1), strict=True) if size[i, j] > gamma
    ]
    groups = []
    for pair in sorted(pairs, key=lambda pair: -size[pair]):
        if not any(set(pair) <= set(group) for group in groups):
            group = list(pair)
            while True:
                weakest = size[group].min(axis=0)
                weakest[group] = 0
                if weakest.max() <= gamma:
                    break
                group.append(weakest.argmax())
            groups.append(sorted(group))
    return groups


def plain_gpca(x, groups, rank):
    b, found = np.eye(x.shape[1]), []
    for _ in range(rank):
        offers = np.zeros((len(groups), x.shape[1]))
        for offer, group in zip(offers, groups, strict=True):
            offer[group] = np.linalg.svd(x[:, group])[2][0]
        gains = [((x @ p) ** 2).sum() / (p @ b @ p) for p in offers]
        p = offers[np.argmax(gains)]
        found.append((p, x @ p, max(gains)))
        q = b @ p / np.linalg.norm(b @ p)
        x, b = x - np.outer(x @ q, q), b - np.outer(b @ q, q)
    return *(np.array(part).T for part in zip(*found, strict=True)), x


def members(fit, ds):
    table = fit.sparse.groups()
    return [
        sorted(ds.indexes["gene"].get_indexer(part))
        for _, part in table.groupby("group")["feature"]
    ]


def test_the_maps(ds):
    ds["genes"] = ds["genes"].round()
    x = joined(ds, scale=False)
    assert_allclose(ds.sparse.association(), plain_spearman(ds["genes"].values), atol=1e-10)
    assert_allclose(
        ds.sparse.association(method="pearson", center=False), np.corrcoef(x.T), atol=1e-10
    )
    meda = ds.sparse.association(method="meda", rank=4)
    assert_allclose(meda, plain_meda(x, 4), atol=1e-10)
    assert meda.dims == ("gene", "gene_other")
    assert meda["module_other"].values.tolist() == ds["module"].values.tolist()


def test_the_maps_of_an_effect(ds):
    ds = ds.isel(sample=slice(44))
    x = ds["genes"].values
    means = np.array([x[ds["diet"] == level].mean(axis=0) for level in ds["diet"].values])
    effect = means - np.unique(means, axis=0).mean(axis=0)
    assert_allclose(ds.sparse.association(formula="diet"), plain_spearman(effect), atol=1e-10)
    assert_allclose(
        ds.sparse.association(formula="diet", method="pearson"), np.corrcoef(effect.T), atol=1e-10
    )
    meda = ds.sparse.association(formula="diet", method="meda", rank=2)
    assert_allclose(meda, plain_meda(effect + x - means, 2), atol=1e-10)
    assert ds.sparse.association(formula="diet + sex", effect="sex").attrs["method"] == "meda"


def test_the_default_meda_rank_minimises_the_press(ds):
    x = joined(ds, scale=False)
    v = np.linalg.svd(x)[2].T
    press = [
        ((x - x @ p @ p.T + x * (p**2).sum(axis=1)) ** 2).sum()
        for p in (v[:, :r] for r in range(1, 41))
    ]
    scan = ds.sparse.gamma_scan(method="meda")
    assert_allclose(scan["press"], press)
    assert scan.attrs["rank"] == np.argmin(press) + 1 == 7
    assert_allclose(ds.sparse.association(method="meda"), plain_meda(x, 7), atol=1e-10)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("budget", [10**9, 8000])
def test_group_finding_also_with_ties_and_little_memory(seed, budget, monkeypatch):
    monkeypatch.setattr(cliques, "budget", lambda: budget)
    links = np.corrcoef(np.random.default_rng(seed).normal(size=(37, 5))).round(
        1 if seed % 2 else 9
    )
    links = (links + links.T) / 2
    found = cliques.find_groups(FeatureMap.given(links), 0.5, 2)
    assert [group.tolist() for group in found] == plain_groups(links, 0.5)


@pytest.mark.parametrize("method", ["spearman", "pearson", "meda"])
@pytest.mark.parametrize("per_call", [2, 1000])
def test_gpca(ds, method, per_call, monkeypatch):
    monkeypatch.setattr(groupwise, "GROUPS_PER_CALL", per_call)
    x, links = joined(ds, scale=False), ds.sparse.association(method=method)
    groups = [group for group in plain_groups(links.values, 0.2) if len(group) >= 6]
    fit = ds.sparse.gpca(n_components=6, gamma=0.2, association=method)
    assert members(fit, ds) == groups
    loadings, scores, gains, rest = plain_gpca(x, groups, 6)
    assert_same_up_to_sign(stacked(fit), loadings)
    assert_same_up_to_sign(fit.scores.values, scores)
    assert_allclose(fit.explained_variance_ratio, gains / (x**2).sum())
    assert_allclose(ds["genes"] - fit.sparse.reconstruct()["genes"], rest, atol=1e-9)
    for number, column in zip(
        fit.feature_groups["component_group"].values, stacked(fit).T, strict=True
    ):
        assert np.flatnonzero(column).tolist() == groups[number - 1]

    scan = ds.sparse.gamma_scan(method=method).sel(gamma=0.2)
    sizes = [len(group) for group in groups]
    assert [scan.n_groups, scan.median_size, scan.max_size] == [
        len(sizes),
        np.median(sizes),
        max(sizes),
    ]


def test_an_own_map_is_matched_by_label():
    for ds in study()[["genes"]], study():
        links = ds.sparse.association(method="pearson")
        mixed = links[::-1, np.random.default_rng(0).permutation(len(links))]
        expected = ds.sparse.gpca(association="pearson", min_group_size=3)
        for given in mixed, mixed.to_pandas(), links.values:
            assert_same_fit(ds.sparse.gpca(association=given, min_group_size=3), expected)


def test_given_groups_may_overlap_and_leave_features_out(ds):
    groups = [list(range(10)), list(range(6, 20)), [30]]
    member = np.array([np.isin(range(40), group) for group in groups])
    fit = ds.assign_coords(sets=(("set", "gene"), member)).sparse.gpca(
        groups="sets", n_components=3
    )
    assert_same_up_to_sign(stacked(fit), plain_gpca(joined(ds, scale=False), groups, 3)[0])
    labelled = ds.assign_coords(module=ds["module"].where(ds["module"] > 0)).sparse.gpca(
        groups="module"
    )
    assert members(labelled, ds) == [list(range(k, k + 8)) for k in (8, 16, 24, 32)]


def test_gasca_is_gpca_of_each_effect(ds):
    ds["stage"] = "sample", np.arange(48) // 6
    x = joined(ds[["genes"]], scale=False)
    effect = x.reshape(8, 6, 40).mean(axis=1).repeat(6, axis=0)
    other = np.tile(x.reshape(16, 3, 40).mean(axis=0), (16, 1))
    fit = ds.sparse.gasca(
        "stage + diet", n_components={"stage": 3}, gamma={"stage": 0.5}, min_group_size=3
    )
    own = fit.sel(effect="stage")
    links = ds.sparse.association(formula="stage + diet", effect="stage").values
    groups = [group for group in plain_groups(links, 0.5) if len(group) >= 3]
    assert members(own, ds) == groups
    loadings, scores, gains, _ = plain_gpca(effect, groups, 3)
    assert_same_up_to_sign(stacked(own), loadings)
    assert_same_up_to_sign(own.scores.values, scores)
    assert_allclose(own.explained_variance_ratio, gains / (effect**2).sum())
    mix = np.linalg.lstsq(effect @ stacked(own), own.scores.values, rcond=None)[0]
    assert_allclose(own.projected_scores, (x - other) @ stacked(own) @ mix, atol=1e-9)
    xr.testing.assert_allclose(own.sparse.transform(ds), own.projected_scores)


@pytest.mark.parametrize("levels", [(4, 3), (2, 3)])
@pytest.mark.parametrize("seed", range(3))
def test_saccentis_simulation(levels, seed):
    ds = xs.datasets.make_factorial(levels, random_state=seed)
    maps = {"time": "meda"} if levels[0] == 2 else "meda"
    fit = ds.sparse.gasca(
        "diet + time", n_components=1, association=maps, gamma=0.8, min_group_size=3
    )
    assert (fit.p_value <= 0.01).all()
    for effect in "diet", "time":
        chosen = fit.loadings["metabolites"].sel(effect=effect, component=1) != 0
        assert (chosen == (ds["true_effect"] == effect)).all()


def test_given_groups_may_differ_by_effect():
    ds = study()[["genes"]]
    ds.coords["wide"] = ds["module"] // 2
    options = {"formula": "diet + sex", "n_components": 1, "n_permutations": 0}
    both = ds.sparse.gasca(groups={"diet": "wide", "sex": "module"}, **options)
    for effect, groups in ("diet", "wide"), ("sex", "module"):
        alone = ds.sparse.gasca(groups=groups, **options)
        xr.testing.assert_allclose(*(f.loadings["genes"].sel(effect=effect) for f in (both, alone)))
    assert np.count_nonzero(both.loadings["genes"].sel(effect="diet")) == 16

    searched = ds.sparse.gasca(gamma=0.5, min_group_size=3, **options)
    mixed = ds.sparse.gasca(groups={"diet": "wide"}, gamma=0.5, min_group_size=3, **options)
    xr.testing.assert_allclose(*(f.loadings["genes"].sel(effect="sex") for f in (mixed, searched)))
