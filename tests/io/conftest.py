import pytest

import xsparse as xs


@pytest.fixture
def read(tmp_path):
    def read(content, design=None, **options):
        (tmp_path / "x.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        (tmp_path / "design.csv").write_text(design or "", encoding="utf-8")
        options = options if design else {"samples_in": "rows", **options}
        return xs.read_blocks(
            {"x": tmp_path / "x.csv"}, design and tmp_path / "design.csv", **options
        )

    return read
