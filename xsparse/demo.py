"""A first look, on simulated data: ``python -m xsparse.demo``."""

from pathlib import Path

import xarray as xr

import xsparse as xs

FIGURE = Path("demo.png")


def main() -> None:
    """Fit two of the methods, print what they found beside what was planted, and save a figure."""
    print("The first fits compile some loops, which takes a few seconds, once.\n")
    ds = xs.datasets.make_multiblock()
    fit = _show_sca(ds)
    print("\n")
    _show_gasca()
    _save_figure(ds, fit)
    print(f"\nA heatmap of the features that SCA selected is in {FIGURE.resolve()}")


def _show_sca(ds: xr.Dataset) -> xr.DataTree:
    fit = xs.sca(ds, n_components=3, lasso=0.3, group_lasso=0.1)
    summary = fit.sparse.summary().loc[:, :"n_selected_lipids"]

    print("Sparse SCA of 200 genes and 50 lipids in 60 samples.")
    print("Planted: 20 genes with 10 lipids; 20 genes alone; 10 lipids alone.\n")
    print(summary.round(3).to_string())
    return fit


def _show_gasca() -> None:
    ds = xs.datasets.make_factorial()
    fit = ds.sparse.gasca(
        "diet + time", n_components=1, association="meda", gamma=0.5, min_group_size=3
    )
    summary = fit.sparse.summary().loc[:, :"n_selected_1"].drop(columns="note")
    selected = fit.sparse.selected()

    print("GASCA of 50 metabolites in a 4 x 3 design.")
    print("Planted: diet moves m01 to m05, and time moves m06 to m10.\n")
    print(summary.round(3).to_string())
    print()
    print(selected.round(3).to_string(index=False))


def _save_figure(ds: xr.Dataset, fit: xr.DataTree) -> None:
    import matplotlib

    matplotlib.use("agg")  # no window is wanted, and there may be no screen
    fit.sparse.plot.heatmap(ds, top=40).figure.savefig(FIGURE, dpi=150)


if __name__ == "__main__":
    main()
