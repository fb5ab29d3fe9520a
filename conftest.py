"""Settings for the tests and for the examples in docstrings."""

import matplotlib
import matplotlib.pyplot as plt
import pytest
import scipy.linalg  # noqa: F401  (loads its own BLAS, so that the limit below covers it)
from threadpoolctl import threadpool_limits

matplotlib.use("agg")


@pytest.fixture(autouse=True, scope="session")
def one_blas_thread():
    """The tests run in parallel processes, whose thread pools would fight over the cores."""
    with threadpool_limits(1):
        yield


@pytest.fixture(autouse=True)
def no_figures_left():
    """Close what a test drew."""
    yield
    plt.close("all")
