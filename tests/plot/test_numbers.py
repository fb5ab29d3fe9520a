"""The plots of classes, designs and linked blocks draw what an independent calculation gives."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.colors import to_rgba
from matplotlib.legend import Legend
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.metrics import roc_curve

from tests.helpers import study

BOTH = ["genes", "lipids"]


def legends(ax):
    found = [artist for artist in ax.get_children() if isinstance(artist, Legend)]
    return {one.get_title().get_text(): [t.get_text() for t in one.get_texts()] for one in found}


def names(ax):
    return [text.get_text() for text in ax.get_yticklabels()]


def test_many_classes_and_markers_are_all_distinct_and_have_a_legend_each():
    ds = study().assign_coords(
        donor=("sample", [f"d{k % 22:02}" for k in range(48)]),
        ward=("sample", [f"w{k % 12:02}" for k in range(48)]),
    )
    ax = ds.sparse.spca().sparse.plot.scores("donor", "ward")
    assert {title: len(texts) for title, texts in legends(ax).items()} == {"donor": 22, "ward": 12}
    assert len({tuple(c) for dots in ax.collections for c in dots.get_facecolors()}) == 22
    assert len({dots.get_paths()[0].vertices.tobytes() for dots in ax.collections}) == 12


def test_a_palette_is_followed_or_refused():
    plot = study().sparse.spca().sparse.plot
    colours = {"sun": "red", "fish": "black", "lard": "blue"}
    (dots,) = plot.scores("diet", palette=colours).collections
    expected = [to_rgba(colours[diet])[:3] for diet in study()["diet"].values]
    assert_allclose(dots.get_facecolors()[:, :3], expected)
    for palette, message in [({"sun": "red"}, "no colour for 'fish'"), (["red"], "1 colours")]:
        with pytest.raises(ValueError, match=message):
            plot.scores("diet", palette=palette)


@pytest.mark.parametrize("method", ["plsda", "block_plsda"])
def test_new_samples_are_drawn_at_their_scores(method):
    train, test = study(), study(seed=1).drop_vars("diet").isel(sample=slice(7))
    fit = getattr(train.sparse, method)(BOTH, "diet", keep=5)
    ax = np.ravel(fit.sparse.plot.scores(new=test))[-1]
    assert_allclose(
        ax.collections[1].get_offsets(), fit.sparse.transform(test).values.reshape(-1, 7, 2)[-1]
    )
    assert legends(ax)["diet"] == ["fish", "lard", "sun", "missing"]


def test_labels_come_from_a_coord_or_a_dict_and_never_read_alike():
    ds = study()[["genes"]]
    ds.coords["symbol"] = "gene", ["A", "B", "B", ""] + ["other"] * 146
    plot = ds.sparse.spca(n_components=1, support=np.arange(150) < 4).sparse.plot
    expected = {"A", "B (gene00001)", "B (gene00002)", "gene00003"}
    assert set(names(plot.loadings(labels="symbol"))) == expected
    assert set(names(plot.heatmap(ds, labels=ds["symbol"].to_series()))) == expected
    assert "Actb" in names(plot.loadings(labels={"gene00000": "Actb"}))
    with pytest.raises(ValueError, match="Unknown coord for labels 'symbl'"):
        plot.loadings(labels="symbl")


def test_bars_have_the_colour_of_the_class_with_the_highest_mean():
    ds = study()
    colours = {"sun": "red", "fish": "black", "lard": "blue"}
    ax = ds.sparse.plsda("genes", "diet", keep=20).sparse.plot.loadings(data=ds, palette=colours)
    highest = ds["genes"].groupby("diet").mean().idxmax("diet").sel(gene=names(ax)).values
    assert len(set(highest)) > 1
    assert [bar.get_facecolor() for bar in ax.patches] == [to_rgba(colours[k]) for k in highest]


def test_vip_bars_are_those_of_the_fit():
    fit = study().sparse.plsda("genes", "diet")
    ax = fit.sparse.plot.vip(top=5)
    expected = fit.vip["genes"].sel(component=2).to_series().nlargest(5)
    assert names(ax) == list(expected.index)
    assert_allclose(ax.containers[0].datavalues, expected)


def test_the_s_plot_has_covariances_and_correlations():
    ds = study(holes=0.05)
    fit = ds.sparse.oplsda("genes", "sex")
    score = fit.sparse.transform(ds).sel(component=1)
    expected = [f(ds["genes"], score, "sample") for f in (xr.cov, xr.corr)]
    assert_allclose(fit.sparse.plot.s_plot(ds).collections[0].get_offsets().T, expected)


def test_roc_curves_are_scikit_learns():
    ds = study().assign_coords(coin=("sample", np.arange(48) // 5 % 3))
    result = ds.sparse.cross_validate("plsda", x="lipids", y="coin")
    _, *curves = result.sparse.plot.roc(1).lines
    for k, curve in enumerate(curves):
        scores = result.class_scores.sel(component=1)[:, k]
        x, y, _ = roc_curve(ds["coin"] == k, scores, drop_intermediate=False)
        assert_allclose(curve.get_xydata().T, [x, y])
    assert len(curves) == 3


def test_the_outlier_map_names_the_outliers():
    ds = study()
    fit = ds.sparse.spca(n_components=3)
    ds["genes"][5] += 4
    found = fit.sparse.outliers(ds, 0.001)
    ax = fit.sparse.plot.outliers(ds, alpha=0.001)
    assert_allclose(
        ax.collections[0].get_offsets().T, [found.score_distance, found.residual_distance]
    )
    assert [text.get_text() for text in ax.texts] == ["s0005"]


@pytest.mark.parametrize("holes", [0, 0.1])
def test_explained_gives_each_joined_block_its_own_row(holes):
    ds = study(n=400, genes=30, holes=holes)
    fit = ds.sparse.plsda(BOTH, "diet")
    ax = fit.sparse.plot.explained()
    assert names(ax) == [*BOTH, "diet"]
    residuals = (ds - fit.sparse.reconstruct()) / ds.std("sample")
    expected = [100 * (1 - (residuals[name] ** 2).mean().item()) for name in BOTH]
    assert_allclose(
        ax.images[0].get_array()[:2].sum(axis=1), expected, atol=0.5 * bool(holes) + 1e-6
    )


def test_a_profile_has_the_t_intervals_of_the_cells():
    ds = study()
    fit = ds.sparse.asca("diet * sex", n_permutations=0).sel(effect="diet:sex", component=1)
    ax = fit.sparse.plot.profile("diet")
    deviation = np.sqrt(((fit.projected_scores - fit.scores) ** 2).sum().item() / 42)
    for sex, container in enumerate(ax.containers):
        means = fit.scores[ds["sex"] == sex].groupby("diet").mean().values
        ends = np.array(container.lines[2][0].get_segments())[..., 1]
        assert_allclose(ends.T, stats.t.interval(0.95, 42, means, deviation / 8**0.5))
    assert legends(ax) == {"sex": ["0", "1"]}


def test_the_intervals_of_an_effect_between_subjects_count_subjects():
    ds = study().assign_coords(subject=("sample", np.arange(48) % 12))
    fit = ds.sparse.asca("diet + (1|subject)", n_permutations=0).sel(component=1)
    (container,) = fit.sparse.plot.profile().containers
    means = (fit.projected_scores - fit.scores).groupby("subject").mean()
    half = stats.t.ppf(0.975, 9) * np.sqrt((means**2).sum().item() / 9 / 4)
    assert_allclose(
        np.ptp(np.array(container.lines[2][0].get_segments())[..., 1], axis=1), 2 * half
    )


@pytest.mark.parametrize("holes", [0, 0.1])
def test_the_network_lists_all_strong_correlations_between_blocks(holes):
    ds = study(holes=holes)
    fit = ds.sparse.cca(keep=6, deflation="scores")
    chosen = fit.sparse.selected()["feature"].unique()
    table = pd.concat([ds[name].to_pandas() for name in BOTH], axis=1)[chosen].corr()
    expected = table.filter(like="gene", axis=0).filter(like="lipid").stack()
    expected = expected[expected.abs() >= 0.6].sort_values(key=abs, ascending=False)

    edges = fit.sparse.network(ds, 0.6)
    assert list(zip(edges.source_feature, edges.target_feature, strict=True)) == list(
        expected.index
    )
    assert_allclose(edges["correlation"], expected)
    assert len(fit.sparse.plot.network(ds, 0.6).collections[0].get_segments()) == len(edges) > 5
    with pytest.raises(ValueError, match="only one"):
        fit.sparse.network(ds[["genes"]])


def test_block_scores_set_one_block_against_another():
    fit = study().sparse.block_plsda(BOTH, "diet", keep=5)
    ax = fit.sparse.plot.block_scores(component=2)
    assert_allclose(ax.collections[0].get_offsets().T, fit.scores.sel(component=2))


def test_a_heatmap_has_a_strip_for_each_factor_in_the_order_of_its_columns():
    ds = study()
    ax = ds.sparse.sca(keep=30).sparse.plot.heatmap(ds, ["diet", "sex"], labels="sample")
    assert legends(ax).keys() == {"diet", "sex", "Block"}
    ordered = ds.sel(sample=[text.get_text() for text in ax.get_xticklabels()])
    strip = next(child for child in ax.child_axes if names(child) == ["diet"])
    colours = map(tuple, strip.images[0].get_array()[0].tolist())
    assert len(set(zip(colours, ordered["diet"].values, strict=True))) == 3

    row, gene = next((k, name) for k, name in enumerate(names(ax)) if name.startswith("gene"))
    assert_allclose(
        ax.images[0].get_array()[row], stats.zscore(ordered["genes"].sel(gene=gene).values, ddof=1)
    )


def test_a_map_names_the_selected_rows_and_a_spectrum_is_a_line():
    values = np.random.default_rng(0).normal(size=(20, 60, 5))
    cube = xr.DataArray(values, {"m": [f"m{k}" for k in range(60)]}, ("sample", "m", "t"), "x")
    fit = cube.sparse.spca(n_components=1, keep=8)
    assert set(names(fit.sparse.plot.loadings())) == {
        m for m, _ in fit.sparse.selected()["feature"]
    }

    for labels, is_line in [
        (np.arange(400, 460), True),
        (np.arange(60), False),
        (np.arange(60) ** 2, False),
    ]:
        spectra = cube.isel(t=0).assign_coords(m=labels)
        ax = spectra.sparse.spca(n_components=1, keep=8).sparse.plot.loadings()
        assert bool(ax.patches) != is_line


def test_a_heatmap_gives_one_block_the_rows_that_another_leaves():
    ds = study()
    fit = ds.sparse.cca(n_components=1, keep={"genes": 20, "lipids": 2})
    rows = names(fit.sparse.plot.heatmap(ds, top=12))
    assert len(rows) == 12
    assert sum(name.startswith("gene") for name in rows) == 10
