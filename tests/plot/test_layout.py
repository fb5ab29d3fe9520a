"""No two texts of a figure overlap, none is clipped, and names that differ read differently."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import xsparse as xs
from tests.plot import figures
from xsparse.plot.drawing.names import short_names

pytestmark = [
    pytest.mark.filterwarnings(f"ignore::xsparse.{kind}Warning")
    for kind in ("ConstantFeature", "MissingData", "Convergence")
]


@pytest.mark.parametrize("study", figures.SIMULATED + figures.PUBLIC, ids=lambda f: f.__name__)
def test_no_text_is_clipped_or_covers_another(study, public):
    if study in figures.PUBLIC:
        public("nutrimouse")
    for k, axes in enumerate(study()):
        figure = np.ravel(axes)[0].figure
        for _ in "first", "after the layout has run again":
            assert figures.faults(figure) == [], f"figure {k}"
        plt.close(figure)


def test_the_faults_of_a_layout_are_seen():
    figure = plt.figure()
    figure.text(0.5, 0.5, "one")
    figure.text(0.5, 0.5, "two", rotation=30, rotation_mode="anchor")
    figure.text(0.98, 0.1, "beyond")
    figure.text(0.1, 0.1, "fine")
    assert figures.faults(figure) == ["beyond", ("one", "two")]


@settings(derandomize=True, deadline=None)
@given(st.sets(st.tuples(st.integers(0, 150), st.integers(0, 150), st.integers(100, 150))))
def test_shortened_names_stay_distinct(changes):
    names = {"".join("b" if k in (i, j) else "a" for k in range(size)) for i, j, size in changes}
    short = short_names(names, 30)
    assert len(set(short)) == len(names)
    # Each other name can add one stretch of 13 characters, in which the two differ.
    assert all(len(text) <= 31 + 13 * (len(names) - 1) for text in short)


@pytest.mark.parametrize("kind", ["biplot", "correlation_circle"])
def test_the_strongest_features_are_named_and_no_name_covers_a_point(kind):
    ds = xs.datasets.make_multiblock()
    fit = ds.sparse.sca(keep=25)
    ax = fit.sparse.plot.biplot() if kind == "biplot" else fit.sparse.plot.correlation_circle(ds)
    strongest = fit.sparse.selected().groupby("component").head(5)["feature"]
    assert set(strongest) <= {text.get_text() for text in ax.texts}

    ax.figure.draw_without_rendering()
    points = ax.transData.transform(ax.collections[0].get_offsets())
    assert not any(text.get_window_extent().count_contains(points) for text in ax.texts)


def test_labels_with_no_room_are_not_dropped_in_silence():
    plot = xs.datasets.make_factorial().sparse.spca().sparse.plot
    with pytest.warns(xs.XsparseWarning, match="labels found no room"):
        ax = plot.scores(labels="sample", ax=plt.subplots(figsize=(1.6, 1.6))[1])
    assert 5 <= len(ax.texts) < 96
