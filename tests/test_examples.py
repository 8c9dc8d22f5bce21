"""Every example in the README, the manual and the docstrings runs."""

import doctest
import importlib
import re
from pathlib import Path

import pytest

import lrsolve as lr
from support import tutorials

ROOT, PACKAGE = Path(__file__).parents[1], Path(lr.__file__).parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
REFERENCE = [page for page in PAGES if page.name not in tutorials.DOWNLOADS]
MODULES = [path for path in sorted(PACKAGE.rglob("*.py")) if ">>> " in path.read_text(encoding="utf-8")]


def python_blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.fixture(autouse=True)
def _scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")


@pytest.mark.filterwarnings("ignore::lrsolve.LrsolveWarning")
@pytest.mark.parametrize("page", [page for page in REFERENCE if python_blocks(page)], ids=lambda page: page.name)
def test_page(page):
    names = {}
    for block in python_blocks(page):
        exec(compile(block, str(page), "exec"), names)
    assert names["lr"] is lr


@pytest.mark.parametrize("name", tutorials.DOWNLOADS)
def test_a_tutorial_prints_what_it_shows(name, request):
    """Word for word; the numbers include times, and digits that differ between machines."""

    def words(text):
        return set(re.findall(r"[a-zA-Z]{4,}", text))

    if tutorials.DOWNLOADS[name]:
        tutorials.download(name, request.getfixturevalue("data"))
    text = (tutorials.DOCS / name).read_text(encoding="utf-8")
    assert words(tutorials.replayed(text)) == words(text)
    assert Path(name).with_suffix(".png").exists()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_cells_of_tables_are_short(page):
    text = re.sub(r"\]\([^)]*\)", "]", page.read_text(encoding="utf-8"))
    cells = [cell for line in text.splitlines() if line.startswith("|") for cell in line.split(" | ")]
    assert [cell for cell in cells if len(cell) > 180] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)[^)]*\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("path", MODULES, ids=lambda path: str(path.relative_to(PACKAGE)))
def test_docstrings(path):
    name = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")
    failed, attempted = doctest.testmod(importlib.import_module(name))
    assert (failed, attempted > 0) == (0, True)
