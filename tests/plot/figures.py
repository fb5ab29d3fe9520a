"""Every plot, on the public studies and with awkward labels; and the faults a layout can have."""

from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.path import Path
from matplotlib.transforms import Affine2D

import xsparse as xs

load = xs.datasets.load


def long_names():
    """Names that differ only far from both ends, and 14 classes."""
    ds = xs.datasets.make_multiblock()
    stem = (
        "Regulation of the transport of very long fatty acids of kind {} across the outer membrane"
    )
    return ds.assign_coords(
        lipid=[stem.format(k) for k in range(50)],
        symbol=("gene", [f"SYM{k // 2}" if k % 7 else "" for k in range(200)]),
        pathway=("lipid", [stem.format(f"P{k // 5}") for k in range(50)]),
        ward=("sample", [f"Department of clinical oncology {k % 14}" for k in range(60)]),
        age=("sample", np.linspace(20, 80, 60)),
        high=ds["true_scores"].isel(true_component=0, drop=True) > 0,
    )


def awkward():
    ds = long_names()
    plot = ds.sparse.sca(n_components=3, keep=30).sparse.plot
    yield plot.scores("ward", "high")
    yield plot.scores("age", "ward")
    yield plot.scores("high", labels="sample", palette="Set2")
    yield plot.loadings(labels="symbol")
    yield plot.biplot("high", labels="symbol")
    yield plot.correlation_circle(ds, labels="symbol")
    yield plot.heatmap(ds, ["ward", "high", "age"], top=24, labels=["symbol", "sample"])
    yield plot.enrichment("pathway")
    yield plot.network(ds, 0.8, top=30)
    yield plot.explained()


def one_component():
    ds = long_names()
    arguments = {"x": ["genes", "lipids"], "y": "high", "n_components": 1, "keep": 9}
    plot = ds.sparse.plsda(**arguments).sparse.plot
    yield plot.scores("ward")
    yield plot.scores(new=ds[["genes", "lipids"]].isel(sample=slice(9)).reset_coords(drop=True))
    yield plot.biplot()
    yield plot.correlation_circle(ds, n_labels=6)
    yield plot.scree()
    yield plot.explained()
    yield plot.vip()
    yield ds.sparse.stability("plsda", 10, **arguments).sparse.plot.stability(top=12)
    yield ds.sparse.permutation_test("plsda", 19, **arguments).sparse.plot.permutation_test()


def tcga():
    train, test = load("tcga_train"), load("tcga_test")
    fit = train.sparse.block_plsda(["mrna", "mirna", "protein"], "subtype", keep=10)
    yield fit.sparse.plot.scores(new=test, ellipses=True)
    yield fit.sparse.plot.block_scores()
    yield fit.sparse.plot.loadings(data=train)
    yield fit.sparse.plot.network(train)
    yield fit.sparse.plot.heatmap(train)
    yield fit.sparse.plot.correlation_circle(train)
    yield fit.sparse.plot.outliers(test)
    yield fit.sparse.evaluate(test).sparse.plot.roc()


def sacurine():
    ds = load("sacurine")
    plot = ds.sparse.oplsda("metabolites", "gender", n_components=3).sparse.plot
    yield plot.scores(ellipses=True)
    yield plot.s_plot(ds)
    yield plot.vip()
    yield plot.biplot("bmi", "gender")
    yield plot.loadings(hue="chemical_class")
    result = ds.sparse.cross_validate("oplsda", x="metabolites", y="gender", repeats=3)
    yield result.sparse.plot.roc()
    yield result.sparse.plot.confusion()


def many_classes():
    ds = load("metref")
    arguments = {"x": "spectra", "y": "donor", "n_components": 12}
    yield ds.sparse.plsda(**arguments).sparse.plot.scores()
    yield ds.sparse.spca().sparse.plot.scores("gender", "donor")
    result = ds.sparse.cross_validate("plsda", folds=2, **arguments)
    yield result.sparse.plot.confusion()
    yield result.sparse.plot.roc()


def designed():
    ds = load("caldana")
    plot = ds.sparse.asca("light * time", n_permutations=99).sparse.plot
    yield plot.scores()
    yield plot.profile()
    fit = ds.sparse.gasca("light", gamma=0.85, n_permutations=0)
    yield ds.sparse.association(formula="light", effect="light").sparse.plot.association(fit)
    yield ds.sparse.gamma_scan(method="meda").sparse.plot.gamma_scan()
    yield load("vac18").sparse.asca("stimulation + (1|subject)").sparse.plot.profile()

    runs = [f"{light} {k % 5}" for k, light in enumerate(ds["light"].values)]
    cube = ds["metabolites"].assign_coords(run=("sample", runs))
    cube = cube.reset_coords("light", drop=True).set_index(sample=["run", "time"]).unstack()
    fit = cube.sparse.spca(keep=25, sample_dim="run")
    yield fit.sparse.plot.loadings()


def spectra_and_searches():
    yield load("uch").sparse.spca(keep=15).sparse.plot.loadings()
    ds = load("nutrimouse")
    yield ds.sparse.path("sca", {"lasso": [0.1, 0.3], "ridge": [0, 1]}).sparse.plot.path()
    grid = {"keep": {"expression": [5, 20, 50], "lipids": [3, 9]}}
    yield ds.sparse.tune("cca", grid, n_components=1).sparse.plot.tune()
    yield ds.sparse.tune("plsda", {"keep": [2, 9, 90]}, x="expression", y="diet").sparse.plot.tune()
    yield ds.sparse.cca(keep=8, deflation="scores").sparse.plot.biplot("diet", "genotype")


SIMULATED = [awkward, one_component]
PUBLIC = [tcga, sacurine, many_classes, designed, spectra_and_searches]


def _outline(text):
    """The corners of a text, which may be turned, a little inside its box."""
    angle = text.get_rotation()
    if angle % 90 == 0:
        return Path(text.get_window_extent().padded(-0.5).corners()[[0, 1, 3, 2, 0]])
    text.set_rotation(0)
    upright = text.get_window_extent().padded(-0.5)
    text.set_rotation(angle)
    turn = Affine2D().rotate_deg_around(*text.get_transform().transform(text.get_position()), angle)
    return Path(turn.transform(upright.corners()[[0, 1, 3, 2, 0]]))


def faults(figure):
    """The texts that are clipped by the figure's edge, and the pairs of texts that overlap."""
    drawn, draw = {}, plt.Text.draw

    def spy(text, renderer):
        if text.get_visible() and text.get_text().strip():
            drawn[id(text)] = text
        draw(text, renderer)

    plt.Text.draw = spy
    try:
        figure.draw_without_rendering()
    finally:
        plt.Text.draw = draw

    outlines = [(text.get_text(), _outline(text)) for text in drawn.values()]
    boxes = [(text, path, path.get_extents()) for text, path in outlines]
    frame = figure.bbox
    found = [
        t for t, _, box in boxes if not (frame.contains(*box.min) and frame.contains(*box.max))
    ]
    for (a, first, box), (b, second, other) in combinations(boxes, 2):
        if box.overlaps(other) and first.intersects_path(second):
            found.append((a, b))
    return found
