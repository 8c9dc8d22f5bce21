"""Charts as inline SVG. This takes a millisecond a chart, and needs no plotting library."""

from __future__ import annotations

import html
import math
from typing import Any

import numpy as np

from lrsolve.io.export import printable
from lrsolve.linalg.arrays import Array
from lrsolve.report.chart import Chart

_WIDTH, _HEIGHT = 420, 280
_LEFT, _RIGHT, _TOP, _BOTTOM = 60, 402, 10, 236
_DASHES = {"line": "", "dashed": ' stroke-dasharray="6 4"', "level": ' stroke-dasharray="2 3"'}
# The frame takes the colour of the text around it, so a chart needs no style sheet.
_GRID = 'fill="none" stroke="currentColor" stroke-opacity="0.16" stroke-width="0.7"'
_TEXT = 'fill="currentColor" fill-opacity="0.72" font-size="12"'


def escape(text: Any) -> str:
    return html.escape(printable(text))


class _Axis:
    """The map from values to pixels, with round limits and ticks."""

    def __init__(self, values: Array, log: bool, start: int, end: int) -> None:
        self.log, self.start, self.end = log, start, end
        scaled = np.log10(values) if log else values
        low, high = float(scaled.min()), float(scaled.max())
        span = high - low or (1.0 if log else abs(high) or 1.0)
        unit = 1.0 if log else 10.0 ** math.floor(math.log10(span / 6))
        self.step = next(step for size in (1, 2, 5, 10, 20, 50, 200) if span / (step := unit * size) <= 6)
        grain = 1.0 if log else self.step
        self.low = math.floor(low / grain + 1e-9) * grain
        self.high = max(math.ceil(high / grain - 1e-9) * grain, self.low + grain)

    def pixels(self, values: Any) -> Array:
        with np.errstate(divide="ignore"):
            scaled = np.clip(np.log10(values) if self.log else np.asarray(values), self.low, self.high)
        return np.asarray(self.start + (scaled - self.low) / (self.high - self.low) * (self.end - self.start))

    def ticks(self) -> list[tuple[float, str]]:
        """The pixel and the markup of each tick."""
        counts = range(math.ceil(self.low / self.step - 1e-9), math.floor(self.high / self.step + 1e-9) + 1)
        ticks = []
        for value in (count * self.step for count in counts):
            label = f'10<tspan dy="-5" font-size="9">{value:.0f}</tspan>' if self.log else f"{value:.6g}"
            pixel = self.start + (value - self.low) / (self.high - self.low) * (self.end - self.start)
            ticks.append((pixel, label.replace(">-", ">−")))
        return ticks


def figure(chart: Chart) -> str:
    """An HTML figure with the chart and its legend."""
    subtitle = f"<small>{escape(chart.subtitle)}</small>" if chart.subtitle else ""
    caption = f"<figcaption>{escape(chart.title)}{subtitle}</figcaption>"
    points, levels = [chart.points(curve) for curve in chart.curves], chart.shown_levels
    if not any(len(x) for x, _ in points):
        return f'<figure>{caption}<p class="quiet">All values are zero.</p></figure>'
    x_axis = _Axis(np.concatenate([x for x, _ in points]), chart.log_x, _LEFT, _RIGHT)
    y_axis = _Axis(np.concatenate([*(y for _, y in points), [level.y for level in levels]]), chart.log_y, _BOTTOM, _TOP)
    shapes, legend = [], []
    for left, right in (x_axis.pixels(span) for span in chart.spans):
        shapes.append(f'<path fill-opacity="0.08" d="M{left:.1f} {_TOP}H{right:.1f}V{_BOTTOM}H{left:.1f}z"/>')
    shapes += _frame(chart, x_axis, y_axis)
    for curve, (x, y), colour in zip(chart.curves, points, chart.colours, strict=True):
        if len(x):
            style = "dots" if len(x) == 1 else curve.style
            shapes.append(_path(x_axis.pixels(x), y_axis.pixels(y), style, colour))
            legend.append(_key(curve.label, style, colour))
    for label, level, colour in levels:
        shapes.append(_path([_LEFT, _RIGHT], [float(y_axis.pixels(level))] * 2, "level", colour))
        legend.append(_key(f"{label} {level:.3g}", "level", colour))
    opening = f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}" {_TEXT} role="img" aria-label="{escape(chart.title)}">'
    return f'<figure>{caption}{opening}{"".join(shapes)}</svg><ul class="legend">{"".join(legend)}</ul></figure>'


def _frame(chart: Chart, x_axis: _Axis, y_axis: _Axis) -> list[str]:
    shapes = [f'<path {_GRID} d="M{_LEFT} {_TOP}H{_RIGHT}V{_BOTTOM}H{_LEFT}z"/>']
    for x, label in x_axis.ticks():
        shapes.append(f'<path {_GRID} d="M{x:.1f} {_TOP}V{_BOTTOM}"/>')
        shapes.append(f'<text x="{x:.1f}" y="{_BOTTOM + 19}" text-anchor="middle">{label}</text>')
    for y, label in y_axis.ticks():
        shapes.append(f'<path {_GRID} d="M{_LEFT} {y:.1f}H{_RIGHT}"/>')
        shapes.append(f'<text x="{_LEFT - 6}" y="{y + 4:.1f}" text-anchor="end">{label}</text>')
    places = (
        (f"translate({(_LEFT + _RIGHT) // 2} {_HEIGHT - 5})", chart.x_label),
        (f"translate(13 {(_TOP + _BOTTOM) // 2}) rotate(-90)", chart.y_label),
    )
    return [*shapes, *(f'<text transform="{at}" text-anchor="middle">{escape(text)}</text>' for at, text in places)]


def _path(x: Any, y: Any, style: str, colour: str) -> str:
    pairs = [f"{a:.1f} {b:.1f}" for a, b in np.column_stack([x, y]).tolist()]
    if style == "dots":
        return f'<path d="M{"h0M".join(pairs)}h0" stroke="{colour}" stroke-width="3" stroke-linecap="round"/>'
    return f'<path d="M{"L".join(pairs)}" fill="none" stroke="{colour}" stroke-width="1.4"{_DASHES[style]}/>'


def _key(label: str, style: str, colour: str) -> str:
    sample = _path([4, 12, 20], [5, 5, 5], style, colour)
    return f'<li><svg viewBox="0 0 24 10" aria-hidden="true">{sample}</svg>{escape(label)}</li>'
