"""From a folder or a job file to a list of checked jobs."""

from __future__ import annotations

import collections
import contextlib
import glob
import hashlib
import itertools
import json
import os
import re
import tomllib
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from lrsolve.balancing import registry
from lrsolve.balancing.registry import flag
from lrsolve.errors import InputError, warn
from lrsolve.gallery.spec import PREFIX, parse_spec
from lrsolve.io.archives import is_archive
from lrsolve.io.combination import mentioned
from lrsolve.io.locate import Location, discover, locate
from lrsolve.io.streams import read_bytes
from lrsolve.io.text import decode, is_code_page
from lrsolve.jobs.combinations import choices
from lrsolve.jobs.recipe import Recipe, takes
from lrsolve.jobs.settings import BALANCING, LOADING, OPTIONS, SOLVING, check_options
from lrsolve.linalg.arrays import as_choice, as_positive

_AXES = {"models": "model", "methods": "method", "orders": "order", "tols": "tol"}
_REMARKS = ("source", "credit", "note")
_KEYS = ("model", *_AXES, *OPTIONS, "name", "timeout", "sha256", *_REMARKS)
_CUTS = ("order", "tol")
_FILE_OPTIONS = [key for key, option in registry.OPTIONS.items() if option.names_a_file]
_WILDCARD = re.compile(r"[*?[]")
_MOST_JOBS = 10**6
_SHOWN = 20
_LONGEST_LABEL = 60  # of a combination, which keeps a job's files below the 255 bytes of a name


@dataclass(frozen=True)
class Job:
    name: str
    recipe: Recipe
    files: tuple[Path, ...] = ()  # all that it reads
    timeout: float | None = None
    sha256: tuple[str, ...] = ()  # what the model's files should have, in any order

    @property
    def group(self) -> str:
        """Equal for jobs that can share their Gramians."""
        return json.dumps([self.recipe.model, self.recipe.part(LOADING, SOLVING)])


def plan(source: Path, overrides: Mapping[str, Any], output: Path, lone: list[str] | None = None) -> list[Job]:
    """The jobs of a folder, an archive or a TOML file, with all faults of the file in one error.

    The files that are passed over, because a lone matrix is no model, are added to `lone`.
    """
    planner = _Planner(source, check_options(overrides), output.resolve())
    if source.is_dir() and source.resolve() == planner.output:
        raise InputError(f"The results would land among the models in {source}; give -o another folder.")
    if source.is_dir() or is_archive(source):
        planner.add({"model": source.absolute()}, "")
    else:
        planner.add_file(_parse(source))
    if faults := list(dict.fromkeys(planner.faults)):
        more = [f"and {len(faults) - _SHOWN} more"] if len(faults) > _SHOWN else []
        opening = f"{source} has {len(faults)} faults, and no job was started:\n  " if len(faults) > 1 else ""
        raise InputError(opening + "\n  ".join([*faults[:_SHOWN], *more]))
    if lone is not None:
        lone += dict.fromkeys(planner.lone)
    return _named_apart(planner.jobs)


def _parse(path: Path) -> dict[str, Any]:
    if path.exists() and path.suffix.lower() != ".toml":
        raise InputError(f"{path} is neither a folder nor a .toml job file; `lrsolve reduce` takes a single model.")
    data = read_bytes(path)
    text = decode(data, str(path))
    if is_code_page(data):
        warn(f"{path} is not in UTF-8, so it is read as Windows-1252, which may garble names. Save it as UTF-8.")
    try:
        content = tomllib.loads(text)
        _check_values(content)
        return content
    except (ValueError, RecursionError) as error:  # the last for lists that are nested too deeply
        number = re.search(r"line (\d+)", str(error))
        line = f": {text.split(chr(10))[int(number[1]) - 1].strip()[:60]!r}" if number else ""
        raise InputError(
            f"{path} is not valid TOML. {error}{line}. Write numbers like 1.5e-4, texts in plain quotes, paths with /, "
            "and begin a title or a remark with #."
        ) from error


def _check_values(value: Any) -> None:
    """Refuse what `tomllib` reads, but no option and no path can be."""
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            _check_values(item)
    elif isinstance(value, int) and value.bit_length() >= 64:
        raise ValueError("An integer has more than 64 bits")
    elif isinstance(value, str) and "\0" in value:
        raise ValueError("A text holds the character NUL")


def _pattern(path: str, extra: tuple[str, ...]) -> str | None:
    """The path as a pattern, in which all that exists stands for itself; None if that leaves no wildcard."""
    existing = next(part for part in (Path(path), *Path(path).parents) if os.path.exists(part))
    rest = str(Path(path).relative_to(existing))
    if not _WILDCARD.search(rest):
        return None
    if not re.search(r"[*?]", rest):
        with contextlib.suppress(InputError):
            locate(path, extra)  # brackets may be part of the stem of a set, or of a name in an archive
            return None
    return os.path.join(glob.escape(str(existing)), rest)


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _merged(outer: Mapping[str, Any], inner: Mapping[str, Any]) -> dict[str, Any]:
    """The inner settings over the outer ones; an order replaces a tolerance, and the reverse."""
    dropped = (*_CUTS, "relative") if "order" in inner else _CUTS if "tol" in inner else ()
    return {**{key: value for key, value in outer.items() if key not in dropped}, **inner}


class _Planner:
    def __init__(self, source: Path, overrides: dict[str, Any], output: Path) -> None:
        self.source, self.overrides, self.output = source, overrides, output
        self.jobs: list[Job] = []
        self.faults: list[str] = []
        self.lone: list[str] = []

    @contextlib.contextmanager
    def _noting(self, where: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.faults.append(f"{where}{error}")

    def _settings(self, table: Any, where: str, others: tuple[str, ...] = ()) -> dict[str, Any]:
        """A table with its keys in one spelling."""
        settings = {}
        for spelt, value in table.items():
            with self._noting(where):
                key = as_choice("key", spelt.replace("-", "_"), (*_KEYS, *others))
                if _AXES.get(key, key) in settings:
                    raise InputError(f"{spelt} is given twice, in two spellings.")
                settings[_AXES.get(key, key)] = value
        return settings

    def add_file(self, content: dict[str, Any]) -> None:
        defaults = self._settings(content, f"{self.source}: ", ("job", "jobs", "defaults"))
        tables = [*_as_list(defaults.pop("job", [])), *_as_list(defaults.pop("jobs", []))]
        shared = defaults.pop("defaults", {})
        if not all(isinstance(table, dict) for table in (shared, *tables)):
            raise InputError(f"{self.source}: begin each job with a line [[job]].")
        defaults = _merged(defaults, self._settings(shared, f"{self.source}, defaults: "))
        for number, table in enumerate(tables or [{}], 1):
            where = f"{self.source}, job {number}: " if tables else f"{self.source}: "
            self.add(_merged(defaults, self._settings(table, where)), where)

    def add(self, settings: dict[str, Any], where: str) -> None:
        """The product of a table's models, combinations, methods and orders."""
        models, methods = (self._entries(settings, key, where) for key in ("model", "method"))
        methods = [{}] if "method" in self.overrides else methods or [{}]
        if not models:
            self.faults.append(f'{where}There is no model; write model = "FILE", or models = ["FILE", …].')
        combined = [each for entry in models for each in self._combined(entry, settings, where)]
        for model in combined:
            variants = [_merged(_merged(_merged(settings, model), method), self.overrides) for method in methods]
            recipes = []
            found: Sequence[str | Location] = []
            for variant in variants:
                with self._noting(where):
                    recipes += [(recipe, variant) for recipe in self._recipes(variant, variants)]
            with self._noting(where):
                found = self._models(model.get("model"), variants[0])
            with self._noting(where):
                if len(self.jobs) + len(found) * len(recipes) > _MOST_JOBS:
                    raise InputError(f"This makes more than {_MOST_JOBS:,} jobs; split the file.")
                self.jobs += [self._job(each, *pair) for each, pair in itertools.product(found, recipes)]

    def _combined(self, model: dict[str, Any], settings: dict[str, Any], where: str) -> list[dict[str, Any]]:
        """The model once for each choice of variables."""
        variables = model.get("var", settings.get("var"))
        if variables is None or "var" in self.overrides:
            return [model]
        with self._noting(where):
            return [{**model, "var": mapping, "label": label} for label, mapping in choices(variables)]
        return []

    def _entries(self, settings: dict[str, Any], key: str, where: str) -> list[dict[str, Any]]:
        """Each model or method as a table; it may be written as one, with options of its own."""
        entries = _as_list(settings.pop(key, []))
        return [self._settings(entry, where) if isinstance(entry, dict) else {key: entry} for entry in entries]

    def _recipes(self, variant: dict[str, Any], siblings: list[dict[str, Any]]) -> list[Recipe]:
        options = {key: value for key, value in variant.items() if key in OPTIONS and key not in _CUTS}
        if len(siblings) > 1 and "method" in variant:
            # An option that some of the methods take is not a fault for the others.
            names = [check_options({"method": each.get("method", "bt")})["method"] for each in (variant, *siblings)]
            for key in [key for key in options if key in BALANCING and not takes(names[0], key)]:
                if any(takes(name, key) for name in names):
                    del options[key]
        for key in _FILE_OPTIONS:
            if isinstance(options.get(key), str):
                options[key] = os.path.abspath(options[key] if key in self.overrides else self._path(options[key]))
                if not os.path.isfile(options[key]):
                    raise InputError(f"There is no file {options[key]} for {flag(key)}.")
        cuts = [{key: value} for key in _CUTS for value in _as_list(variant.get(key, []))]
        # Beside tolerances, `relative` is not a fault for the orders.
        for_orders = {key: value for key, value in options.items() if key != "relative" or "tol" not in variant}
        return [Recipe.checked("", {**(options if "tol" in cut else for_orders), **cut}) for cut in cuts or [{}]]

    def _path(self, text: str) -> str:
        """A path of the job file, which counts from the file's folder."""
        expanded = os.path.expanduser(os.path.expandvars(text))
        if unset := re.match(r"\$\{?(\w+)", expanded):
            raise InputError(f"{text} needs the environment variable {unset[1]}, which is not set.")
        return os.path.abspath(self.source.parent / expanded)

    def _models(self, model: Any, variant: dict[str, Any]) -> Sequence[str | Location]:
        if not isinstance(model, str | Path):
            raise InputError(f"A model is a path or gallery:NAME in quotes, not {model!r}.")
        if isinstance(model, str) and model.startswith(PREFIX):
            parse_spec(model)
            return [model]
        path = self._path(model) if isinstance(model, str) else os.path.abspath(model)
        extra = tuple(mentioned(check_options({"var": variant.get("var", {})})["var"].values()))
        pattern = _pattern(path, extra) if _WILDCARD.search(str(model)) else None
        found: list[Location] = []
        for match in map(Path, sorted(glob.glob(pattern, recursive=True)) if pattern else [path]):
            if not (pattern and match.resolve().is_relative_to(self.output)):
                many = os.path.isdir(match) or is_archive(match)
                found += discover(match, self.output, extra) if many else [locate(match, extra)]
        if pattern or os.path.isdir(path) or is_archive(Path(path)):
            found = self._without_lone(found, "inputs" in variant)
        if not found:
            raise InputError(
                f"There is no model in {path}: no .mat, .npz, Touchstone or CSV file, no set, no export. "
                "A lone matrix counts only with --inputs."
            )
        return found

    def _without_lone(self, found: list[Location], has_inputs: bool) -> list[Location]:
        """With chosen inputs, a lone matrix that can be an A is a model."""
        models = []
        for each in found:
            if not each.is_lone or (has_inputs and not {"A", "a", "matrix"}.isdisjoint(each.members)):
                models.append(each)
            else:
                self.lone += [str(each.root / name) for name in each.members.values()]
        return models

    def _job(self, model: str | Location, recipe: Recipe, variant: dict[str, Any]) -> Job:
        options = recipe.options
        if isinstance(model, str):
            spec, label, files = model, model.removeprefix(PREFIX), []
        else:
            spec, label, files = str(model.path), model.label, model.files
        parts = [str(variant.get("name", label))[:120], variant.get("label", "")[:_LONGEST_LABEL]]
        name = "_".join(filter(None, [*parts, options["method"], _cut_label(options)]))
        return Job(
            re.sub(r"[^\w.+-]+", "-", unicodedata.normalize("NFC", name)).strip("-.+"),
            replace(recipe, model=spec),
            (*files, *map(Path, recipe.files)),
            as_positive("timeout", variant["timeout"]) if "timeout" in variant else None,
            tuple(str(digest).lower() for digest in _as_list(variant.get("sha256", []))),
        )


def _named_apart(jobs: list[Job]) -> list[Job]:
    """Without repeated jobs, and with a mark of its recipe on each name that several would have."""
    distinct = {(job.name, job.recipe.command): job for job in jobs}
    counts = collections.Counter(job.name.lower() for job in distinct.values())
    return [
        job if counts[name.lower()] == 1 else replace(job, name=f"{name}_{_mark(command)}")
        for (name, command), job in distinct.items()
    ]


def _mark(command: str) -> str:
    return hashlib.sha256(os.fsencode(command)).hexdigest()[:8]


def _cut_label(options: Mapping[str, Any]) -> str:
    """Empty for the default tolerance."""
    if "order" in options:
        return f"r{options['order']}".replace(" ", "")
    return f"tol{options['tol']:g}" if "tol" in options else ""
