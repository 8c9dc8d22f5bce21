"""Telling a saved reduction from any other model file."""

from collections.abc import Collection


def stored_names(name: str) -> Collection[str]:
    """The variables of a .mat or .npz file; none for anything else."""
    from lrsolve.io.containers import is_container, read_container
    from lrsolve.io.streams import read_bytes

    return read_container(read_bytes(name), name).keys() if is_container(name) else ()


def is_reduction(stored: Collection[str]) -> bool:
    return "metadata" in stored and "format_version" in stored
