"""The manual as a site: its search, formulas and reference work without a network."""

import subprocess
import sys
from pathlib import Path
from urllib.parse import urlparse

import pytest

from support.public import public_names

pytest.importorskip("mkdocs")

ORIGIN = "http://localhost/"  # never reached: the browser gets its answers from the folder


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    settings = Path(__file__).parents[1] / "mkdocs.yml"
    subprocess.run(
        [sys.executable, "-m", "mkdocs", "build", "-q", "-f", settings, "-d", folder], check=True, cwd=folder
    )
    return folder


def test_the_reference_has_every_public_name(site):
    text = "".join((site / page / "index.html").read_text(encoding="utf-8") for page in ("api", "gallery"))
    assert [name for name in public_names() if f"lr.{name}" not in text] == []


def test_formulas_and_the_search_need_nothing_from_outside(site, browser):
    outside = []

    def answer(route):
        file = site / urlparse(route.request.url).path.lstrip("/")
        file = file / "index.html" if file.is_dir() else file
        if not route.request.url.startswith(ORIGIN):
            outside.append(route.request.url)
            route.abort()
        elif file.exists():
            route.fulfill(path=file)
        else:
            route.fulfill(status=404)

    context = browser.new_context()
    context.route("**/*", answer)
    page = context.new_page()
    page.goto(f"{ORIGIN}how-it-works/")
    assert page.locator("math mfrac").first.bounding_box()["height"] > 25
    assert page.locator(".arithmatex").count() == 0
    page.get_by_placeholder("Search").press_sequentially("singular perturbation")
    page.locator(".md-search-result a[href*='methods/']").first.wait_for()
    assert outside == []
