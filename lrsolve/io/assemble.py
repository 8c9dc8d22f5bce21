"""From the variables of a file to a system, with a note for every assumption."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from lrsolve.errors import InputError, warn
from lrsolve.io.constraints import Constraint, count_constraints, split_ports, stored_constraints, take_constraint
from lrsolve.io.control_toolbox import settle_mechss, warn_of_delays
from lrsolve.io.matlab import Opaque
from lrsolve.io.naming import Names, is_matrix, is_scalar, shape_of
from lrsolve.io.results import stored_damping_ratio
from lrsolve.io.terms import check_chosen
from lrsolve.io.triangles import lone_triangle
from lrsolve.linalg.arrays import as_matrix, dense
from lrsolve.runtime.resources import require_memory
from lrsolve.systems.system import System

_VECTORS = 64  # of length n: less than any solver needs


def assemble(
    names: Names, dt: float | None, negate_a: bool, notes: list[str], outputs_chosen: bool
) -> tuple[System, Constraint | None]:
    """The model and the constraint that is still to be added to it.

    Without a stored B it has one input that acts nowhere, which the caller must replace.
    """
    check_chosen(names)
    _settle_mass(names, notes)
    second_order = _is_second_order(names, notes)
    _check_complete(names, ("M", "K") if second_order else ("A",))
    if second_order:
        _pass_over_first_order(names, notes)
        settle_mechss(names, notes)
        _settle_square_c(names, notes)
    else:
        _pass_over_second_order(names, notes)
    main = names.take("K" if second_order else "A", notes)
    n = _rows(main)
    G = take_constraint(names, n, second_order, notes)
    states = n if G is None else (2 * n if second_order else n) + G.shape[0]
    B = _oriented("B", names.take("B", notes), (n, states), notes)
    C = _oriented("C", names.take("C", notes), (n, states), notes)
    Cv = _oriented("Cv", names.take("Cv", notes), (n,), notes) if second_order else None
    _check_size(names, main, [B, C, Cv])
    if B is None:
        B = np.zeros((n, 1))
    if C is None and Cv is None:
        C = B.T
        if not outputs_chosen:
            notes.append("no C, so C = Bᵀ" + _candidates(names, "C", [(p, n) for p in range(1, min(n, 100))]))
    constraint = None
    if G is not None:
        constraint, B, C = split_ports(G, B, C, n, states)
    dt = _sampling_time(names, dt, notes)
    warn_of_delays(names, "K" if second_order else "A")
    if second_order:
        if negate_a or dt is not None:
            raise InputError(
                f"{names.source} is a second-order model, which is continuous in time and has no A; "
                "leave out --negate-a and --dt (--var dt= ignores a stored one)."
            )
        return _second_order(names, main, B, C, Cv, notes), constraint
    return _first_order(names, main, B, C, dt, negate_a, notes), constraint


def _rows(matrix: Any) -> int:
    return (*shape_of(matrix), 1)[0]


def _first_order(names: Names, A: Any, B: Any, C: Any, dt: float | None, negate_a: bool, notes: list[str]) -> System:
    n = _rows(A)
    E, D = names.take("E", notes), names.take("D", notes)
    if E is None:
        notes.append("no E, so E = I" + _candidates(names, "E", [(n, n)] if n > 1 else []))
    elif n > 1 and is_scalar(E):
        raise InputError(f"E in {names.source} is a single number, not a {n}×{n} matrix; --var E= ignores it.")
    if D is None:
        notes.append("no D, so D = 0")
    if negate_a:
        A = -as_matrix("A", A)
        notes.append("A is negated, as asked")
    system = System(A, B, C, _feedthrough(names, D, B, C, notes), E, dt)
    # Unlike the matrices of a structure, these may well be triangular.
    if not names.saved and sp.issparse(system.A) and lone_triangle(system.A):
        notes.append("A holds only one triangle, and is not taken as half of a symmetric matrix")
    if not names.saved and sp.issparse(system.E) and lone_triangle(system.E):
        notes.append("E holds only one triangle, and is not taken as half of a symmetric matrix")
    return system


def _settle_mass(names: Names, notes: list[str]) -> None:
    """Beside A and a constraint, an M of the size of A is the mass matrix, unless there is an E or a K of that size."""
    A, M = names.peek("A"), names.peek("M")
    if not is_matrix(A) or shape_of(M) != shape_of(A) or names.given.get("K") or "E" in names.given:
        return
    if any(shape_of(names.peek(role)) == shape_of(A) for role in "EK"):
        return
    if names.given.get("G") or stored_constraints(names, _rows(A), second_order=False):
        names.given["E"] = str(names.find("M"))
        names.given["M"] = ""
        notes.append(f"{names.given['E']} is the mass matrix E")


def _pass_over_second_order(names: Names, notes: list[str]) -> None:
    """Leave out the M, D, K and G from which the first-order model was made."""
    n = _rows(names.peek("A"))
    K = names.peek("K")
    size = _rows(K)
    if not is_matrix(K) or not shape_of(names.peek("M")) == shape_of(K) == (size, size) or n < 2 * size:
        return
    parts = [str(names.find(role)) for role in "MK"]
    if "D" not in names.given and shape_of(names.peek("D")) == shape_of(K) and size not in shape_of(names.peek("B")):
        parts.insert(1, str(names.find("D")))
        names.given["D"] = ""
    # Only an A with a row for each multiplier can have the constraint in it.
    parts += [key for key in names.candidates("G") if 0 < count_constraints(names.variables[key], size) == n - 2 * size]
    left_out = [key for key in stored_constraints(names, size, second_order=True) if key not in parts]
    if left_out and "G" not in names.given:
        warn(
            f"{left_out[0]} in {names.source} fits M and K as a constraint, which the first-order form that is taken "
            f"lacks. --var K={names.find('K')} takes the constrained model, and --var G= ignores it."
        )
    names.used.update(parts)
    notes.append(
        f"the file holds the model twice, so its whole first-order form with {n} states is taken, and not "
        f"{', '.join(parts)} (--var K={names.find('K')} takes those)"
    )


def _pass_over_first_order(names: Names, notes: list[str]) -> None:
    """Leave out the E of a first-order form that is stored beside the chosen M and K."""
    shape = shape_of(names.peek("E"))
    if "E" in names.given or _rows(names.peek("E")) < 2 * _rows(names.peek("K")):
        return
    if shape in _shapes(names, "A"):
        notes.append(f"{names.find('E')} belongs to the first-order form, and is not used")
        names.given["E"] = ""


def _is_second_order(names: Names, notes: list[str]) -> bool:
    A, M, K = (names.peek(role) for role in "AMK")
    if names.given.get("K"):
        return True
    if names.given.get("A") and names.given["A"] not in names.combined:
        return False
    if A is None:
        return any(value is not None and not is_scalar(value) for value in (M, K)) or not (M is None or K is None)
    if M is None or is_scalar(M) or len(set(shape_of(M))) != 1:
        return False
    if shape_of(M) != shape_of(A):
        return K is not None and shape_of(K) == shape_of(M) and is_scalar(A)
    if names.find("M") in names.combined.get(names.given.get("E", ""), ()):
        return False
    raise InputError(
        f"{names.source} is ambiguous: it has both A and M. Say which role M has: --var E=M if it is the mass matrix "
        f"of M x′ = A x + B u; --var K={names.find('K') or 'A'} for a second-order model; --var M= to ignore it."
    )


def _check_complete(names: Names, needed: tuple[str, ...]) -> None:
    """Name everything at once that keeps the variables from being a model."""
    missing = [role for role in needed if names.peek(role) is None]
    faults = [
        f"its {role} is complex, and only real models are supported" for role in (*needed, "B") if _complex(names, role)
    ]
    if "A" in missing:
        faults.append("it has no A, nor the M and K of a second-order model")
    faults += [f"it has no {role}" for role in missing if role != "A"]
    if not faults:
        return
    if names.peek("B") is None:
        faults.append("it has no B (--inputs can stand for one)")
    remedy = "Pass the real form [[Re, −Im], [Im, Re]]."
    if missing:
        remedy = f"Add what is missing, or map another name with --var {missing[0]}=NAME."
    if "A" in missing and is_matrix(names.peek("C")) and shape_of(names.peek("C")) in _shapes(names, "G"):
        remedy += " For a circuit C x′ + G x = B u, give --var A=-G --var E=C."
    if missing == ["M"]:
        remedy += " For heat, C x′ + K x = B u, give --var A=-K --var E=C."
    if any(isinstance(value, Opaque) and "object" in value.kind for value in names.variables.values()) and missing:
        remedy += " Objects cannot be read: save their matrices (in MATLAB, from dssdata)."
    raise InputError(f"{names.source} is not a usable model: {'; '.join(faults)}. {names.listing()} {remedy}")


def _shapes(names: Names, role: str) -> list[tuple[int, ...]]:
    return [shape_of(names.variables[key]) for key in names.named(role)]


def _complex(names: Names, role: str) -> bool:
    value = names.peek(role)
    return np.iscomplexobj(value) and bool(np.any((value.data if sp.issparse(value) else value).imag))


def _check_size(names: Names, main: Any, blocks: list[Any]) -> None:
    """Refuse a model that cannot fit before anything of its declared size is allocated."""
    n = max(size for matrix in (main, *map(names.peek, "DEM")) for size in (*shape_of(matrix), 1))
    stored_dense = blocks if sp.issparse(main) else [main, *blocks]
    entries = _VECTORS * n + 2 * sum(math.prod(shape_of(matrix)) for matrix in stored_dense)
    B, *outputs = blocks
    inputs = 1 if B is None else shape_of(B)[-1]
    entries += 2 * inputs * max((_rows(C) for C in outputs if C is not None), default=inputs)  # of D
    require_memory(8 * entries, f"the model in {names.source}, declared with {n} states,")


def _oriented(role: str, block: Any, sizes: tuple[int, ...], notes: list[str]) -> Any:
    """B with one of these numbers of rows, or C of columns, if it is stored the other way round."""
    axis = int(role.startswith("C"))
    shape = shape_of(block)
    if block is not None and len(shape) < 2:
        return np.reshape(block, (-1, 1) if axis == (1 in sizes) else (1, -1))
    if len(shape) == 2 and shape[axis] not in sizes and shape[1 - axis] in sizes:
        notes.append(f"{role} is stored as {shape[0]}×{shape[1]}, so it is transposed")
        return block.T
    return block


def _feedthrough(names: Names, D: Any, B: Any, C: Any, notes: list[str]) -> Any:
    if D is not None and names.peek("B") is None:
        notes.append("a feedthrough without its B is not used")
        return None
    p, m = shape_of(C)[0], shape_of(B)[1]
    if D is None or shape_of(D) == (p, m):
        return D
    if shape_of(D) == (m, p) and min(p, m) == 1:
        notes.append(f"D is stored as {m}×{p}, so it is transposed")
        return D.T
    if is_scalar(D) and p * m > 1:
        value = dense(as_matrix("D", D)).item()
        if value:
            raise InputError(
                f"D is the single number {value:g}, which for {p} outputs and {m} inputs may mean every entry or only "
                f"the diagonal. Store the {p}×{m} matrix, or ignore it with --var D=."
            )
        notes.append(f"D is a single 0, so it is the {p}×{m} zero matrix")
    return D


def _sampling_time(names: Names, given: float | None, notes: list[str]) -> float | None:
    if given is not None:
        return given
    stored, key = names.take("dt", notes, called="dt"), names.find("dt")
    if stored is not None and not is_scalar(stored):
        raise InputError(f"{key} in {names.source} is not one sampling time; give --dt, or ignore it with --var dt=.")
    value = 0.0 if stored is None else dense(as_matrix(str(key), stored)).item()
    if value == -1:
        notes.append(f"discrete time with an unspecified sampling time ({key} = -1), so dt = 1")
        return 1.0
    if value:
        notes.append(f"discrete time, because {key} = {value:g} is stored (--var dt= ignores it)")
    elif stored is None:
        elsewhere = [] if "dt" in names.given else [key for key in names.named("dt") if is_scalar(names.variables[key])]
        notes.append("no sampling time, so continuous time" + _offer(names, "dt", elsewhere))
    return value or None


def _candidates(names: Names, role: str, shapes: list[tuple[int, int]]) -> str:
    spoken_for = [*map(names.find, ("D", "X0")), *names.terms().get("A", ())]
    unused = [key for key in names.unused(*shapes) if key not in spoken_for]
    return _offer(names, role, unused)


def _offer(names: Names, role: str, unused: list[str]) -> str:
    """In a file that lrsolve wrote, no further variable is a candidate for the model."""
    if names.saved or not unused:
        return ""
    return f" (not used: {', '.join(unused[:4])}; --var {role}=NAME takes one)"


def _settle_square_c(names: Names, notes: list[str]) -> None:
    """A C of the size of K is the damping if nothing else is, and there is no B to go with an output matrix."""
    shape = shape_of(names.peek("K"))
    is_undamped = "E" not in names.given and all(shape_of(names.peek(role)) != shape for role in "DE")
    if is_undamped and "C" not in names.given and names.peek("B") is None and shape_of(names.peek("C")) == shape:
        names.given["E"] = str(names.find("C"))
        notes.append(f"{names.given['E']} has the size of K and there is no B, so it is not the output matrix")


def _check_sizes_agree(names: Names, roles: list[str]) -> None:
    shapes = {names.find(role): shape_of(names.peek(role)) for role in roles}
    if len({math.prod(shape) for shape in shapes.values()}) > 1:
        sizes = ", ".join(f"{key} is {'×'.join(map(str, shape)) or 'a number'}" for key, shape in shapes.items())
        raise InputError(
            f"The matrices of {names.source} have different sizes: {sizes}. Check that they belong to the same model, "
            "and that no file is truncated."
        )


def _check_triangles(names: Names, matrices: dict[str, Any], notes: list[str]) -> None:
    """Programs export triangles as sparse matrices, and without a B. A dense one in a whole model may well be meant."""
    for role, matrix in matrices.items():
        side = lone_triangle(matrix)
        if side and names.peek("B") is not None and not sp.issparse(names.peek(role)):
            notes.append(f"{names.find(role)} holds only one triangle, and is not taken as half of a symmetric matrix")
        elif side:
            raise InputError(
                f"{names.find(role)} in {names.source} holds only its {side} triangle; the other triangle is missing. "
                'Store the whole matrix, or declare it symmetric ("symmetric" in Matrix Market, RSA in '
                "Harwell-Boeing). If it is meant to be triangular, build an lr.SecondOrderSystem and lr.save that."
            )


def _second_order(names: Names, K: Any, B: Any, C: Any, Cv: Any, notes: list[str]) -> System:
    from lrsolve.systems.second_order import SecondOrderSystem

    present = [role for role in "DE" if names.peek(role) is not None]
    square = [role for role in present if math.prod(shape_of(names.peek(role))) == math.prod(shape_of(K))]
    if len(square) == 2 and not is_scalar(K) and not names.saved:
        raise InputError(
            f"{names.source} is ambiguous: both D and E could be the damping. Ignore one with --var D= or --var E=."
        )
    if not square and "C" not in names.given and not is_scalar(K) and shape_of(names.peek("C")) == shape_of(K):
        raise InputError(
            f"{names.source} is ambiguous: it has no damping, and its C has the size of K. "
            "Say --var E=C if C is the damping, or --var C=C if it is the output matrix."
        )
    role = "E" if "E" in present else "D" if square else None
    damping = names.take(role, notes, called="damping") if role else None
    described = f"{names.find(role)} is the damping" if role else "the file has no damping (--var E=NAME takes one)"
    notes.append(f"second-order model M x″ + D x′ + K x = B u, in which {described}")
    if not role and not names.saved and names.peek("B") is not None:
        notes.append("M is a mass; if it is a heat capacity, as in M x′ + K x = B u, give --var A=-K --var E=M")
    _check_sizes_agree(names, ["K", "M", role] if role else ["K", "M"])
    feedthrough = names.take("D", notes) if role != "D" else None
    if role is None and _is_damping_of_another_size(feedthrough, B):
        _check_sizes_agree(names, ["K", "M", "D"])
    if feedthrough is not None:
        notes.append("the variable D has the size of a feedthrough, and is taken as one")
    feedthrough = _feedthrough(names, feedthrough, B, Cv if C is None else C, notes)
    ratio = stored_damping_ratio(names.variables) if names.saved else 0.0
    if ratio:
        notes.append(f"every mode has the stored damping ratio {ratio:g}")
    system = SecondOrderSystem(names.take("M", notes), damping, K, B, C, Cv, feedthrough, damping_ratio=ratio)
    if not names.saved:
        _check_triangles(names, {"K": system.K, "M": system.M, role or "E": system.damping}, notes)
        _note_signs(names, system.M, {"K": system.K, role or "E": system.damping}, notes)
    return system


def _note_signs(names: Names, M: Any, matrices: dict[str, Any], notes: list[str]) -> None:
    """Some collections store the K and D of M x″ = D x′ + K x + B u."""
    for role, matrix in matrices.items():
        if _is_negative(matrix) and not _is_negative(M):
            key = str(names.find(role))
            opposite = f'"-({key})"' if key in names.combined else f"-{key}"
            notes.append(
                f"{key} has a negative diagonal, and is taken as it is; if it is stored with the opposite sign, give "
                f"--var {role}={opposite}"
            )


def _is_negative(matrix: Any) -> bool:
    diagonal = matrix.diagonal()
    return bool(diagonal.any() and (diagonal <= 0).all())


def _is_damping_of_another_size(D: Any, B: Any) -> bool:
    """Whether D is square, and fits the inputs no better than it fits K."""
    shape = shape_of(D)
    return len(set(shape)) == 1 and not is_scalar(D) and shape[0] != shape_of(B)[1]
