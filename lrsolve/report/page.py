"""The HTML report, which has no scripts, and the parts of all pages. No page loads anything from outside."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from importlib import resources
from typing import Any

from lrsolve import __version__
from lrsolve.balancing.reduction import Reduction
from lrsolve.errors import InputError
from lrsolve.io.atomic import PathLike, as_path, check_writable, write_text
from lrsolve.io.export import show
from lrsolve.report.chart import Chart
from lrsolve.report.measure import Original, measure
from lrsolve.report.orders import other_orders
from lrsolve.report.summary import facts, summarise
from lrsolve.report.svg import escape, figure
from lrsolve.systems.adoption import adopted

Table = tuple[Sequence[str], Sequence[Sequence[Any]]]  # the header and the rows

PAGE_SUFFIXES = (".html", ".htm")
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"


def write_report(path: PathLike, result: Reduction, system: Any = None, title: str = "Reduced model") -> None:
    """Write one self-contained HTML page with the figures and charts of a reduction.

    Parameters
    ----------
    path : str or path
        The file to write.
    result : Reduction
        The result of `lrsolve.reduce`.
    system : System, FrequencyData, path or model of another library, optional
        What was reduced. With it, the page compares the two responses too.
    title : str, default "Reduced model"
        The heading of the page.

    Raises
    ------
    InputError
        If `result` or `system` is of another type, or no file can be created at `path`.
    LrsolveError
        If writing fails, as on a full disk.

    Warns
    -----
    LrsolveWarning
        If the comparison with `system` fails; the page then lacks those charts.

    Examples
    --------
    >>> import lrsolve as lr
    >>> system = lr.gallery.fom(100)
    >>> write_report("fom.html", lr.reduce(system, order=10), system)
    """
    require_result(result, "write_report(path, lr.reduce(system), system)")
    check_writable(path)
    system = adopted(system)
    original = None if system is None else Original(system)
    summary = summarise(result, system)
    charts, figures = measure(result, original, summary["response_size"])
    summary |= {**figures, "bounds_by_order": other_orders(result), "assumptions": getattr(system, "notes", ())}
    write_text(path, page(title, [section(summary, charts)]))


def require_result(value: Any, meant: str) -> None:
    """Raise with the call that was `meant` unless the value is a reduction."""
    if not isinstance(value, Reduction):
        raise InputError(f"Expected the result of lr.reduce, not a {type(value).__name__}. Call lr.report.{meant}.")


def check_page_output(path: PathLike) -> None:
    """Raise now if a page could not be written there later."""
    if as_path(path).suffix.lower() not in PAGE_SUFFIXES:
        raise InputError(f"{path} is to be a web page; end its name with .html.")
    check_writable(path)


def asset(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")


def page(title: str, parts: Iterable[str], with_scripts: bool = False) -> str:
    style = asset("style.css")
    policy = _POLICY + "; script-src 'unsafe-inline'" * with_scripts
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
        f'<link rel="icon" href="data:,"><title>{escape(title)}</title>\n<style>\n{style}</style></head>\n'
        f"<body><h1>{escape(title)}</h1>\n" + "\n".join(parts) + "\n"
        f'<p class="quiet">Written by lrsolve {__version__}.</p></body></html>\n'
    )


def section(summary: Mapping[str, Any], charts: Sequence[Chart] = ()) -> str:
    """What one run gave: its figures or its error, its warnings, its command and its charts."""
    lines = facts(summary) if "hsv" in summary else []
    lines += [("assumed", "\n".join(summary["assumptions"]))] if summary.get("assumptions") else []
    problems = [summary["message"]] if summary.get("message") else []
    problems += [f"Warning: {warning}" for warning in summary.get("warnings", ())]
    parts = [*map(problem, problems), fact_list(lines)]
    if "command" in summary:
        parts.append(f"<pre>{escape(summary['command'])}</pre>")
    return "".join([*parts, gallery(charts)])


def fact_list(lines: Iterable[tuple[str, Any]]) -> str:
    return "<dl>" + "".join(f"<dt>{escape(label)}</dt><dd>{escape(value)}</dd>" for label, value in lines) + "</dl>"


def problem(text: str) -> str:
    return f'<p class="bad">{escape(text)}</p>'


def gallery(charts: Sequence[Chart]) -> str:
    return f'<div class="charts">{"".join(map(figure, charts))}</div>' if charts else ""


def heading(text: str, anchor: int) -> str:
    return f'<h2 id="job{anchor}">{escape(text)}</h2>'


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def table(header: Sequence[str], rows: Sequence[Sequence[Any]], linked: Iterable[int] = ()) -> str:
    """A table in which the first cell of the `linked` rows leads to the heading with the row's number."""
    kinds = [
        ' class="number"' if any(type(row[column]) in (int, float) for row in rows) else ""
        for column in range(len(header))
    ]
    lines = ["".join(f"<th{kind}>{escape(name)}</th>" for kind, name in zip(kinds, header, strict=True))]
    links = set(linked)
    for number, row in enumerate(rows):
        cells = [escape(show(value)) for value in row]
        cells[0] = f'<a href="#job{number}">{cells[0]}</a>' if number in links else cells[0]
        lines.append("".join(f"<td{kind}>{cell}</td>" for kind, cell in zip(kinds, cells, strict=True)))
    return '<div class="scroll"><table>\n' + "".join(f"<tr>{line}</tr>\n" for line in lines) + "</table></div>"
