"""What may import what: the layers, no circles, and nothing private from another package.

The guards read the source, so imports inside functions and under TYPE_CHECKING count like any other.
"""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import lrsolve as lr

# A package imports only from itself and from those before it.
LAYERS = [
    "errors",
    "_kernels",
    "runtime",
    "linalg",
    "equations",
    "systems",
    "surrogates",
    "evaluation",
    "samples",
    "balancing",
    "io",
    "gallery",
    "report",
    "jobs",
    "cli",
    "__main__",
]
# These alone call upward, for the user's convenience: to take a path or another library's model, and to draw a result.
UPWARD = {"systems.adoption imports lrsolve", "systems.system imports lrsolve", "balancing.reduction imports lrsolve"}
# Python documents these in spite of their underscore.
STANDARD_LIBRARY = {"_current_frames", "_getframe", "_exit", "_asdict", "_fields", "_make", "_replace"}
ROOT = Path(lr.__file__).parent


def read_modules(root):
    """The syntax tree of each file by its dotted name, without the top `__init__.py`, which loads lazily."""
    modules = {}
    for path in sorted([*root.rglob("*.pyi"), *root.rglob("*.py")]):
        name = ".".join(path.relative_to(root).with_suffix("").parts).removesuffix(".__init__")
        if name != "__init__":
            modules[name] = ast.parse(path.read_text(encoding="utf-8"))
    return modules


def package_of(name):
    return name.partition(".")[0]


def imported_names(tree):
    """The dotted name of all that a file imports from lrsolve, without that prefix."""
    for node in ast.walk(tree):
        names = []
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"a relative import hides its target: {ast.unparse(node)}"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        for name in names:
            if package_of(name) == "lrsolve" and name != "lrsolve.__version__":
                yield name.removeprefix("lrsolve.")


def layer_faults(modules):
    faults = {f"{package_of(name)} is not among the layers" for name in modules if package_of(name) not in LAYERS}
    for name, tree in modules.items():
        if package_of(name) in LAYERS:
            allowed = LAYERS[: LAYERS.index(package_of(name)) + 1]
            faults |= {f"{name} imports {other}" for other in imported_names(tree) if package_of(other) not in allowed}
    return sorted(faults)


def imported_modules(tree, modules):
    """The files from which a file imports: for each imported name, its longest prefix that is a module."""
    for name in imported_names(tree):
        while name and name not in modules:
            name = name.rpartition(".")[0]
        if name:
            yield name


def circles(modules):
    """One circle for each import that leads back to a file on the way to it, by a depth-first search."""
    found = []
    visited = set()

    def visit(name, path):
        if name in path:
            found.append(" → ".join([*path[path.index(name) :], name]))
        elif name not in visited:
            visited.add(name)
            for other in sorted(set(imported_modules(modules[name], modules))):
                visit(other, [*path, name])

    for name in modules:
        visit(name, [])
    return found


def is_private(name):
    return name.startswith("_") and not name.endswith("__") and name not in LAYERS


def defined_names(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            yield node.id
        elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
            yield node.attr


def attributes_read(tree):
    """The names in `x.name`, `getattr(x, "name")` and `hasattr(x, "name")`."""
    for node in ast.walk(tree):
        match node:
            case ast.Attribute(attr=name, ctx=ast.Load()):
                yield name
            case ast.Call(func=ast.Name(id="getattr" | "hasattr"), args=[_, ast.Constant(value=str(name)), *_]):
                yield name


def privacy_faults(modules):
    """An attribute counts as another package's if no file of the reader's package defines that name."""
    known = {package_of(name): set(STANDARD_LIBRARY) for name in modules}
    for name, tree in modules.items():
        known[package_of(name)].update(defined_names(tree))
    faults = set()
    for name, tree in modules.items():
        for other in imported_names(tree):
            if package_of(other) != package_of(name) and any(map(is_private, other.split("."))):
                faults.add(f"{name} imports {other}")
        for attribute in attributes_read(tree):
            if is_private(attribute) and attribute not in known[package_of(name)]:
                faults.add(f"{name} reads {attribute}")
    return sorted(faults)


@pytest.fixture(scope="module")
def modules():
    return read_modules(ROOT)


def test_every_layer_exists(modules):
    assert set(LAYERS) - {package_of(name) for name in modules} <= {"_kernels"}  # an installation may lack its stub


def test_a_package_imports_only_from_those_before_it(modules):
    assert layer_faults(modules) == sorted(UPWARD)


def test_no_files_import_each_other(modules):
    assert circles(modules) == []


def test_no_package_uses_what_is_private_to_another(modules):
    assert privacy_faults(modules) == []


@pytest.fixture
def made_up(tmp_path):
    def build(files):
        for name, source in files.items():
            (tmp_path / name).parent.mkdir(exist_ok=True)
            (tmp_path / name).write_text(source, encoding="utf-8")
        return read_modules(tmp_path)

    return build


@pytest.mark.parametrize(
    ("source", "imported"),
    [
        ("from lrsolve.io.files import load", "io.files.load"),
        ("import lrsolve.cli.app", "cli.app"),
        ("def f():\n    from lrsolve import gallery", "gallery"),
        ("if TYPE_CHECKING:\n    from lrsolve import System", "System"),
        ("import lrsolve", "lrsolve"),
    ],
)
def test_an_import_against_the_layers_is_caught(made_up, source, imported):
    allowed = "from lrsolve import __version__, _kernels\nfrom lrsolve.linalg.b import g\n"
    assert layer_faults(made_up({"linalg/a.py": allowed + source})) == [f"linalg.a imports {imported}"]


def test_a_package_outside_the_layers_is_caught(made_up):
    assert layer_faults(made_up({"extras/a.py": ""})) == ["extras is not among the layers"]


def test_a_relative_import_is_caught(made_up):
    with pytest.raises(AssertionError, match="relative import"):
        layer_faults(made_up({"linalg/a.py": "from ..io import files"}))


def test_a_circle_is_caught(made_up):
    files = {
        "__init__.py": "from lrsolve.io.a import f",
        "io/a.py": "from lrsolve import __version__\nfrom lrsolve.io import b, c",
        "io/b.py": "def f():\n    import lrsolve.io.c",
        "io/c.py": "",
    }
    assert circles(made_up(files)) == []
    files["io/c.py"] = "if TYPE_CHECKING:\n    from lrsolve.io.a import Thing"
    assert circles(made_up(files)) == ["io.a → io.b → io.c → io.a"]


def test_a_circle_through_a_package_is_caught(made_up):
    files = {"io/__init__.py": "from lrsolve.io.a import f", "io/a.py": "from lrsolve.io import LIMIT"}
    assert circles(made_up(files)) == ["io → io.a → io"]


@pytest.mark.parametrize(
    ("source", "fault"),
    [
        ("from lrsolve.linalg.a import _Hidden", "imports linalg.a._Hidden"),
        ("x._hidden()", "reads _hidden"),
        ("hasattr(x, '_hidden')", "reads _hidden"),
    ],
)
def test_a_private_name_of_another_package_is_caught(made_up, source, fault):
    owner = {"linalg/a.py": "class _Hidden:\n    def _hidden(self): ...", "linalg/b.py": source}
    assert privacy_faults(made_up(owner)) == []
    assert privacy_faults(made_up({**owner, "io/a.py": source})) == [f"io.a {fault}"]


def test_plain_reduction_imports_no_heavy_library(tmp_path):
    script = "import sys, lrsolve as lr; lr.reduce(lr.gallery.fom(), order=5); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert not {"numba", "matplotlib", "h5py", "pyamg", "scipy.optimize"} & set(loaded.stdout.split())


def test_the_checkout_finds_the_installed_extension():
    script = "import lrsolve as lr; print(lr.reduce(lr.gallery.fom(), order=5).order)"
    done = subprocess.run([sys.executable, "-c", script], cwd=Path(__file__).parents[1], capture_output=True, text=True)
    assert done.stdout.strip() == "5", done.stderr
