"""How far long work has come, and an estimate of the time left."""

from __future__ import annotations

from dataclasses import dataclass

_WIDTH = 12  # characters of the bar
_LEAST_SECONDS = 1.0  # of work, before its pace says anything
_LONGEST_IN_SECONDS = 100


@dataclass
class Meter:
    """The `share` of some work that is done. Times are in seconds on any one clock."""

    start: float
    first_share: float  # what was done by then, or took no time
    share: float = 0.0
    updated: float = 0.0

    def advance(self, share: float, now: float) -> None:
        """An iteration's error may rise for a while, but the bar does not go back."""
        if share > self.share:
            self.share = min(share, 1.0)
            self.updated = now

    def text(self, now: float) -> str:
        filled = int(_WIDTH * self.share)
        bar = f"[{'#' * filled}{'-' * (_WIDTH - filled)}]"
        gained = self.share - self.first_share
        if gained <= 0 or now - self.start < _LEAST_SECONDS:
            return bar
        left = (self.updated - self.start) / gained * (1 - self.share) - (now - self.updated)
        if left <= 0:  # the estimate has proved wrong
            return bar
        return f"{bar} an estimated {_duration(left)} left"


def _duration(seconds: float) -> str:
    return f"{max(seconds, 1):.0f} s" if seconds < _LONGEST_IN_SECONDS else f"{seconds / 60:.0f} min"
