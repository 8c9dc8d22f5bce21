"""Low-rank solvers for large sparse matrix equations, and balanced truncation on top of them.

The names in `__all__` are the public interface; the modules behind them are private.
"""

import importlib
import pkgutil
from typing import TYPE_CHECKING, Any

from lrsolve import runtime as _runtime  # noqa: F401  (it guards forks, also during the first lazy import)
from lrsolve.balancing.registry import METHODS as _METHODS

if TYPE_CHECKING:
    from lrsolve import gallery as gallery, report as report
    from lrsolve.balancing.hna import HNA as HNA
    from lrsolve.balancing.initial.augbt import AugBT as AugBT
    from lrsolve.balancing.initial.btbt import BTBT as BTBT
    from lrsolve.balancing.initial.plainbt import PlainBT as PlainBT
    from lrsolve.balancing.initial.result import InitialReduction as InitialReduction
    from lrsolve.balancing.initial.shiftbt import ShiftBT as ShiftBT
    from lrsolve.balancing.initial.trlbt import TrlBT as TrlBT
    from lrsolve.balancing.irka import IRKA as IRKA
    from lrsolve.balancing.limited.flbt import FLBT as FLBT
    from lrsolve.balancing.limited.horizon_bounds import HorizonBounds as HorizonBounds
    from lrsolve.balancing.limited.tlbt import TLBT as TLBT
    from lrsolve.balancing.method import Method as Method
    from lrsolve.balancing.reduce import reduce as reduce
    from lrsolve.balancing.reduction import Reduction as Reduction
    from lrsolve.balancing.riccati.brbt import BRBT as BRBT
    from lrsolve.balancing.riccati.bst import BST as BST
    from lrsolve.balancing.riccati.hinfbt import HinfBT as HinfBT
    from lrsolve.balancing.riccati.lqgbt import LQGBT as LQGBT
    from lrsolve.balancing.riccati.prbt import PRBT as PRBT
    from lrsolve.balancing.riccati.swbt import SWBT as SWBT
    from lrsolve.balancing.standard import BT as BT
    from lrsolve.balancing.structures.modal import Modal as Modal
    from lrsolve.balancing.structures.second_order_bt import SecondOrderBT as SecondOrderBT
    from lrsolve.balancing.weighted import WeightedBT as WeightedBT
    from lrsolve.equations.funm import KrylovBasis as KrylovBasis, funm_multiply as funm_multiply
    from lrsolve.equations.lyapunov import lyapunov as lyapunov, stein as stein
    from lrsolve.equations.riccati import riccati as riccati
    from lrsolve.equations.solution import Solution as Solution, SolverInfo as SolverInfo
    from lrsolve.equations.sylvester import sylvester as sylvester
    from lrsolve.errors import (
        ConvergenceError as ConvergenceError,
        InputError as InputError,
        LrsolveError as LrsolveError,
        LrsolveWarning as LrsolveWarning,
        MemoryLimitError as MemoryLimitError,
        UnstableError as UnstableError,
    )
    from lrsolve.evaluation.norms import (
        Norm as Norm,
        h2_norm as h2_norm,
        hankel_norm as hankel_norm,
        hinf_norm as hinf_norm,
    )
    from lrsolve.evaluation.simulation import simulate as simulate
    from lrsolve.evaluation.values import hankel_values as hankel_values
    from lrsolve.io.convert import convert as convert
    from lrsolve.io.files import load as load, load_reduction as load_reduction, save as save
    from lrsolve.runtime.resources import limits as limits
    from lrsolve.samples.frequency_data import FrequencyData as FrequencyData
    from lrsolve.systems.second_order import SecondOrderSystem as SecondOrderSystem
    from lrsolve.systems.system import System as System

__version__ = "0.1.0"

# In a checkout this folder shadows the installed package, which alone holds the compiled extension.
__path__ = pkgutil.extend_path(__path__, __name__)

# Names load on first use, so that `lrsolve --help` does not wait for NumPy.
_MODULES = {
    "errors": "ConvergenceError InputError LrsolveError LrsolveWarning MemoryLimitError UnstableError",
    "runtime.resources": "limits",
    "equations.solution": "Solution SolverInfo",
    "equations.lyapunov": "lyapunov stein",
    "equations.funm": "KrylovBasis funm_multiply",
    "equations.sylvester": "sylvester",
    "equations.riccati": "riccati",
    "systems.system": "System",
    "systems.second_order": "SecondOrderSystem",
    "samples.frequency_data": "FrequencyData",
    "evaluation.simulation": "simulate",
    "evaluation.norms": "Norm h2_norm hankel_norm hinf_norm",
    "evaluation.values": "hankel_values",
    "balancing.method": "Method",
    "balancing.reduction": "Reduction",
    "balancing.initial.result": "InitialReduction",
    "balancing.limited.horizon_bounds": "HorizonBounds",
    "balancing.reduce": "reduce",
    "io.convert": "convert",
    "io.files": "load load_reduction save",
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names.split()}
_HOMES |= {entry.class_name: f"balancing.{entry.module}" for entry in _METHODS.values()}
_PACKAGES = ("gallery", "report")


def __getattr__(name: str) -> Any:
    if name in _PACKAGES:
        return importlib.import_module(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)


__all__ = [*_HOMES, *_PACKAGES]
