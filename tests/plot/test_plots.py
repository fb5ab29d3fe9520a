"""Plots draw the numbers of the result, on the axes given, with labels as typed."""

import json

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import xsparse as xs
from tests.cases import CALLS, run
from tests.helpers import annotated


def texts(ax):
    ax.figure.draw_without_rendering()
    return [text.get_text() for text in ax.figure.findobj(plt.Text)]


@pytest.mark.parametrize("call", CALLS)
def test_every_plot_of_a_fit_draws_something(call):
    ds = annotated()
    fit = run(call, ds)
    plot = fit.sparse.plot
    drawn = [plot.scores(), plot.loadings(), plot.scree(), plot.explained(), plot.biplot(top=3)]
    drawn += [plot.correlation_circle(ds, top=4), plot.heatmap(ds, top=4)]
    sliced = fit.sel(component=1).sparse.plot
    drawn += [sliced.scores(), sliced.loadings()]
    assert all(any(ax.has_data() for ax in np.ravel(axes)) for axes in drawn)


def test_scores_are_drawn_where_they_are_on_the_given_axes():
    fit = xs.datasets.make_factorial().sparse.sca(n_components=3)
    _, ax = plt.subplots()
    assert fit.sparse.plot.scores("diet", components=(3, 1), ellipses=True, ax=ax) is ax
    np.testing.assert_allclose(ax.collections[0].get_offsets(), fit.scores.sel(component=[3, 1]))
    assert len(ax.patches) == len(set(fit["diet"].values))
    assert len(plt.get_fignums()) == 1


def test_an_ellipse_holds_its_share_of_normal_points():
    values = np.random.default_rng(0).normal(size=(4000, 3)) * [3, 2, 1]
    fit = xr.DataArray(values, dims=("sample", "feature"), name="x").sparse.spca()
    (ellipse,) = fit.sparse.plot.scores(ellipses=0.8).patches
    assert ellipse.get_path().contains_points(fit.scores).mean() == pytest.approx(0.8, abs=0.02)


def test_bars_are_the_selected_features_by_name():
    fit = xs.datasets.make_factorial().sparse.spca(keep=4)
    ax, table = fit.sparse.plot.loadings(2), fit.sparse.selected().query("component == 2")
    names, widths = [t.get_text() for t in ax.get_yticklabels()], ax.containers[0].datavalues
    assert dict(zip(names, widths, strict=True)) == dict(table[["feature", "loading"]].values)


def test_the_correlation_circle_shows_correlations():
    ds = xs.datasets.make_factorial()
    fit = ds.sparse.spca(keep=3)
    chosen = ds["metabolites"][:, (fit.loadings["metabolites"] != 0).any("component").values]
    points = fit.sparse.plot.correlation_circle(ds).collections[0].get_offsets()
    np.testing.assert_allclose(points, xr.corr(chosen, fit.scores, "sample"))


def test_dollars_and_underscores_are_drawn_as_typed():
    values = np.random.default_rng(0).normal(size=(12, 3))
    coords = {"f": ["$a^$", "_b", "c_$_$"], "arm": ("sample", ["_low", r"$\bad$"] * 6)}
    ds = xr.Dataset({"$x^$": (("sample", "f"), values)}, coords)
    plot = ds.sparse.sca().sparse.plot
    assert {"_low", r"\$\bad\$"} <= set(texts(plot.scores("arm")))
    for ax in plot.loadings(), plot.heatmap(ds, "arm"):
        assert {r"\$a^\$", "_b", r"c_\$_\$"} <= set(texts(ax))
    assert r"\$x^\$" in texts(plot.explained())


def test_many_features_give_a_line_or_the_top_bars_and_two_dims_a_map():
    values = np.random.default_rng(0).normal(size=(6, 50_000))
    ppm = xr.Variable("ppm", np.linspace(10, 0, 50_000), {"long_name": "Shift", "units": "ppm"})
    spectra = xr.Dataset({"x": (("sample", "ppm"), values)}, {"ppm": ppm})
    ax = spectra.sparse.spca().sparse.plot.loadings()
    assert (ax.get_xlabel(), ax.get_xlim()) == ("Shift [ppm]", (10, 0))
    assert spectra.sortby("ppm").sparse.spca().sparse.plot.loadings().get_xlim() == (0, 10)
    genes = spectra.assign_coords(ppm=[f"g{k}" for k in range(50_000)])
    assert len(genes.sparse.spca().sparse.plot.loadings().patches) == 25
    fit = xr.Dataset({"x": (("sample", "a", "b"), values.reshape(6, 100, 500))}).sparse.spca()
    (image,) = fit.sparse.plot.loadings().images
    np.testing.assert_array_equal(image.get_array(), fit.loadings["x"].sel(component=1))


@pytest.mark.parametrize(
    ("method", "arguments", "in_format_1"),
    [
        ("spca", {}, "Held-out mean squared error"),
        ("cca", {}, "1 \N{MINUS SIGN} held-out correlation"),
        ("plsda", {"x": "genes", "y": "diet"}, "Balanced error rate"),
    ],
)
def test_a_search_is_labelled_with_the_name_of_its_error(method, arguments, in_format_1):
    search = annotated().sparse.tune(method, {"keep": [2, 9]}, folds=2, **arguments)
    layout = json.loads(search["model"].attrs["layout"])

    search["model"].attrs["layout"] = json.dumps(layout | {"error_name": "Deviance"})
    assert search.sparse.plot.tune().get_ylabel() == "Deviance"

    layout.pop("error_name", None)
    search["model"].attrs["layout"] = json.dumps(layout)
    assert search.sparse.plot.tune().get_ylabel() == in_format_1


def test_points_are_labelled_in_a_subfigure():
    ax = plt.figure().subfigures(1, 2)[0].subplots()
    xs.datasets.make_factorial().sparse.sca(keep=3).sparse.plot.biplot(ax=ax)
    assert ax.texts


def test_mistakes_are_named():
    plot = xs.datasets.make_multiblock().sparse.sca().sparse.plot
    with pytest.raises(ValueError, match="no component 7"):
        plot.scores(components=(1, 7))
    with pytest.raises(ValueError, match="2 panels, but ax has 1"):
        plot.loadings(ax=plt.subplots()[1])
    with pytest.raises(ValueError, match="result of tune"):
        plot.tune()
