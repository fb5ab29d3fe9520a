"""Level and power of every test, and what every validation call says of noise."""

import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import xsparse as xs
from benchmarks.calibration import designs, outliers, validation

# The features, and whether they are correlated. Many independent ones show up the least bias.
WIDTHS = (10, False), (200, True), (2000, False)
NULL_RUNS, POWER_RUNS, NOISE_RUNS = 500, 50, 50
ALPHA = 0.05


def _quietly(measure, arguments, seed):
    """Warnings that a test does not hold are not silenced: they would end the run."""
    with warnings.catch_warnings(), threadpool_limits(1):
        warnings.simplefilter("ignore", xs.XsparseWarning)
        warnings.simplefilter("error", xs.DesignWarning)
        return measure(seed, *arguments)


def _runs(pool, measure, count, *arguments):
    run = partial(_quietly, measure, arguments)
    return np.array(list(pool.map(run, range(count), chunksize=10)))


def _row(*cells):
    print("|", " | ".join(cells), "|", flush=True)


def _head(title, widths):
    print()
    _row(title, *(f"{p:,} features" for p, _ in widths))
    _row(*["---"] * (1 + len(widths)))


def _tests(pool, title, scenarios, size, widths=WIDTHS):
    _head(title, widths)
    for name, scenario in scenarios.items():
        cells = []
        for width in widths:
            level = np.mean(_runs(pool, scenario.p_value, NULL_RUNS, *width, 0) <= ALPHA)
            power = np.mean(_runs(pool, scenario.p_value, POWER_RUNS, *width, size) <= ALPHA)
            cells.append(f"{100 * level:.1f} / {100 * power:.0f}")
        _row(name, *cells)


def _noise(pool):
    _head("On noise", WIDTHS)
    for calls, measure in (
        (validation.HELD_OUT, validation.Call.held_out),
        (validation.AREAS, validation.Call.area),
        (validation.TUNED, validation.Call.least_error),
        (validation.STABLE, validation.Call.falsely_stable),
    ):
        for name, call in calls.items():
            means = (_runs(pool, partial(measure, call), NOISE_RUNS, *w).mean() for w in WIDTHS)
            _row(name, *(f"{mean:.2f}" for mean in means))


def _outliers(pool):
    _head("`outliers`", WIDTHS)
    for name, scenario in outliers.SCENARIOS.items():
        shares = (100 * _runs(pool, scenario.beyond, NOISE_RUNS, *w).mean(axis=0) for w in WIDTHS)
        _row(name, *(f"{score:.1f} / {residual:.1f}" for score, residual in shares))


def report():
    with ProcessPoolExecutor() as pool:
        _tests(pool, "`asca`", designs.SCENARIOS, 0.5)
        _tests(pool, "`permutation_test`", validation.PERMUTATION_TESTS, 1.5)
        _tests(pool, "Groups of `gasca`", validation.GROUP_TESTS, 3, WIDTHS[:2])
        _noise(pool)
        _outliers(pool)
