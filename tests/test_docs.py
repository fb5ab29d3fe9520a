"""The examples in the README and the manual, and the tutorials, run as they stand."""

import re
import runpy
from pathlib import Path

import jupytext
import matplotlib.pyplot as plt
import pytest

from xsparse import demo

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
EXAMPLES = {
    page: re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.S) for page in PAGES
}


@pytest.fixture
def as_a_user(public, tmp_path, monkeypatch):
    """Runs in an empty folder, and skips code whose public data is not at hand."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(plt, "show", lambda: None)
    return lambda code: [public(name) for name in re.findall(r'datasets\.load\("(\w+)"\)', code)]


@pytest.mark.parametrize("page", [p for p in PAGES if EXAMPLES[p]], ids=lambda page: page.name)
def test_examples(page, as_a_user):
    code, names = "\n".join(EXAMPLES[page]), {}
    as_a_user(code)
    exec(compile(code, page.name, "exec"), names)
    assert "xs" in names


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text("utf-8"))
    local = [target for target in targets if not target.startswith("https://")]
    assert [target for target in local if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("script", sorted(ROOT.glob("tutorials/*.py")), ids=lambda path: path.stem)
def test_tutorials(script, as_a_user):
    assert {cell.cell_type for cell in jupytext.read(script).cells} == {"markdown", "code"}
    as_a_user(script.read_text("utf-8"))
    runpy.run_path(str(script))
    assert plt.get_fignums()
    for number in plt.get_fignums():
        plt.figure(number).draw_without_rendering()


def test_the_demo_ends_with_a_figure(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    demo.main()
    assert capsys.readouterr().out.rstrip().endswith("demo.png")
    assert plt.imread(tmp_path / "demo.png").std() > 0.1
