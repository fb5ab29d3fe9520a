"""A first look, on simulated data: ``python -m xsparse.demo``."""

import xsparse as xs


def main() -> None:
    """Fit both headline methods, and print what they found beside what was planted."""
    _show_sca()
    print("\n")
    _show_gasca()


def _show_sca() -> None:
    ds = xs.datasets.make_multiblock()
    fit = ds.sparse.sca(n_components=3, lasso=0.3, group_lasso=0.1)
    summary = fit.sparse.summary().loc[:, :"n_selected_lipids"]

    print("Sparse SCA of 200 genes and 50 lipids in 60 samples.")
    print("Planted: 20 genes with 10 lipids; 20 genes alone; 10 lipids alone.\n")
    print(summary.round(3).to_string())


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


if __name__ == "__main__":
    main()
