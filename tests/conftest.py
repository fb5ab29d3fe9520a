import os
from pathlib import Path

import pytest
import xarray as xr
from threadpoolctl import threadpool_limits

from xsparse.engine import options, tiling


@pytest.fixture(autouse=True, scope="session")
def one_blas_thread():
    """The tests run in parallel processes, whose thread pools would fight over the cores."""
    import scipy.linalg  # noqa: F401  (it has a pool of its own)

    with threadpool_limits(1):
        yield


@pytest.fixture
def no_floor(monkeypatch):
    """Let a tiny memory_limit bind the Gram matrix, working sets and tiles too."""
    monkeypatch.setattr(options, "SMALLEST_BUDGET", 0)
    monkeypatch.setattr(tiling, "SMALLEST_TILE", 500)


@pytest.fixture
def public():
    """Loads a public data set from the folder in XSPARSE_DATA_DIR; tests never download."""

    def load(name):
        path = Path(os.environ.get("XSPARSE_DATA_DIR", "absent"), f"{name}.nc")
        if not path.exists():
            pytest.skip(f"{name} is not in XSPARSE_DATA_DIR")
        return xr.load_dataset(path)

    return load
