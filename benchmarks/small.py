"""The costs around a fit: importing, compiling, reading a table, and single steps."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import xsparse as xs
from benchmarks.data import cohort
from benchmarks.timing import timed

FIRST_CALLS = (
    "ds.sparse.sca(lasso=0.3); ds.sparse.spca(l1_bound=0.2); ds.sparse.pmd(fused_lasso=1.0); "
    "ds.sparse.gpca(gamma=0.6, min_group_size=3)"
)


def in_new_process(setup, statement, **environment):
    code = f"import time; {setup}; t = time.time(); {statement}; print(time.time() - t)"
    return float(
        subprocess.check_output([sys.executable, "-c", code], env=os.environ | environment)
    )


def rows(folder):
    seconds = np.median([in_new_process("import xarray", "import xsparse") for _ in range(3)])
    yield "import xsparse, after xarray", f"{seconds:.2f} s"
    setup = "import xsparse; ds = xsparse.datasets.make_multiblock()"
    for when in "after installing", "in later processes":
        seconds = in_new_process(setup, FIRST_CALLS, NUMBA_CACHE_DIR=str(folder))
        yield f"first sca, spca, fused pmd and gpca, {when}", f"{seconds:.1f} s"

    rng, file = np.random.default_rng(0), folder / "table.csv"
    table = pd.DataFrame(rng.normal(size=(200, 60_000)).round(4)).add_prefix("g").add_prefix("s", 0)
    table = table.mask(rng.random(table.shape) < 0.1)
    for layout, frame in ("rows", table), ("columns", table.T):
        frame.to_csv(file)
        ours, _ = timed(partial(xs.read_blocks, {"x": file}, samples_in=layout))
        theirs, _ = timed(partial(pd.read_csv, file, index_col=0))
        yield (
            f"read_blocks, 200 x 60,000 with gaps, samples in {layout}",
            f"{ours / theirs:.2f} of read_csv's time",
        )

    for width in 100_000, 1_000_000:
        x = xr.DataArray(rng.normal(size=(1, width)).repeat(2, 0), dims=("sample", "f"), name="x")
        seconds, _ = timed(partial(x.sparse.pmd, n_components=1, fused_lasso=0.5, center=False))
        yield f"fused pmd of rank-one data, {width:,} features", f"{seconds * 1e3:.0f} ms"

    ds = cohort(100, rna=(20_000, 100), markers=(20, 2))
    sets = {f"set{k}": rng.choice(20_000, rng.integers(15, 200), False) for k in range(5_000)}
    ds = ds.sparse.assign_groups(sets, name="pathway", on="rna_feature")
    arguments = {"keep_groups": 10, "groups": "pathway", "ungrouped": "drop"}
    seconds, _ = timed(partial(ds.sparse.pls, "rna", "markers", **arguments))
    yield "pls, 20,000 genes in 5,000 overlapping sets", f"{seconds:.1f} s"


def report():
    print("| what | cost |\n| --- | --- |")
    with tempfile.TemporaryDirectory() as folder:
        for what, cost in rows(Path(folder)):
            print(f"| {what} | {cost} |")
