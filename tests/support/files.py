"""Files as other programs write them, and ways to run the command line."""

import json
import os
import subprocess
import sys
import time

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

import lrsolve as lr
from lrsolve.cli.app import run

COMMAND = [sys.executable, "-m", "lrsolve"]


def matrices(system):
    return {name: getattr(system, name) for name in "ABCDE" if getattr(system, name) is not None}


def write_model(path, system, **more):
    scipy.io.savemat(path, {**matrices(system), **more})
    return path


def write_market(path, matrix, **options):
    with open(path, "wb") as file:
        scipy.io.mmwrite(file, matrix, **options)
    return path


def write_v73(path, variables):
    """The layout of MATLAB's -v7.3: HDF5 after a header of 512 bytes, with transposed arrays."""

    def put(group, name, value):
        kind = "double"
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for key, item in value.items():
                put(node, key, item)
        elif callable(value):
            node, kind = group.create_group(name), "function_handle"
            node.attrs["MATLAB_object_decode"] = np.int32(1)
        elif isinstance(value, np.ndarray) and value.dtype == object:
            items = group.file.require_group("#refs#")
            references = [put(items, f"{id(value)}_{index}", item).ref for index, item in enumerate(value.flat)]
            stored = np.atleast_2d(np.reshape(references, value.shape)).T
            node, kind = group.create_dataset(name, data=stored, dtype=h5py.ref_dtype), "cell"
        elif sp.issparse(value):
            node, matrix = group.create_group(name), sp.csc_array(value)
            node.attrs["MATLAB_sparse"] = np.uint64(matrix.shape[0])
            node["jc"] = matrix.indptr.astype("u8")
            if matrix.nnz:
                node["ir"], node["data"] = matrix.indices.astype("u8"), matrix.data
        elif isinstance(value, str):
            node, kind = group.create_dataset(name, data=np.array([[ord(char)] for char in value], "u2")), "char"
        elif np.size(value) == 0:
            node = group.create_dataset(name, data=np.array(np.shape(value), "u8"))
            node.attrs["MATLAB_empty"] = np.uint8(1)
        else:
            node = group.create_dataset(name, data=np.atleast_2d(value).T)
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return path


def cell(*items):
    """What becomes a cell array in a MATLAB file."""
    array = np.empty(len(items), object)
    for index, item in enumerate(items):
        array[index] = item
    return array


def assert_same_system(found, expected):
    assert found.dt == expected.dt
    assert matrices(found).keys() == matrices(expected).keys()
    for name, matrix in matrices(expected).items():
        ours, theirs = sp.csr_array(getattr(found, name)), sp.csr_array(matrix)
        assert (name, ours.shape, ours.dtype) == (name, theirs.shape, theirs.dtype)
        assert (ours != theirs).nnz == 0, name


def spring_chain(k=30, seed=0):
    """Second order, with an unsymmetric damping, velocity outputs and a feedthrough."""
    rng = np.random.default_rng(seed)
    K = sp.diags_array([-1.0, 2.5, -1.0], offsets=[-1, 0, 1], shape=(k, k))
    M = sp.diags_array(rng.uniform(1, 2, k))
    spin = sp.diags_array([-0.1, 0.1], offsets=[-1, 1], shape=(k, k))
    B, Cp, Cv, D = (rng.standard_normal(shape) for shape in ((k, 2), (3, k), (3, k), (3, 2)))
    return lr.SecondOrderSystem(M, 0.3 * M + 0.2 * K + spin, K, B, Cp, Cv, D)


def cli(capsys, *arguments):
    """The exit status, standard output and standard error of a command, run in this process."""
    status = run([str(argument) for argument in arguments])
    return status, *capsys.readouterr()


def cli_json(capsys, *arguments, status=0):
    found, out, err = cli(capsys, *arguments, "--json")
    assert found == status, err or out
    return json.loads(out)


def start(*arguments, command=COMMAND, **options):
    """A command in a process of its own, which imports the same lrsolve as this one."""
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([*command, *map(str, arguments)], env=environment, **{**streams, **options})


def wait_for(condition, seconds=120):
    """The first true value of `condition`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition was not met in time"
        time.sleep(0.005)
    return value


def write_workbook(path, sheets):
    """A sheet for each list of rows, by its title."""
    workbook = pytest.importorskip("openpyxl").Workbook()
    workbook.remove(workbook.active)
    for title, rows in sheets.items():
        sheet = workbook.create_sheet(title)
        for row in rows:
            sheet.append(list(row))
    workbook.save(path)
    return path
