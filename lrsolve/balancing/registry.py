"""The one registration of each method.

From an entry follow the method's public name in `lrsolve`, its name and options on the command line and in job files,
and its name in saved files. This file imports no NumPy, so that `lrsolve --help` stays quick.
"""

from __future__ import annotations

import enum
import importlib
from typing import Any, NamedTuple


def flag(key: str) -> str:
    """The command line's spelling of a key of job files."""
    return f"--{key.replace('_', '-')}"


class Takes(enum.Enum):
    """What an option takes. The first three set the method's field of the option's own name."""

    NOTHING = enum.auto()  # a switch
    POSITIVE = enum.auto()  # a number above 0
    NUMBER_OR_WORD = enum.auto()
    WINDOW = enum.auto()  # two times, for the fields `start` and `end`
    BANDS = enum.auto()  # pairs of frequencies, for the fields `low` and `high`
    STATES = enum.auto()  # the name of a file, whose matrix is the field `X0`
    SYSTEM = enum.auto()  # the name of a model; the key SOME_weight is for the field SOME


class Option(NamedTuple):
    """A flag `--some-key` of the commands, which is the key `some_key` of job files."""

    key: str
    takes: Takes
    metavar: str
    help: str
    required: bool = False

    @property
    def flag(self) -> str:
        return flag(self.key)

    @property
    def field(self) -> str:
        """The method's field, for an option that sets only one."""
        return "X0" if self.takes is Takes.STATES else self.key.removesuffix("_weight")

    @property
    def names_a_file(self) -> bool:
        return self.takes in (Takes.STATES, Takes.SYSTEM)


class Entry(NamedTuple):
    """A class in a module of `lrsolve.balancing`. Outside Python, its name is that of the class in lower case."""

    class_name: str
    module: str
    options: tuple[Option, ...] = ()
    implied_by: tuple[Option, ...] = ()  # without --method, each of these options chooses the method
    variant_of: str | None = None  # it takes the place of that method, once one of its own options is given
    optional: tuple[Option, ...] = ()  # those of its options that only other methods require

    def load(self) -> Any:
        return getattr(importlib.import_module(f"lrsolve.balancing.{self.module}"), self.class_name)


_CERTIFY = Option("certify", Takes.NOTHING, "", "prove the bound, with the solver's error in it.")
_TIME = Option("time", Takes.WINDOW, "START END", "a time window, in seconds or in discrete steps.", required=True)
_BAND = Option("band", Takes.BANDS, "LOW HIGH", "a band in rad/s; HIGH may be inf. May be repeated.", required=True)
_HZ = Option("hz", Takes.NOTHING, "", "the band is in Hz.")
_MODIFIED = Option("modified", Takes.NOTHING, "", "the variant that preserves stability.")
_INITIAL = Option("initial", Takes.STATES, "FILE", "a basis X0 of the initial states.  [default: X0 of the model]")
_SHIFT_OPTIONS = (
    Option("alpha", Takes.NUMBER_OR_WORD, "RATE", "a decay rate, or optimal, heuristic or abscissa."),
    Option("beta", Takes.POSITIVE, "WEIGHT", "the weight of inputs against X0."),
    Option("u_norm", Takes.POSITIVE, "NORM", "‖u‖, with --z0-norm instead of β."),
    Option("z0_norm", Takes.POSITIVE, "NORM", "‖z₀‖ in x(0) = X0·z₀."),
    Option("separate", Takes.NOTHING, "", "reduce inputs and X0 apart."),
)
_GAMMA = Option("gamma", Takes.POSITIVE, "LEVEL", "the level γ.", required=True)
_CENTRED = Option("centred", Takes.NOTHING, "", "correct the response in the middle of the band, not at rest.")
_ENFORCE = Option("enforce", Takes.NOTHING, "", "make the fit of samples passive.")
_MATCH_DC = Option("match_dc", Takes.NOTHING, "", "keep the static gain, by singular perturbation.")
_WEIGHTS = (
    Option("input_weight", Takes.SYSTEM, "FILE", "a small stable system before the inputs."),
    Option("output_weight", Takes.SYSTEM, "FILE", "a small stable system after the outputs."),
)

_ENTRIES = (
    Entry("BT", "standard", (_CERTIFY, _MATCH_DC)),
    Entry("TLBT", "limited.tlbt", (_TIME, _MODIFIED, _MATCH_DC), implied_by=(_TIME,)),
    Entry("FLBT", "limited.flbt", (_BAND, _HZ, _MODIFIED, _MATCH_DC), implied_by=(_BAND,)),
    Entry("ShiftBT", "initial.shiftbt", (_INITIAL, *_SHIFT_OPTIONS), implied_by=(_INITIAL,)),
    Entry("AugBT", "initial.augbt", (_INITIAL,)),
    Entry("TrlBT", "initial.trlbt", (_INITIAL,)),
    Entry("BTBT", "initial.btbt", (_INITIAL,)),
    Entry("PlainBT", "initial.plainbt", (_INITIAL,), variant_of="bt"),
    Entry("LQGBT", "riccati.lqgbt", (_MATCH_DC,)),
    Entry("HinfBT", "riccati.hinfbt", (_GAMMA, _MATCH_DC), implied_by=(_GAMMA,)),
    Entry("PRBT", "riccati.prbt", (_ENFORCE, _MATCH_DC)),
    Entry("BRBT", "riccati.brbt", (_ENFORCE, _MATCH_DC)),
    Entry("BST", "riccati.bst", (_MATCH_DC,)),
    Entry("SWBT", "riccati.swbt", (_MATCH_DC,)),
    Entry("WeightedBT", "weighted", (*_WEIGHTS, _MODIFIED, _MATCH_DC), implied_by=_WEIGHTS),
    Entry("IRKA", "irka"),
    Entry("HNA", "hna"),
    Entry("SecondOrderBT", "structures.second_order_bt"),
    Entry("Modal", "structures.modal", (_BAND, _HZ, _CENTRED), optional=(_BAND,)),
)


def _options_by_key() -> dict[str, Option]:
    options: dict[str, Option] = {}
    for entry in _ENTRIES:
        for option in entry.options:
            if options.setdefault(option.key, option) != option:
                raise RuntimeError(f"{entry.class_name} redefines {option.flag}; share that Option, or rename the key.")
    return options


METHODS = {entry.class_name.lower(): entry for entry in _ENTRIES}
OPTIONS = _options_by_key()
DEFAULT_METHOD = "bt"


def takers(key: str) -> list[str]:
    """The methods that have a use for an option, each variant under the name of the method that it stands in for."""
    having = {entry.variant_of or name for name, entry in METHODS.items() if OPTIONS[key] in entry.options}
    return [name for name in METHODS if name in having]
