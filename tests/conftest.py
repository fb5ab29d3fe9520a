import gc
import os

import pytest

import xsparse as xs
from xsparse.engine.reading import tiling
from xsparse.engine.running import budget

# Tests that match none of these parts of a test's id run first, so that progress and most failures
# show at once. The others follow in this order: long tests early, and many short ones at the end,
# where they let all workers finish together.
LATE = (
    "test_cluster.py",
    "test_calibration.py",
    "test_docs.py",
    "test_engine.py",
    "test_validation.py",
    "test_other_data.py",
    "test_selection.py",
    "test_saving.py",
    "test_plots.py",
    "test_every_method.py",
)


def turn_of(item: pytest.Item) -> int:
    """0 for a quick test, and else the number of the first entry of LATE that it matches."""
    for turn, part in enumerate(LATE, start=1):
        if part in item.nodeid:
            return turn
    return 0


def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    items.sort(key=turn_of)


def pytest_collection_finish() -> None:
    """Keep the garbage collector from scanning all the imported modules again and again."""
    gc.collect()
    gc.freeze()


@pytest.fixture
def no_floor(monkeypatch):
    """Let a tiny memory_limit bind the Gram matrix, working sets and tiles too."""
    monkeypatch.setattr(budget, "SMALLEST_BUDGET", 0)
    monkeypatch.setattr(tiling, "SMALLEST_TILE", 500)


@pytest.fixture
def public():
    """Loads a public data set from the folder in XSPARSE_DATA_DIR; tests never download."""

    def load(name):
        if not os.environ.get("XSPARSE_DATA_DIR"):
            pytest.skip("XSPARSE_DATA_DIR is not set")
        return xs.datasets.load(name)

    return load
