"""For each parser, valid files from which to start."""

import bz2
import gzip
import io
import lzma
import tarfile
import warnings
import zipfile
from collections.abc import Callable
from dataclasses import dataclass, field

import h5py
import numpy as np
import scipy.io
import scipy.sparse as sp

import lrsolve as lr
from lrsolve.jobs.plan import plan
from support import exports
from support.files import cell, write_v73, write_workbook

BUDGET = 200 * 10**6  # bytes
A = np.diag([-1.5, -2, -3, -4]) + np.eye(4, k=1) / 2 + np.eye(4, k=-1) / 2
B = np.array([[1, 0], [0, 0.5], [0, 0], [2.5, 0]])
MODEL = {"A": sp.csc_array(A), "B": B, "C": B.T, "dt": 0.5}


def load(path):
    lr.load(path)


def load_with_inputs(path):
    lr.load(path, inputs="1")


@dataclass(frozen=True)
class Seed:
    """The file `name`, whose `data` are mutated and then packed, and the files that lie beside it."""

    name: str
    data: bytes
    beside: dict[str, bytes] = field(default_factory=dict)
    read: Callable = load
    pack: Callable = bytes

    def write(self, data, folder):
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in (self.beside | {self.name: self.pack(data)}).items():
            (folder / name).write_bytes(content)
        return folder / self.name

    def run(self, data, folder):
        path = self.write(data, folder)
        with lr.limits(memory=BUDGET), warnings.catch_warnings(action="ignore"):
            self.read(path)


def each_of(files, read=load):
    """A seed for each file of a set."""
    files = {name: data.encode() if isinstance(data, str) else data for name, data in files.items()}
    return [Seed(name, data, files, read) for name, data in files.items()]


def written(write, *arguments, **options):
    file = io.BytesIO()
    write(file, *arguments, **options)
    return file.getvalue()


def saved(path, value):
    lr.save(path, value)
    return path.read_bytes()


def zipped(files):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name, data in files.items():
            archive.writestr(zipfile.ZipInfo(name), data)
    return file.getvalue()


def inside_zip(name, data, members, read=load):
    """A seed for each of these members, whose damage lies behind a correct checksum."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        files = {member: archive.read(member) for member in archive.namelist()}
    return [
        Seed(name, files[member], read=read, pack=lambda data, member=member: zipped(files | {member: data}))
        for member in members
    ]


def market(folder):
    """Matrix Market."""
    first = {"m.A": written(scipy.io.mmwrite, MODEL["A"], symmetry="symmetric"), "m.B": written(scipy.io.mmwrite, B)}
    second = {
        "A.mtx": written(scipy.io.mmwrite, A),
        "B.mtx": written(scipy.io.mmwrite, sp.coo_array(B), field="pattern"),
    }
    return each_of(first | {"m.B.names": "left\nright\n"}) + each_of(second)


def boeing(folder):
    """Harwell-Boeing and Rutherford-Boeing, and the export of ANSYS."""
    files = {path.name: path.read_bytes() for path in sorted(exports.write_ansys(folder).iterdir())}
    packed = exports.boeing(A, "RUA", per_line=(8, 8, 3), widths=(2, 1, 16), rutherford=True)
    return each_of(files, load_with_inputs) + each_of({"A.rua": packed}, load_with_inputs)


def programs(folder):
    """The exports of Abaqus and CalculiX."""
    folders = [
        exports.write_abaqus(folder / "labelled"),
        exports.write_abaqus(folder / "numbered", labelled=False),
        exports.write_calculix(folder / "calculix"),
    ]
    sets = [{path.name: path.read_bytes() for path in sorted(each.glob("*.[ms]*"))} for each in folders]
    sets[2]["job.dof"] = (folders[2] / "job.dof").read_bytes()
    return [seed for files in sets for seed in each_of(files, load_with_inputs)]


def tables(folder):
    """Matrices as tables and as triplets."""
    dense = {"A.csv": "# wall\n-1,5;0,5\n0;-2D+00\n", "B.csv": ',0\n0,"1.5"\n1,2\n', "C.txt": "y1 y2\n1 0.5\n"}
    lists = {"A.txt": "1 1 -1\n2 2 -2.5\n4 4 -1\n3 3 -1e1\n1 2 1\n", "B.csv": "i,j,value\n1,1,2\n", "C.mtx": "1 2 1\n"}
    return each_of(dense) + each_of(lists)


def samples(folder):
    """Tables of samples."""
    polar = "Sweep\nFreq (kHz);S11 (dB);Phase (deg);Remark\n1;-3,5;170;ok\n2;-6;-45,5;\n3;-9;12;moved\n"
    plain = "# omega Re Im\n0 1 0\n1 0.5 -0.5\n2 0.2 -0.4\n"
    own = saved(folder / "own.csv", lr.FrequencyData([1, 2], np.arange(8).reshape(2, 2, 2) * 1j))
    return each_of({"polar.csv": polar}) + each_of({"plain.txt": plain}) + each_of({"own.csv": own})


def touchstone(folder):
    """Touchstone, versions 1 and 2."""
    H = np.arange(8).reshape(2, 2, 2) / (8 + 1j)
    mixed = lr.FrequencyData([1, 2], H, modes="D1,2 C1,2", reference=[100, 25])
    solved = lr.FrequencyData([1, 2], H, port_impedances=[[40, 50j], [41, 52]], waves="power")
    noisy = "! amplifier\n# MHz Y DB R 75\n1 1 2 3 4 5 6 7 8\n2 1 2 3 4 5 6 7 8\n1 0.5 0.2 30 0.4\n"
    lower = (
        "[Version] 2.1\n# GHz S MA\n[Number of Ports] 2\n[Matrix Format] Lower\n1 1 2 3 4 5 6\n2 1 2 3 4 5 6\n[End]\n"
    )
    files = {"mixed.ts": saved(folder / "m.ts", mixed), "solved.s2p": saved(folder / "s.s2p", solved)}
    return each_of(files | {"noisy.y2p": noisy, "lower.ts": lower})


def matlab(folder):
    """MATLAB's versions 4 to 7.3, and the roles of variables."""
    nested = {"sys": {**MODEL, "A": cell(A), "name": "wall"}, "E1": A, "X0": np.ones(4)}
    tied = {"M": np.eye(4), "K": -MODEL["A"], "D": np.eye(4), "B": B, "G": np.ones((1, 4))}
    response = {"f_Hz": [1.0, 2, 3], "S": [1j, 0.5, 0.2], "z0": 50, "D": 0, "unit": "Hz"}
    files = {f"{key}.mat": written(scipy.io.savemat, each) for key, each in enumerate([nested, tied, response])}
    files["v4.mat"] = written(scipy.io.savemat, MODEL, format="4")
    files["v7.mat"] = written(scipy.io.savemat, MODEL, do_compression=True)
    files["v73.mat"] = write_v73(folder / "v73.mat", nested).read_bytes()
    return [Seed(name, data) for name, data in files.items()]


def octave(folder):
    """Octave's text and its HDF5 form."""
    with h5py.File(folder / "m.h5", "w") as file:
        for key, matrix in {"A": A, "B": B}.items():
            file[f"{key}/type"] = np.bytes_("matrix")
            file[f"{key}/value"] = matrix.T
            file[key].attrs["OCTAVE_NEW_FORMAT"] = 1
    others = (
        "# name: f\n# type: function handle\n@<anonymous>\n@(x) t\n# length: 1\n# name: t\n# type: complex scalar\n"
        "(1,2)\n# name: C\n# type: permutation matrix\n# size: 2\n# orient: c\n2\n1\n"
    )
    text = exports.OCTAVE_TEXT
    return [Seed("m.mat", data) for data in (text.encode(), (text + others).encode(), (folder / "m.h5").read_bytes())]


def numpy(folder):
    """NumPy's files, and saved reductions."""
    system = lr.System(MODEL["A"], B, B.T)
    model = saved(folder / "m.npz", system)
    reduction = saved(folder / "rom.npz", lr.reduce(system, order=2))
    seeds = inside_zip("m.npz", model, ["A_indptr.npy", "A_shape.npy", "A_format.npy", "B.npy", "format_version.npy"])
    seeds += inside_zip("rom.npz", reduction, ["metadata.npy", "hsv.npy"], lr.load_reduction)
    return [*seeds, Seed("m.npz", model), *each_of({"A.npy": written(np.save, A), "B.npy": written(np.save, B)})]


def archives(folder):
    """Zip, tar and the compressions."""
    files = {"set/A.csv": b"-1,0\n0,-2\n", "set/B.csv": b"1\n2\n"}
    file = io.BytesIO()
    with tarfile.open(fileobj=file, mode="w") as archive:
        for name, data in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(data)
            entry.pax_headers = {"size": str(len(data))}
            archive.addfile(entry, io.BytesIO(data))
    tar = file.getvalue()[: 10 * tarfile.BLOCKSIZE]
    packed = {"m.tar": tar, "m.tgz": gzip.compress(tar, mtime=0), "m.tbz2": bz2.compress(tar), "m.zip": zipped(files)}
    packed["m.mat.xz"] = lzma.compress(exports.OCTAVE_TEXT.encode(), preset=0)
    return [Seed("m.tar.gz", tar, pack=gzip.compress), *(Seed(name, data) for name, data in packed.items())]


def workbook(folder):
    """Excel workbooks."""
    data = written(write_workbook, {"A": A.tolist(), "B": [["left", "right"], *B.tolist()], "Sums": [["=1+1"]]})
    return inside_zip("m.xlsx", data, ["xl/worksheets/sheet1.xml", "xl/worksheets/sheet2.xml", "xl/workbook.xml"])


def jobs(folder):
    """Job files, and the texts of --var, --inputs and --outputs."""
    model = {"m.npz": written(np.savez, A1=A, A2=np.eye(4), B=B)}
    text = """timeout = 60
[defaults]
orders = [2, 3]
[[job]]
models = ["*.npz", { model = "gallery:fom", name = "f" }]
methods = ["bt", { method = "tlbt", time = [0, 1.5] }]
[[job]]
model = "m.npz"
var = { A = ["A1", "A1 - 0.5*A2"] }
inputs = "1,2"
tol = 1e-3
sha256 = "00"
"""

    def read_options(path):
        combination, _, channels = path.read_text(errors="replace").partition("\n")
        lr.load(path.with_name("m.npz"), variables={"A": combination}, inputs=channels, outputs=channels)

    return [
        Seed("jobs.toml", text.encode(), model, lambda path: plan(path, {}, path.with_name("out"))),
        Seed("options.txt", b"(1 - 0.25)*A1 - A2/2e1\n1, 4", model, read_options),
    ]


TARGETS = {
    target.__name__: target
    for target in (
        market,
        boeing,
        programs,
        tables,
        samples,
        touchstone,
        matlab,
        octave,
        numpy,
        archives,
        workbook,
        jobs,
    )
}
