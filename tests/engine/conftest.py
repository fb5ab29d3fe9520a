import pytest


@pytest.fixture
def never_dense(monkeypatch):
    """Only the stored cells may be read."""

    def refuse(*_):
        raise AssertionError("A dense chunk was read.")

    monkeypatch.setattr("xsparse.io.anndata._DenseSlices.__getitem__", refuse)
