"""Loading and saving models and reductions."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from lrsolve.errors import InputError
from lrsolve.io import results
from lrsolve.io.assemble import assemble
from lrsolve.io.atomic import PathLike, as_path, atomic_write, check_writable
from lrsolve.io.channels import as_channels, rows_of, with_channels
from lrsolve.io.combination import mentioned
from lrsolve.io.constraints import Constraint, with_constraint
from lrsolve.io.containers import is_container, read_container
from lrsolve.io.damping import as_coefficients, with_damping
from lrsolve.io.dofs import Dofs
from lrsolve.io.locate import Location, locate
from lrsolve.io.matlab import write_matlab
from lrsolve.io.naming import Names, check_mapping, shape_of
from lrsolve.io.npz import write_npz
from lrsolve.io.octave import is_octave
from lrsolve.io.streams import plain_name, read_bytes
from lrsolve.io.terms import describe_terms, note_unused_terms
from lrsolve.io.variables import read_contents, read_states
from lrsolve.io.workbook import is_workbook
from lrsolve.linalg.arrays import Array, as_block, as_matrix, as_positive, dense
from lrsolve.systems.adoption import adopted
from lrsolve.systems.system import System, with_names

if TYPE_CHECKING:
    from lrsolve.balancing.reduction import Reduction

_SAMPLES = re.compile(r"\.([syz]\d+p|ts|csv|tsv|txt|dat)$", re.IGNORECASE)


@dataclass(frozen=True)
class Loaded:
    """A model with what its files say beside it."""

    system: Any  # a System or FrequencyData
    name: str
    notes: tuple[str, ...] = ()
    X0: Any = None
    files: tuple[Path, ...] = field(default=(), repr=False)
    example_input: str | None = None  # the one that stands in where none is stored or given
    multipliers: int = 0  # of a stored constraint; they are the last states
    terms: Mapping[str, list[str]] = field(default_factory=dict)  # the variables such as A1, by their role

    @property
    def inputs(self) -> tuple[str, ...]:
        return self.system.input_names if isinstance(self.system, System) else ()

    @property
    def outputs(self) -> tuple[str, ...]:
        return self.system.output_names if isinstance(self.system, System) else ()


def load(
    path: PathLike,
    dt: float | None = None,
    *,
    variables: Mapping[str, str | None] | None = None,
    negate_a: bool = False,
    unit: str | None = None,
    columns: str | None = None,
    shape: tuple[int, int] | None = None,
    inputs: str | Sequence[str | int] | None = None,
    outputs: str | Sequence[str | int] | None = None,
    rayleigh: str | Sequence[float] | None = None,
    damping_ratio: float | None = None,
) -> Any:
    """Read a `System`, or `FrequencyData` from a file of samples.

    Parameters
    ----------
    path : str or path
        A .mat, .npz, .xlsx, Touchstone or CSV file, or the stem, folder or archive of a set of matrices, such as an
        export of ANSYS, Abaqus or CalculiX.
    dt : float, optional
        The sampling time, which makes the system discrete.
    variables : mapping, optional
        The names of the variables that hold the matrices, as in {"A": "Ared"}, or linear combinations of them, as in
        {"A": "A4 - 10*A1"}. None as a name leaves a matrix out. "G" is a constraint G x = 0.
    negate_a : bool, default False
        Whether the file holds −A.
    unit : {"hz", "khz", "mhz", "ghz", "rad/s"}, optional
        For samples: the unit of their frequencies.
    columns : {"ri", "ma", "db", "ma-rad", "db-rad"}, optional
        For a table of samples: whether a pair of columns holds the real and imaginary part, the magnitude and angle,
        or decibels and the angle. Angles are in degrees, or with "-rad" in radians.
    shape : (int, int), optional
        For a table of samples: the numbers of outputs and inputs.
    inputs, outputs : str or sequence, optional
        Unit forces and displacements in place of a stored B and C, as a list or separated by commas. Each is NODE:DOF,
        such as "51:UY" or "12:3", or a row number counted from 1. An output that ends in ":v" is a velocity. With no
        stored C, the outputs are by default the displacements at the inputs.
    rayleigh : (float, float), optional
        For a second-order model: the α and β of a damping αM + βK, which is added to the stored one.
    damping_ratio : float, optional
        For a second-order model: a share of the critical damping, which is added to that of every mode.

    Returns
    -------
    System or FrequencyData
        A system lists what was assumed in its `notes`. Mass and stiffness matrices give a `SecondOrderSystem`, and a
        saved reduction gives its model. With a constraint, it is a plain `System` whose last states are multipliers.

    Raises
    ------
    InputError
        If the file is missing or malformed, holds no model, or an option does not apply to what it holds; or if a
        node or a DOF is unknown or constrained.

    Examples
    --------
    >>> import numpy as np
    >>> np.savez("decay.npz", a=[[-1.0]], b=[[2.0]])
    >>> load("decay.npz").notes[2]
    'no C, so C = Bᵀ'
    """
    table: dict[str, Any] = {"unit": unit, "columns": columns, "shape": shape}
    added: dict[str, Any] = {"inputs": inputs, "outputs": outputs, "rayleigh": rayleigh, "damping_ratio": damping_ratio}
    return read_model(path, dt, variables=variables, negate_a=negate_a, **table, **added).system


def read_model(
    path: PathLike | Location,
    dt: float | None = None,
    *,
    variables: Mapping[str, str | None] | None = None,
    negate_a: bool = False,
    inputs: Any = None,
    outputs: Any = None,
    rayleigh: Any = None,
    damping_ratio: Any = None,
    allow_example: bool = False,
    **table: Any,
) -> Loaded:
    """Like `load`, with all that the files hold beside the model. With `allow_example`, it may lack inputs."""
    dt = None if dt is None else as_positive("dt (None for continuous time)", dt)
    mapping = check_mapping({} if variables is None else variables)
    inputs = as_channels("inputs", inputs)
    outputs = as_channels("outputs", outputs)
    rayleigh = None if rayleigh is None else as_coefficients("rayleigh", rayleigh)
    location = path if isinstance(path, Location) else locate(path, mentioned(mapping.values()))
    name, files = str(location), tuple(location.files)
    notes: list[str] = []
    table = {key: value for key, value in table.items() if value is not None}
    names = None
    if location.members or not _is_table_of_samples(location):
        contents = read_contents(location, mapping, notes)
        results.check_version(contents.variables, name)
        if contents.variables or not is_workbook(location.name):
            names = Names(contents.variables, contents.roles | mapping, name)
    if names is None or _holds_samples(names):
        added = {"inputs": inputs, "outputs": outputs, "rayleigh": rayleigh, "damping_ratio": damping_ratio}
        _refuse_options(name, "samples of a frequency response", dt=dt, negate_a=negate_a, var=mapping, **added)
        return Loaded(_read_samples(location, names, table, notes), name, tuple(notes), files=files)
    _refuse_options(name, "matrices", **table)
    system, constraint = assemble(names, dt, negate_a, notes, bool(outputs))
    note_unused_terms(names, notes)
    system = _with_stored_names(system, names, notes)
    dofs = _checked_dofs(system, contents.dofs, name, notes)
    example = None
    if not inputs and names.peek("B") is None:
        example = _example_input(names, dofs, allow_example, notes)
        inputs = (example,)
    if not outputs and not _has_stored_outputs(names):
        outputs = inputs
    system = with_channels(system, inputs, outputs, dofs, notes)
    system = with_damping(system, rayleigh, damping_ratio, name, notes)
    if constraint is not None:
        system = _constrained(system, constraint, inputs, outputs, name)
    system.notes = tuple(notes)
    multipliers = 0 if constraint is None else constraint.count
    X0 = _initial_states(names.peek("X0"), system.n, multipliers)
    return Loaded(system, name, system.notes, X0, files, example, multipliers, names.terms())


def _constrained(system: System, constraint: Constraint, inputs: Any, outputs: Any, name: str) -> System:
    """The system with its constraint, in which chosen inputs and outputs replace the stored ones."""
    if getattr(system, "damping_ratio", 0):
        raise InputError(
            f"{name} has a constraint, and a damping ratio would refer to the modes without it. Use --rayleigh."
        )
    if inputs:
        constraint = replace(constraint, B=None)
    if outputs:
        constraint = replace(constraint, C=None)
    return with_constraint(system, constraint)


def _initial_states(X0: Any, n: int, multipliers: int) -> Any:
    """With a state in each column, and with zeros for the multipliers if it lacks them. Others check its size."""
    if shape_of(X0) in ((1, n), (1, n - multipliers)):
        X0 = X0.T
    if multipliers and shape_of(X0)[:1] == (n - multipliers,):
        return np.pad(dense(as_matrix("X0", X0)), ((0, multipliers), (0, 0)))
    return X0


def _checked_dofs(system: System, stored: Dofs | None, name: str, notes: list[str]) -> Dofs:
    rows = rows_of(system)
    if stored is None:
        return rows
    if stored.size != rows.size:
        raise InputError(
            f"The files of {name} have different sizes: the matrices have {rows.size} rows, but the list of nodes has "
            f"{stored.size}. Check that they belong to the same model, and that none is truncated."
        )
    notes.append(f"the files hold {stored.describe()}")
    return stored


def _example_input(names: Names, dofs: Dofs, allowed: bool, notes: list[str]) -> str:
    """One that stands in for the missing inputs, if that is `allowed`; otherwise the error that asks for them."""
    example = dofs.example()
    if not allowed:
        form = "row numbers" if dofs.nodes is None else "NODE:DOF"
        held = f"It holds {describe_terms(names, ['B'])}." if "B" in names.terms() else names.listing()
        raise InputError(
            f"{names.source} needs inputs: it has no B. {held} Say where the inputs act, by {form} "
            f"separated by commas, such as --inputs {example} (in Python, inputs={example!r}); the model has "
            f"{dofs.describe()}. Or take B from another variable with --var B=NAME."
        )
    notes.append(f"no B and no --inputs, so the input {example} is only an example; choose your own")
    return example


def _has_stored_outputs(names: Names) -> bool:
    return any(names.find(role) in names.used and names.peek(role) is not None for role in ("C", "Cv"))


def is_samples_name(name: str) -> bool:
    return _SAMPLES.search(name) is not None


def _is_table_of_samples(location: Location) -> bool:
    """Octave writes its variables as text under any name, such as model.txt."""
    return is_samples_name(plain_name(location.name)) and not is_octave(location.read()[location.name])


def _holds_samples(names: Names) -> bool:
    if names.find("A") or names.find("K"):
        return False
    from lrsolve.io.samples import holds_samples

    return holds_samples(names.variables)


def _read_samples(location: Location, names: Names | None, table: dict[str, Any], notes: list[str]) -> Any:
    import tempfile

    from lrsolve.io import samples

    if names is not None:
        _refuse_options(names.source, "arrays", columns=table.get("columns"), shape=table.get("shape"))
        return samples.samples_from_variables(names.variables, unit=table.get("unit"), notes=notes)
    if not location.archived and plain_name(location.name) == location.name:
        return samples.read_samples(location.root / location.name, **table, notes=notes)
    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(scratch, Path(plain_name(location.name)).name)
        copy.write_bytes(location.read()[location.name])
        return samples.read_samples(copy, **table, notes=notes)


def _refuse_options(name: str, content: str, **options: Any) -> None:
    if given := [f"--{key.replace('_', '-')}" for key, value in options.items() if value]:
        raise InputError(f"{name} holds {content}, to which {' and '.join(given)} does not apply; leave it out.")


def _with_stored_names(system: System, names: Names, notes: list[str]) -> System:
    inputs = _labels(names, "B", "input_names", system.m, notes)
    outputs = _labels(names, "C", "output_names", system.p, notes)
    return with_names(system, inputs, outputs)


def _labels(names: Names, role: str, saved_as: str, count: int, notes: list[str]) -> tuple[str, ...]:
    key = saved_as if saved_as in names.variables else f"{names.find(role)}.names"
    labels = results.stored_names(names.variables, key)
    if labels and len(labels) != count:
        notes.append(f"{key} has {len(labels)} names instead of {count}, and is ignored")
        return ()
    return labels


def read_initial(path: PathLike, model: Loaded) -> Array:
    """Initial states for a model: the only matrix of a file, or its variable X0."""
    data, name, system = read_bytes(path), str(path), model.system
    if not isinstance(system, System):
        raise InputError("Initial states belong to a model with matrices; samples of a response have no states.")
    X0 = Names(read_container(data, name), {}, name).peek("X0") if is_container(name) else None
    X0 = read_states(data, name, system.n) if X0 is None else X0
    return as_block("X0", _initial_states(X0, system.n, model.multipliers), system.n)


def load_reduction(path: PathLike) -> Reduction:
    """Read a saved `Reduction` whole: its model, values, method, bounds and details.

    Parameters
    ----------
    path : str or path
        A .mat or .npz file that `save` or the command line wrote.

    Returns
    -------
    Reduction
        It holds only its own order, so it cannot be truncated to another.

    Raises
    ------
    InputError
        If the file is missing or malformed, is not a saved reduction, or has the format of a later version.

    Examples
    --------
    >>> import lrsolve as lr
    >>> save("rom.npz", lr.reduce(lr.gallery.fom(100), order=10))
    >>> result = load_reduction("rom.npz")
    >>> result.order, result.method.name
    (10, 'bt')
    """
    return results.restore_reduction(read_container(read_bytes(path), str(path)), str(path))


def save(path: PathLike, value: Any) -> None:
    """Write a reduction, a system or samples to a file, which is replaced only once the new one is whole.

    Parameters
    ----------
    path : str or path
        Its ending chooses the format: .mat or .npz, and for samples also Touchstone or CSV.
    value : Reduction, System, FrequencyData, or a linear model of python-control, SciPy or pyMOR
        What to write. The model of another library is written as the system that `convert` makes of it.

    Raises
    ------
    InputError
        If `value` is of another type, the ending names no format for it, or no file can be created at `path`.
    LrsolveError
        If writing fails, as on a full disk.

    Examples
    --------
    >>> import lrsolve as lr
    >>> save("rom.mat", lr.reduce(lr.gallery.fom(100), order=10))
    >>> load("rom.mat").n, load_reduction("rom.mat").method.name
    (10, 'bt')
    """
    from lrsolve.balancing.reduction import Reduction

    if not isinstance(value, Reduction | str | os.PathLike):
        value = adopted(value)
    if isinstance(value, Reduction):
        write_variables(path, results.reduction_variables(value))
    elif isinstance(value, System):
        write_variables(path, results.system_variables(value))
    else:
        from lrsolve.io.samples import samples_variables, write_samples
        from lrsolve.samples.frequency_data import FrequencyData

        if not isinstance(value, FrequencyData):
            kind = type(value).__name__
            raise InputError(
                "lr.save takes a path and a Reduction, a System, FrequencyData or a model of python-control, SciPy or "
                f"pyMOR, not a {kind}."
            )
        if as_path(path).suffix.lower() in (".mat", ".npz"):
            write_variables(path, samples_variables(value))
        else:
            write_samples(path, value)


def check_output(path: PathLike) -> None:
    """Raise now if `write_variables` could not write there later."""
    if as_path(path).suffix.lower() not in (".mat", ".npz"):
        raise InputError(f"Cannot tell the format of {path}; end its name with .mat or .npz.")
    check_writable(path)


def write_variables(path: PathLike, variables: Mapping[str, Any]) -> None:
    """Write arrays, sparse matrices, numbers and texts as .mat (version 5) or .npz."""
    check_output(path)
    with atomic_write(path) as file:
        dump_variables(file, as_path(path).suffix.lower(), variables)


def dump_variables(file: BinaryIO, suffix: str, variables: Mapping[str, Any]) -> None:
    if suffix == ".npz":
        write_npz(file, variables)
    else:
        write_matlab(file, variables)
