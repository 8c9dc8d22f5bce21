"""What a plot shows, apart from how it is drawn."""

from __future__ import annotations

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lrsolve.linalg.arrays import Array

# A model or a strategy has one of these in all charts of a page. They show on white and on black.
COLOURS = ("#2a78c2", "#dd7011", "#2f9466", "#a05cc4", "#c94a57", "#8a7a2e", "#1fa3b3", "#d667ad", "#6b6fe0", "#74a81f")
OF_FULL = "#8b939c"  # the full model, and the values that only it has


def colour_of(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


@dataclass(frozen=True)
class Curve:
    label: str
    x: Any
    y: Any
    style: str = "line"  # or "dashed" or "dots"
    colour: str = ""  # by default that of its place in the chart


class Level(NamedTuple):
    """A horizontal line."""

    label: str
    y: float
    colour: str = COLOURS[0]


@dataclass(frozen=True)
class Chart:
    """Curves, with labelled horizontal `levels` and shaded `spans` of x."""

    title: str
    x_label: str
    y_label: str
    curves: Sequence[Curve] = ()
    levels: Sequence[Level] = ()
    spans: Sequence[tuple[float, float]] = ()
    log_x: bool = True
    log_y: bool = True
    subtitle: str = ""

    @property
    def colours(self) -> list[str]:
        return [curve.colour or colour_of(index) for index, curve in enumerate(self.curves)]

    def points(self, curve: Curve) -> tuple[Array, Array]:
        """The points of a curve that these axes can show."""
        x, y = np.asarray(curve.x, dtype=float), np.asarray(curve.y, dtype=float)
        shown = np.isfinite(x) & np.isfinite(y) & ((x > 0) | (not self.log_x)) & ((y > 0) | (not self.log_y))
        return x[shown], y[shown]

    @property
    def shown_levels(self) -> list[Level]:
        levels = (Level(*level) for level in self.levels)  # JSON has made lists of them
        return [level for level in levels if np.isfinite(level.y) and (level.y > 0 or not self.log_y)]

    def to_plain(self) -> dict[str, Any]:
        """Values for JSON. Points are packed, because writing them as decimals would take longer than a small job."""
        curves = [(curve.label, packed(self.points(curve)), curve.style, curve.colour) for curve in self.curves]
        return {**vars(self), "curves": curves}

    @classmethod
    def from_plain(cls, values: Mapping[str, Any]) -> Chart:
        curves = []
        for label, points, *look in values["curves"]:
            x, y = np.split(np.frombuffer(base64.b64decode(points), "<f8"), 2)
            curves.append(Curve(label, x, y, *look))
        fields: dict[str, Any] = {**values, "curves": curves}
        return cls(**fields)


def packed(values: Any, kind: str = "<f8") -> str:
    """The entries of an array, row by row, as Base64."""
    return base64.b64encode(np.asarray(values, kind).tobytes()).decode()
