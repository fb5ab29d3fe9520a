import os
from pathlib import Path

import pytest
import xarray as xr

from xsparse.engine import options, tiling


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
