"""Finding the files of a model: a single file, or a set with a matrix in each, in a folder or an archive."""

from __future__ import annotations

import collections
import contextlib
import difflib
import os
import posixpath
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path, PurePosixPath

from lrsolve.errors import InputError
from lrsolve.io import workbook
from lrsolve.io.archives import ARCHIVE, is_archive, read_archive
from lrsolve.io.atomic import PathLike, as_path
from lrsolve.io.boeing import SUFFIXES
from lrsolve.io.containers import is_container
from lrsolve.io.neighbours import look_alikes, stands_alone
from lrsolve.io.programs import abaqus, ansys, calculix
from lrsolve.io.streams import plain_name, read_bytes, unpacked

_SINGLE = re.compile(r"\.(mat|npz|[syz]\d+p|ts|csv|tsv)$", re.IGNORECASE)
_MATRIX = rf"\.(?:mtx|mm|csv|tsv|txt|dat|npy|matrix|{SUFFIXES}|{workbook.SUFFIXES})"
_ROLES = "A|B|C|D|E|M|K|Cp|Cv|X0|dt|Ts"
_ROLE_FIRST = re.compile(r"(.*/)?([ABCDEMKG])[_-]([^/]+)")  # the stem of K_301.mtx
_CONSTRAINT = re.compile(rf"(.*[._-])?G({_MATRIX}|\.mat|\.npz)?|G[_-].+({_MATRIX}|\.mat|\.npz)", re.IGNORECASE)
_ADDITIONS = r"F|G|[ABCDEMKG]_?\d+"  # the outputs of MATLAB's mechss, a constraint, and the terms of a matrix
_TITLE_LENGTH = 80  # of a Harwell-Boeing file


@dataclass(frozen=True)
class Location:
    """A model in the folder or archive `root`: the file `name`, or the set `name` with its `members` by variable."""

    root: Path
    name: str
    members: Mapping[str, str] = field(default_factory=dict)
    strays: tuple[str, ...] = ()  # files that are named like members, but are not read

    @property
    def archived(self) -> bool:
        return is_archive(self.root)

    @property
    def files(self) -> list[Path]:
        """The files on disk that make up the model."""
        return [self.root] if self.archived else [self.root / name for name in self._names()]

    @property
    def path(self) -> Path:
        """A path by which `locate` finds this model again."""
        first = self._names()[0]
        stemless = bool(self.members) and posixpath.dirname(first) == self.name
        return self.root / (first if stemless else self.name)

    @property
    def label(self) -> str:
        """A short name, without folders and suffixes."""
        name = PurePosixPath(self.name).name or ARCHIVE.sub("", self.root.name)
        return name if self.members else os.path.splitext(plain_name(name))[0]

    @property
    def is_lone(self) -> bool:
        """Whether it is a set of one matrix, which is a model only if that is its A and inputs are chosen."""
        return len(self.members) == 1

    def __str__(self) -> str:
        return str(self.root / self.name)

    def _names(self) -> list[str]:
        return list(self.members.values()) or [self.name]

    def read(self) -> dict[str, bytes]:
        """The content of each file. Archives are read in memory and never unpacked."""
        if not self.archived:
            return {name: read_bytes(self.root / name) for name in self._names()}
        stored = dict(read_archive(self.root, self._names()))
        return {name: unpacked(stored[name], name) for name in self._names()}


def locate(path: PathLike, extra: Iterable[str] = ()) -> Location:
    """The model that `path` means; `extra` are further names that members of a set may have."""
    given, extra = as_path(path), tuple(extra)
    archive = next((part for part in (given, *given.parents) if is_archive(part)), None)
    root = archive or given.parent
    name = given.relative_to(root).as_posix()
    is_file = archive is None and os.path.exists(given) and not os.path.isdir(given)
    member = _as_addition(name) or _as_member(name, extra) or _as_ansys_member(root, name)
    if is_file and member is None:
        return Location(root, name)
    names = _listing(root)
    if is_file or name in names:
        related = _related(member[0], names) if member else []
        sets = [found for found in _group(root, related, extra) if name in found.members.values()]
        found = sets[0] if sets else Location(root, name)
        return _with_strays(found, names) if member else found
    models = _group(root, names if name == "." else _related(name, names), extra)
    inside = [found for found in models if found.name == name and found.name]
    if not inside and archive:
        inside = [found for found in models if PurePosixPath(found.name).is_relative_to(name)]
    elif not inside and os.path.isdir(given):
        names = _listing(given)
        inside = _group(given, names, extra)
    elif not inside:
        close = difflib.get_close_matches(name, [*names, *(found.name for found in _group(root, names))], n=1)
        hint = f"Did you mean {root / close[0]}?" if close else "Check the name and the folder."
        raise InputError(f"There is no file {path}, and no set of files with that stem. {hint}")
    if len(inside) > 1:
        inside = [found for found in inside if not found.is_lone]
    if len(inside) != 1:
        some = ", ".join(str(found) for found in inside[:5])
        raise InputError(
            f"{path} holds {len(inside)} models; name one ({some}), or reduce all with `lrsolve batch`."
            if inside
            else f"{path} holds no model: no .mat or .npz file, no set such as A.mtx or stem.A, and no export "
            "of ANSYS, Abaqus or CalculiX."
        )
    return _with_strays(inside[0], names)


def _related(stem: str, names: list[str]) -> list[str]:
    """The names that could belong to the set with this stem, which are few in a folder of many models."""
    role_first = _ROLE_FIRST.fullmatch(stem)
    shared = role_first[3] if role_first else stem
    return [name for name in names if shared in name]


def _with_strays(found: Location, names: list[str]) -> Location:
    stem = found.name
    if not found.members:
        # A whole model in a.mat leaves out the c.mat beside it.
        member = _as_member(found.name, ())
        if member is None or not is_container(found.name):
            return found
        stem = member[0]
    own = set(map(plain_name, found.members.values() or [found.name]))
    alike = look_alikes(stem, [name for name in names if plain_name(name) not in own])
    sets = [other for other in _group(found.root, alike) if not {"A", "K"}.isdisjoint(other.members)]
    taken = {name for other in sets if not other.is_lone for name in other.members.values()}
    taken |= _whole_models(found.root, alike)
    return replace(found, strays=tuple(name for name in alike if name not in taken))


def _whole_models(root: Path, names: Iterable[str]) -> set[str]:
    """Those of these files, which are named like members, that are models of their own, as a.mat may be."""
    candidates = set(filter(_may_be_whole, names))
    if candidates and is_archive(root):
        stored = ((name, data) for name, data in read_archive(root, candidates) if name in candidates)
        return {name for name, data in stored if stands_alone(name, partial(unpacked, data, name))}
    return {name for name in candidates if stands_alone(name, partial(read_bytes, root / name))}


def _may_be_whole(name: str) -> bool:
    return _SINGLE.search(plain_name(name)) is not None or workbook.is_workbook(name)


def stray_constraints(found: Location) -> list[str]:
    """The files beside a model that are named like a constraint G, and belong to no set."""
    own = list(found.members.values()) or [found.name]
    names = [name for name in _listing(found.root) if posixpath.dirname(name) == posixpath.dirname(own[0])]
    named = [name for name in names if _CONSTRAINT.fullmatch(plain_name(posixpath.basename(name))) and name not in own]
    if not named:
        return []
    sets = [other for other in _group(found.root, names) if not other.is_lone]
    members = {plain_name(name) for other in sets for name in other.members.values()}
    return [name for name in named if plain_name(name) not in members]


def discover(folder: Path, skip: Path | None = None, extra: tuple[str, ...] = ()) -> list[Location]:
    """All models and lone matrices in a folder, its subfolders and its archives, except under `skip`.

    A bad archive counts as a model. `extra` is as for `locate`.
    """
    if is_archive(folder):
        try:
            return _group(folder, _listing(folder), extra)
        except InputError:
            return [Location(folder, "")]
    found = []
    for parent, folders, _ in os.walk(folder):
        here = Path(parent)
        folders[:] = sorted(name for name in folders if name[0] != "." and (here / name).resolve() != skip)
        names = _listing(here)
        found += _group(here, names, extra)
        found += [model for name in names if ARCHIVE.search(name) for model in discover(here / name, None, extra)]
    return found


def _as_member(name: str, extra: tuple[str, ...]) -> tuple[str, str] | None:
    """The set and the variable that a file would be, by its name: ("x", "A") for x.A or x_A.mtx."""
    roles = "|".join([_ROLES, *(re.escape(other) for other in extra if other)])
    folder, _, base = plain_name(name).rpartition("/")
    if match := re.fullmatch(rf"(.+)\.({'|'.join(calculix.KEYS)})", base, re.IGNORECASE):
        stem, key = match[1], match[2].lower()
    elif match := re.fullmatch(rf"(.+)_({abaqus.KEY.pattern})\.(?i:mtx)", base):
        stem, key = match[1], match[2]
    elif match := re.fullmatch(rf"(?:(.*)[._-])?({roles})(?:{_MATRIX})?(\.names)?", base, re.IGNORECASE):
        stem, key = match[1], match[2] + (match[3] or "").lower()
    elif match := re.fullmatch(rf"({roles})\.(?:mat|npz)", base, re.IGNORECASE):
        stem, key = "", match[1]
    elif match := re.fullmatch(rf"(.+)\.(?:mtx|mm|{SUFFIXES})", base, re.IGNORECASE):
        stem, key = match[1], "matrix"
    else:
        return None
    return "/".join(filter(None, (folder, stem))), key


def _as_addition(name: str) -> tuple[str, str] | None:
    """The same for a file that can only join a set: ("x", "A1") for x_A1.mtx, and ("x", "G") for x.G."""
    folder, _, base = plain_name(name).rpartition("/")
    match = re.fullmatch(rf"(?:(.*)[._-])?({_ADDITIONS})(?:{_MATRIX})?", base, re.IGNORECASE)
    match = match or re.fullmatch(rf"()({_ADDITIONS})\.(?i:mat|npz)", base)
    return None if match is None else ("/".join(filter(None, (folder, match[1]))), match[2])


def _as_members(root: Path, names: list[str], extra: tuple[str, ...]) -> dict[str, tuple[str, str] | None]:
    """The set and the variable of each file, in view of the others."""
    members = {name: _as_member(name, extra) or _as_ansys_member(root, name) for name in names}
    sizes = collections.Counter(member[0] for member in members.values() if member)
    in_company = [name for name, member in members.items() if member and sizes[member[0]] > 1]
    members |= dict.fromkeys(_whole_models(root, in_company))
    roles = collections.defaultdict(set)
    for stem, key in filter(None, members.values()):
        roles[stem].add("A" if key == "matrix" else key.upper())
    additions = {name: _as_addition(name) for name in names}
    parametric = {
        stem for stem, key in filter(None, additions.values()) if key[0].upper() in "AMK" and _lacks_main(roles[stem])
    }
    for name, addition in additions.items():
        if addition is None:
            continue
        stem, key = addition
        # Beside K.mat alone, G.mat is more likely a plant with its controller.
        others_needed = 2 if _SINGLE.search(plain_name(name)) else 1
        if key.upper() == "F":
            joins = {"M", "C", "K"} <= roles[stem] and not {(stem, "G"), (stem, "g")}.isdisjoint(additions.values())
        else:
            joins = stem in parametric or (key.upper() == "G" and len(roles[stem]) >= others_needed)
        if joins and not _whole_models(root, [name]):
            members[name] = addition
    return members


def _lacks_main(roles: set[str]) -> bool:
    """Whether these are a part of a model, without its A, or its M or K. Only such a set takes numbered files."""
    return "A" not in roles and not {"M", "K"} <= roles and not roles.isdisjoint("BCEMK")


def _as_ansys_member(root: Path, name: str) -> tuple[str, str] | None:
    """The same for a file of ANSYS, whose name is free, so that its folder is its set."""
    folder, _, base = plain_name(name).rpartition("/")
    stem, suffix = posixpath.splitext(base)
    if suffix.lower() == ansys.MAPPING:
        return folder, stem + ansys.MAPPING
    if suffix.lower() == ".matrix" or (suffix.lower() in (".txt", ".dat") and _has_ansys_title(root / name)):
        return folder, stem
    return None


def _has_ansys_title(path: Path) -> bool:
    """False also for a file that is compressed or lies in an archive."""
    if not os.path.isfile(path):
        return False
    with contextlib.suppress(OSError), open(path, encoding="latin-1") as file:
        return ansys.titled_matrix(file.readline(_TITLE_LENGTH)) is not None
    return False


def _group(root: Path, names: list[str], extra: tuple[str, ...] = ()) -> list[Location]:
    """Sort file names into models. Names that belong to no model, such as a README, are left out."""
    sets: dict[str, dict[str, str]] = {}
    singles = []
    mappings = {}
    for name, member in _as_members(root, names, extra).items():
        if member and member[1].endswith(ansys.MAPPING):
            mappings[name] = member
            continue
        # Programs and scripts, such as solve.c and plot.m, look like members; only a lower-case set has such names.
        if member and name.endswith((".c", ".m")) and f"{member[0]}.b" not in names:
            continue
        if member is None:
            singles += [Location(root, name)] if _may_be_whole(name) else []
            continue
        members, key = sets.setdefault(member[0], {}), member[1]
        # Two files for one matrix stay visible as an ambiguity, unless one is the other unpacked.
        if key not in members or plain_name(members[key]) != plain_name(name):
            members[key if key not in members else f"{key}:{posixpath.basename(name)}"] = name
    _join_role_first(sets)
    for name, (folder, key) in mappings.items():
        _join_mapping(sets, name, folder, key)
    found = []
    for stem, members in sets.items():
        only = next(iter(members.values()))
        if len(members) == 1 and only.endswith(".rb"):  # on its own, more likely a program in Ruby
            continue
        whole = len(members) == 1 and _may_be_whole(only)
        found.append(Location(root, only) if whole else Location(root, stem, members))
    models = [*singles, *found]
    # Beside other models, a workbook more likely holds notes or results.
    others = [model for model in models if model.members or not workbook.is_workbook(model.name)]
    return sorted(others or models, key=lambda location: location.name)


def _join_role_first(sets: dict[str, dict[str, str]]) -> None:
    """Make one set of lone files such as M_301.mtx and K_301.mtx, under the stem of its A or K."""
    families: dict[tuple[str, str], dict[str, str]] = {}
    for stem, members in sets.items():
        match = _ROLE_FIRST.fullmatch(stem)
        if match and list(members) == ["matrix"]:
            families.setdefault((match[1], match[3]), {})[match[2]] = stem
    for stems in families.values():
        main = stems.get("A") or stems.get("K")
        if main and len(stems) > 1:
            sets[main] = {role: sets.pop(stem)["matrix"] for role, stem in stems.items()}


def _join_mapping(sets: dict[str, dict[str, str]], name: str, folder: str, key: str) -> None:
    """Add a mapping of ANSYS to the set of the matrix that shares its name, or else of its stem or its folder."""
    stem = posixpath.join(folder, key.removesuffix(ansys.MAPPING))
    beside = _as_member(f"{stem}.matrix", ())
    for candidate in (beside[0] if beside else stem, folder):
        if candidate in sets:
            sets[candidate][key] = name
            return


def _listing(root: Path) -> list[str]:
    """The names of the ordinary, visible files in a folder, or at any depth in an archive."""
    if is_archive(root):
        names = list(dict(read_archive(root)))
    else:
        try:
            names = [entry.name for entry in os.scandir(root) if entry.is_file() or _is_lost_member(entry)]
        except OSError:
            names = []
    return sorted(name for name in names if not name.rpartition("/")[2].startswith("."))


def _is_lost_member(entry: os.DirEntry[str]) -> bool:
    """Whether it is a link to nowhere that is named like a matrix. Reading its set must fail, and not go on without."""
    return entry.is_symlink() and not os.path.exists(entry) and _as_member(entry.name, ()) is not None
