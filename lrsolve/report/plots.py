"""The report's charts in Matplotlib. Each function draws on `ax`, or on a new figure, and returns the axes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from lrsolve.balancing.reduce import reduce
from lrsolve.balancing.reduction import Reduction
from lrsolve.errors import InputError, import_extra
from lrsolve.io.atomic import PathLike, as_path, atomic_write, check_writable, write_text
from lrsolve.io.export import printable
from lrsolve.report.chart import OF_FULL, Chart, Curve
from lrsolve.report.measure import Original, convergence_chart, hankel_chart, model_chart
from lrsolve.report.page import PAGE_SUFFIXES, Table, gallery, page, paragraph, require_result, table
from lrsolve.systems.adoption import adopted

_STYLES = {"line": "-", "dashed": "--", "dots": "."}


def plot_hankel_values(result: Any, ax: Any = None) -> Any:
    """Plot the kept and the first neglected Hankel values.

    Parameters
    ----------
    result : Reduction, or anything that `lrsolve.reduce` takes
        The result of `lrsolve.reduce`. For a system, all values that its balanced truncation finds are drawn.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If `result` is of another type, or Matplotlib is not installed.

    Examples
    --------
    >>> import lrsolve as lr
    >>> system = lr.gallery.fom(100)
    >>> plot_hankel_values(lr.reduce(system, order=10)).get_title()
    'Hankel values'
    """
    if isinstance(result, Reduction):
        return draw(hankel_chart(result), ax)
    hsv = reduce(adopted(result)).hsv
    values = Curve("σ", range(1, len(hsv) + 1), hsv, "dots")
    return draw(Chart("Hankel values", "index", "σ", [values], log_x=False), ax)


def plot_response(result: Any, system: Any = None, omega: Any = None, ax: Any = None) -> Any:
    """Plot the gain of the full and of the reduced model, with the method's band shaded.

    Parameters
    ----------
    result : Reduction, or anything that `system` may be
        The result of `lrsolve.reduce`, or a system or samples to be drawn alone.
    system : System, FrequencyData, path or model of another library, optional
        What was reduced. Without it, only the first argument is drawn.
    omega : array_like, optional
        The frequencies in rad/s; by default a grid around the poles. Samples are always shown at their own.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If `system` is of another type or has other inputs or outputs than `result`, or
        Matplotlib is not installed.

    Examples
    --------
    >>> import lrsolve as lr
    >>> system = lr.gallery.fom(100)
    >>> plot_response(lr.reduce(system, order=10), system).get_title()
    'Frequency response'
    """
    if system is None:
        return draw(
            model_chart(result, omega) if isinstance(result, Reduction) else Original(adopted(result)).chart(omega), ax
        )
    require_result(result, "plot_response(lr.reduce(system), system), or plot_response(system, omega=…) for it alone")
    return draw(Original(adopted(system)).sweep(result, omega).response, ax)


def plot_error(result: Reduction, system: Any = None, omega: Any = None, ax: Any = None) -> Any:
    """Plot ‖H − Ĥ‖ over the frequency, with the bound if it is one on the H∞ error.

    Parameters
    ----------
    result : Reduction
        The result of `lrsolve.reduce`.
    system : System, FrequencyData, path or model of another library
        What was reduced.
    omega : array_like, optional
        The frequencies in rad/s; by default a grid around the poles. Samples are always shown at their own.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If `system` is of another type or has other inputs or outputs than `result`, or
        Matplotlib is not installed.

    Examples
    --------
    >>> import lrsolve as lr
    >>> system = lr.gallery.fom(100)
    >>> plot_error(lr.reduce(system, order=10), system).get_title()
    'Error'
    """
    return draw(_original(result, system, "plot_error(lr.reduce(system), system)").sweep(result, omega).error, ax)


def plot_window(result: Reduction, system: Any = None, ax: Any = None) -> Any:
    """Plot the impulse response and the error of a time-limited reduction, with its window shaded.

    Parameters
    ----------
    result : Reduction
        The result of `lrsolve.reduce`.
    system : System, path or model of another library
        What was reduced.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If `result` is not a time-limited reduction of a `System`, a discrete window is too long to simulate, or
        Matplotlib is not installed.

    Examples
    --------
    >>> import lrsolve as lr
    >>> system = lr.gallery.fom(100)
    >>> plot_window(lr.reduce(system, lr.TLBT(end=0.1), order=10), system).get_title()
    'Impulse response'
    """
    original = _original(result, system, "plot_window(lr.reduce(system, lr.TLBT(end=…)), system)")
    return draw(original.window_chart(result), ax)


def plot_convergence(result: Reduction, ax: Any = None) -> Any:
    """Plot the solver's relative residual after each step; a dense solver has none.

    Parameters
    ----------
    result : Reduction
        The result of `lrsolve.reduce`.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If `result` is of another type, or Matplotlib is not installed.

    Examples
    --------
    >>> import lrsolve as lr
    >>> system = lr.gallery.fom(100)
    >>> plot_convergence(lr.reduce(system, order=10, solver="adi")).get_title()
    'Convergence'
    """
    require_result(result, "plot_convergence(lr.reduce(system))")
    return draw(convergence_chart(result), ax)


def _original(result: Any, system: Any, meant: str) -> Original:
    require_result(result, meant)
    if system is None:
        raise InputError(f"This plot needs the system that was reduced too. Call lr.report.{meant}.")
    return Original(adopted(system))


def draw(chart: Chart, ax: Any = None) -> Any:
    if ax is None:
        ax = import_extra("matplotlib.pyplot", "plot", "A plot").subplots(layout="constrained")[1]
    is_shared = bool(ax.lines)  # the chart's own colours may then be taken
    for curve, colour in zip(chart.curves, chart.colours, strict=True):
        x, y = chart.points(curve)
        if len(x):
            style = _STYLES["dots" if len(x) == 1 else curve.style]
            color = None if is_shared else colour
            ax.plot(x, y, style, color=color, linewidth=1.2, markersize=4, label=_literal(curve.label))
    if ax.lines:
        ax.set(xscale="log" if chart.log_x else "linear", yscale="log" if chart.log_y else "linear")
    for label, level, colour in chart.shown_levels:
        ax.axhline(level, color="0.3" if is_shared else colour, linewidth=1, linestyle=":", label=_literal(label))
    left, right = ax.get_xlim()
    for low, high in chart.spans:
        ax.axvspan(max(low, left), min(high, right), color=OF_FULL, alpha=0.15, linewidth=0)
    title = f"{chart.title}\n{chart.subtitle}".strip()
    ax.set(title=_literal(title), xlabel=chart.x_label, ylabel=chart.y_label, xlim=(left, right))
    ax.grid(alpha=0.3)
    if ax.lines:
        ax.legend(ax.lines, [line.get_label() for line in ax.lines], fontsize="small")
    return ax


def _literal(text: str) -> str:
    """Text that Matplotlib does not read as a formula."""
    return printable(text).replace("$", r"\$")


def check_chart_output(path: PathLike) -> None:
    """Raise now if `save_charts` could not write there later."""
    suffix = as_path(path).suffix.lower()
    if suffix not in (*PAGE_SUFFIXES, ".png", ".pdf", ".svg"):
        raise InputError(f"Cannot tell the format of {path}; end its name with .html, .png, .pdf or .svg.")
    if suffix not in PAGE_SUFFIXES:
        import_extra("matplotlib", "plot", f"A {suffix} file")
    check_writable(path)


def save_charts(
    path: PathLike, charts: Sequence[Chart], title: str = "", tables: Sequence[Table] = (), notes: Sequence[str] = ()
) -> None:
    """Write charts side by side, as an image, or as a self-contained page with the tables and notes above them."""
    check_chart_output(path)
    target = as_path(path)
    if target.suffix.lower() in PAGE_SUFFIXES:
        parts = [*(table(*each) for each in tables), *map(paragraph, notes), gallery(charts)]
        write_text(path, page(title or charts[0].title, parts))
        return
    from matplotlib.figure import Figure

    columns = 1 if len(charts) < 2 else 2 if len(charts) < 5 else 3
    rows = max(1, math.ceil(len(charts) / columns))
    figure = Figure(figsize=(6 * columns, 4.2 * rows), layout="constrained")
    figure.suptitle(_literal(title))
    for index, chart in enumerate(charts, 1):
        draw(chart, figure.add_subplot(rows, columns, index))
    with atomic_write(path) as file:
        figure.savefig(file, format=target.suffix[1:].lower(), dpi=130)
