"""What MkDocs does beyond its plugins: the reference of the public names, and formulas that need no script."""

from __future__ import annotations

import html
import inspect
import re
from collections.abc import Iterator
from typing import Any

from latex2mathml.converter import convert

import lrsolve as lr

_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
# The heading for the public names of each package. A name from another package stops the build.
_HEADINGS = {
    "systems": "Systems",
    "samples": "Samples",
    "io": "Files and other libraries",
    "balancing": "Reducing",
    "evaluation": "Checking",
    "report": "Plots and reports",
    "equations": "Matrix equations",
    "runtime": "Cores and memory",
    "errors": "Errors",
}


def on_page_markdown(markdown: str, **_: Any) -> str:
    markdown = markdown.replace("<!-- the public names -->", "\n".join(_reference()))
    return markdown.replace("<!-- the gallery -->", "\n".join(map(_entry, _names(lr.gallery, "lr.gallery").items())))


def on_page_content(content: str, **_: Any) -> str:
    return _FORMULA.sub(_as_mathml, content)


def _reference() -> Iterator[str]:
    sections: dict[str, list[str]] = {package: [] for package in _HEADINGS}
    for name, value in (_names(lr, "lr") | _names(lr.report, "lr.report")).items():
        sections[value.__module__.split(".")[1]].append(_entry((name, value)))
    for package, entries in sections.items():
        yield f"## {_HEADINGS[package]}\n"
        yield from entries


def _names(module: Any, prefix: str) -> dict[str, Any]:
    """The functions of a module, and then its classes, as users spell them."""
    values = {f"{prefix}.{name}": getattr(module, name) for name in module.__all__}
    documented = [(name, value) for name, value in values.items() if not inspect.ismodule(value)]
    return dict(sorted(documented, key=lambda item: inspect.isclass(item[1])))


def _entry(named: tuple[str, Any]) -> str:
    name, value = named
    return f"::: {value.__module__}.{value.__qualname__}\n    options: {{ heading: {name}, toc_label: {name} }}\n"


def _as_mathml(match: re.Match[str]) -> str:
    tag, latex = match.groups()
    mathml = convert(html.unescape(latex), display="block" if tag == "div" else "inline")
    return f'<{tag} class="formula">{mathml}</{tag}>'
