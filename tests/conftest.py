import os

import pytest

import xsparse as xs
from xsparse.engine.reading import tiling
from xsparse.engine.running import options


@pytest.fixture
def no_floor(monkeypatch):
    """Let a tiny memory_limit bind the Gram matrix, working sets and tiles too."""
    monkeypatch.setattr(options, "SMALLEST_BUDGET", 0)
    monkeypatch.setattr(tiling, "SMALLEST_TILE", 500)


@pytest.fixture
def public():
    """Loads a public data set from the folder in XSPARSE_DATA_DIR; tests never download."""

    def load(name):
        if not os.environ.get("XSPARSE_DATA_DIR"):
            pytest.skip("XSPARSE_DATA_DIR is not set")
        return xs.datasets.load(name)

    return load
