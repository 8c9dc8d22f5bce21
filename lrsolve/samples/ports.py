"""The ports of a circuit: single-ended, or the differential and common modes of pairs."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from lrsolve.errors import InputError
from lrsolve.linalg.arrays import Array

WAVES = ("power", "pseudo", "traveling")  # definitions of S, which differ only for complex port impedances

_MODE = re.compile(r"S[0-9]{1,9}|[DC][0-9]{1,9},[0-9]{1,9}")
_FACTORS = {"S": 1.0, "D": 2.0, "C": 0.5}  # from the reference of a port to that of its mode


def as_modes(name: str, value: Any, ports: int) -> tuple[str, ...]:
    """Checked labels such as "D1,2", "C1,2" and "S3", from a list or from a text with spaces between them."""
    text = " ".join(map(str, value)) if isinstance(value, Iterable) and not isinstance(value, str) else str(value)
    modes = tuple(re.sub(r" ?, ?", ",", " ".join(text.upper().split())).split())
    if len(modes) == ports and all(map(_MODE.fullmatch, modes)):
        groups = {kind: sorted(sorted(_ports_of(mode)) for mode in modes if mode[0] == kind) for kind in _FACTORS}
        used = sorted(port for group in groups["S"] + groups["D"] for port in group)
        if groups["D"] == groups["C"] and used == list(range(ports)):
            return modes
    raise InputError(
        f"{name} must name each of the {ports} ports once, alone (S3) or in both modes of a pair (D1,2 and C1,2); "
        f"it is {text[:80]!r}."
    )


def modal_references(modes: tuple[str, ...], single_ended: Array) -> Array:
    """The reference resistance of each mode, from those of the ports."""
    if any(np.ptp(single_ended[_ports_of(mode)]) for mode in modes):
        raise InputError("The two ports of a mixed-mode pair must have the same reference resistance.")
    return np.array([_FACTORS[mode[0]] * single_ended[_ports_of(mode)[0]] for mode in modes])


def single_ended_references(modes: tuple[str, ...], modal: Array) -> Array:
    """The reverse of `modal_references`."""
    single_ended = np.zeros(len(modes))
    for mode, ohms in zip(modes, modal, strict=True):
        single_ended[_ports_of(mode)] = ohms / _FACTORS[mode[0]]
    if not np.allclose(modal_references(modes, single_ended), modal, atol=0):
        raise InputError(
            "In Touchstone, the differential reference of a pair is four times its common one, as 100 Ω and 25 Ω are. "
            "Write these samples to a .mat or .npz file."
        )
    return single_ended


def _ports_of(mode: str) -> list[int]:
    """Counted from 0."""
    return [int(port) - 1 for port in mode[1:].split(",")]
