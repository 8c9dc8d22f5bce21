import numpy as np
import pytest
import scipy.io

import lrsolve as lr

HERTZ = np.array([1.5, 2.0, 4.25])
RNG = np.random.default_rng(0)
H = RNG.standard_normal((3, 5, 5)) + 1j * RNG.standard_normal((3, 5, 5))
h = H[:, 0, 0]
PARTS = {
    "ri": lambda z: (z.real, z.imag),
    "ma": lambda z: (np.abs(z), np.angle(z, deg=True)),
    "db": lambda z: (20 * np.log10(np.abs(z)), np.angle(z, deg=True)),
    "ma-rad": lambda z: (np.abs(z), np.angle(z)),
}


def rows(entries, form="ri", separator=" "):
    table = np.column_stack([HERTZ, *(part for entry in entries for part in PARTS[form](entry))])
    return [separator.join(f"{value:.15e}" for value in row) for row in table]


@pytest.fixture
def load(tmp_path):
    def load(name, lines, encoding="utf-8", **options):
        (tmp_path / name).write_bytes("\r\n".join(lines).encode(encoding))
        return lr.load(tmp_path / name, **options)

    return load


def assert_samples(data, values, factor=2 * np.pi):
    assert np.allclose(data.omega, factor * HERTZ, rtol=1e-14, atol=0)
    assert np.allclose(data.H, values[:, None, None] if values.ndim == 1 else values, rtol=1e-12, atol=0)


class TestTouchstone:
    two_port = tuple(rows([H[:, 0, 0], H[:, 1, 0], H[:, 0, 1], H[:, 1, 1]]))

    @pytest.fixture(autouse=True)
    def skrf(self):
        return pytest.importorskip("skrf")

    @pytest.mark.parametrize("form", ["ri", "ma", "db"])
    @pytest.mark.parametrize(("unit", "size"), [("Hz", 1), ("kHz", 1e3), ("MHZ", 1e6), ("ghz", 1e9)])
    def test_units_and_formats(self, load, form, unit, size):
        assert_samples(load("sweep.S1P", [f"# {unit} S {form} R 75", *rows([h], form)]), h, 2 * np.pi * size)

    @pytest.mark.parametrize(("parameter", "scale"), [("Z", 50), ("Y", 1 / 50)])
    def test_only_version_1_is_normalized(self, load, parameter, scale):
        options = f"# Hz {parameter} RI R 50"
        data = load("sweep.s1p", [options, *rows([h])])
        assert_samples(data, scale * h)
        assert data.parameter == parameter
        assert_samples(
            load("sweep.ts", ["[Version] 2.0", options, "[Number of Ports] 1", "[Network Data]", *rows([h])]), h
        )

    def test_unsorted_rows_are_samples_and_noise_rows_are_not(self, load):
        lines = ["# RI R 50 S Hz", *self.two_port[::-1], "1.0 0.7 0.6 69 0.38", "2.0 2.7 0.4 -33 0.4"]
        assert_samples(load("sweep.s2p", lines), H[:, :2, :2])

    @pytest.mark.parametrize("half", ["Lower", "Upper"])
    def test_triangle_of_a_symmetric_matrix(self, load, half):
        head = [
            "[Version] 2.0",
            "# Hz S RI",
            "[Number of Ports] 2",
            "[Two-Port Data Order] 21_12",
            "[Reference] 50",
            "75",
        ]
        entries = [H[:, 0, 0], H[:, 0, 1], H[:, 1, 1]]
        data = load("sweep.ts", [*head, f"[Matrix Format] {half}", "[Network Data]", *rows(entries), "[End]"])
        assert_samples(data, np.array([entries[:2], entries[1:]]).transpose(2, 0, 1))
        assert data.reference.tolist() == [50, 75]

    @pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
    def test_as_a_spreadsheet_saves_it(self, load, encoding):
        body = [row.replace(" ", ";").replace(".", ",").replace("e", "D") for row in self.two_port]
        assert_samples(load("sweep.s2p", ["Prüfling 3", "# Hz S RI R 50,0;;", "", *body, ";;"], encoding), H[:, :2, :2])

    @pytest.mark.parametrize(
        ("name", "lines", "message"),
        [
            ("sweep.s2p", two_port, "no option line"),
            ("sweep.s2p", ["# Hz S RI", *rows([h])], "line 3.*2-port"),
            ("sweep.s1p", ["# Hz S RI", *two_port], "line 2.*1-port"),
            ("sweep.s2p", ["# Hz S RI", *two_port, "5 1 1"], "cut short"),
            ("sweep.s2p", ["# Hz S RI", *two_port, "oops"], "line 5"),
            ("sweep.s2p", ["# Hz H RI", *two_port], "H-parameters"),
            ("sweep.s2p", ["# rad S RI", *two_port], "'rad'"),
            ("sweep.s1p", ["# Hz S RI", "1 nan 0", "2 1 0"], "NaN"),
        ],
    )
    def test_damage_is_named(self, load, name, lines, message):
        with pytest.raises(lr.InputError, match=message):
            load(name, lines)

    def test_unit_must_not_contradict_the_file(self, load):
        with pytest.raises(lr.InputError, match="in hz, not in rad/s"):
            load("sweep.s1p", ["# Hz S RI", *rows([h])], unit="rad/s")

    @pytest.mark.parametrize(("ports", "reference"), [(1, 75), (2, 50), (2, [50, 75]), (5, 50)])
    @pytest.mark.parametrize("parameter", ["S", "Y", "Z"])
    def test_written_files_open_in_scikit_rf(self, tmp_path, skrf, ports, reference, parameter):
        data = lr.FrequencyData(2 * np.pi * HERTZ, H[:, :ports, :ports], parameter=parameter, reference=reference)
        lr.save(path := tmp_path / f"sweep.s{ports}p", data)
        network = skrf.Network(str(path))
        assert np.allclose(getattr(network, parameter.lower()), data.H)
        assert parameter != "S" or np.allclose(network.z0, reference)
        assert_samples(lr.load(path), data.H)

    @pytest.mark.parametrize(("name", "inputs"), [("sweep.s2p", 1), ("sweep.s3p", 2), ("sweep.xyz", 2)])
    def test_name_must_fit_the_samples(self, tmp_path, name, inputs):
        with pytest.raises(lr.InputError):
            lr.save(tmp_path / name, lr.FrequencyData(HERTZ, H[:, :2, :inputs]))
        assert not list(tmp_path.iterdir())


class TestTables:
    @pytest.mark.parametrize("form", PARTS)
    def test_without_header(self, load, form):
        assert_samples(load("sweep.csv", rows([h], form, ","), unit="Hz", columns=form), h)

    @pytest.mark.parametrize(
        ("header", "form", "factor"),
        [
            ("Frequency (Hz),Real,Imag", "ri", 2 * np.pi),
            ("freq_GHz,ReS11,ImS11", "ri", 2e9 * np.pi),
            ("f/kHz,Z' (Ohm),Z'' (Ohm)", "ri", 2e3 * np.pi),
            ("omega,Zreal,Zimag", "ri", 1),
            ("w [rad/s],|H|,Phase (rad)", "ma-rad", 1),
            ("Freq(Hz),S21(DB),S21(DEG)", "db", 2 * np.pi),
            ("Hz,Magnitude (dB),Phase", "db", 2 * np.pi),
            ("Hz,mag,angle/°", "ma", 2 * np.pi),
        ],
    )
    def test_header_says_all(self, load, header, form, factor):
        assert_samples(load("sweep.csv", ["Sweep up to 2 GHz", header, *rows([h], form, ",")]), h, factor)

    def test_row_of_units_and_title_without_header(self, load):
        assert_samples(load("sweep.csv", ["Frequency,Magnitude,Phase", "Hz,dB,deg", *rows([h], "db", ",")]), h)
        assert_samples(load("sweep.txt", ["# Freq (Hz)  Gain (dB)  Phase (deg)", *rows([h], "db")]), h)
        assert_samples(load("sweep.csv", ["Cell 4,,", *rows([h], "ri", ",")], unit="hz"), h)

    def test_columns_in_any_order_and_negated(self, load):
        lines = [f"{-z.imag};{abs(z)};{f};{z.real}".replace(".", ",") for f, z in zip(HERTZ, h, strict=True)]
        assert_samples(load("sweep.csv", ["-Im(Z)/Ohm;|Z|/Ohm;freq/Hz;Re(Z)/Ohm", *lines], "utf-16"), h)

    def test_entries_by_name_or_by_shape(self, load):
        body = rows([H[:, 0, 0], H[:, 1, 0], H[:, 0, 1], H[:, 1, 1]], separator=",")
        header = "Hz," + ",".join(f"re S{entry},im S{entry}" for entry in (11, 21, 12, 22))
        data = load("sweep.csv", [header, *body])
        assert_samples(data, H[:, :2, :2])
        assert data.parameter == "S"
        assert_samples(load("sweep.csv", body, unit="hz", shape=(2, 2)), H[:, :2, :2].transpose(0, 2, 1))

    @pytest.mark.parametrize(
        ("lines", "options", "message"),
        [
            (rows([h]), {}, "Hz or in rad/s"),
            (["freq re im", *rows([h])], {}, "Hz or in rad/s"),
            (["mHz re im", *rows([h])], {}, "millihertz"),
            (["Hz re im", *rows([h])], {"unit": "rad/s"}, "not in rad/s"),
            (["Hz a b", *rows([h])], {}, "--columns"),
            (["Hz mag phase", *rows([h], "ma-rad")], {}, "degrees or radians"),
            (["Hz mag deg", *rows([h / 100], "db")], {}, "negative magnitudes"),
            (rows([h, h]), {"unit": "hz"}, "--shape"),
            (["1 2 3", "-3 4 5", "2 1 1"], {"unit": "hz"}, "does not look like frequencies"),
            (["gain and phase of sweep 3", *rows([h], "db")], {"unit": "hz"}, "--columns"),
            (["1 2", "3 4"], {"unit": "hz"}, "2 columns"),
        ],
    )
    def test_nothing_is_guessed(self, load, lines, options, message):
        with pytest.raises(lr.InputError, match=message):
            load("sweep.csv", lines, **options)


@pytest.mark.parametrize("suffix", ["mat", "npz", "csv"])
@pytest.mark.parametrize(("p", "m"), [(1, 1), (2, 1), (2, 3)])
def test_round_trip(tmp_path, suffix, p, m):
    data = lr.FrequencyData(HERTZ, H[:, :p, :m], np.ones((p, m)), 2 * H[:, :p, :m])
    lr.save(tmp_path / f"sweep.{suffix}", data)
    loaded = lr.load(tmp_path / f"sweep.{suffix}")
    for name in ("omega", "H") if suffix == "csv" else ("omega", "H", "D", "derivative"):
        assert np.array_equal(getattr(loaded, name), getattr(data, name))


def test_matlab_layout_needs_a_unit(tmp_path):
    scipy.io.savemat(path := tmp_path / "sweep.mat", {"freq": HERTZ, "S": np.moveaxis(H[:, :2, :2], 0, -1)})
    with pytest.raises(lr.InputError, match="Hz or in rad/s"):
        lr.load(path)
    assert_samples(lr.load(path, unit="hz"), H[:, :2, :2])


def test_unit_in_the_variable_name(tmp_path):
    np.savez(path := tmp_path / "sweep.npz", f_GHz=HERTZ, H=h)
    assert_samples(lr.load(path), h, 2e9 * np.pi)


@pytest.mark.parametrize(
    "label",
    ["Phase (Grad)", "phase_grad", "Phase [gon]", "Phase (mrad)", "Phase / turns", "Phase (π rad)", "φ in Umdr."],
)
def test_an_unknown_unit_of_angles_is_asked_about(load, label):
    lines = [f"f (Hz),Magnitude,{label}", *rows([h], "ma", ",")]
    with pytest.raises(lr.InputError, match=r"cannot tell whether .* degrees or radians"):
        load("sweep.csv", lines)
    assert_samples(load("sweep.csv", lines, columns="ma"), h)


@pytest.mark.parametrize("label", ["Phase (S11)", "phase(Vout)", "Phase (H)", "Phase / °", "Phase (deg, wrapped)"])
def test_the_name_of_an_entry_is_no_unit(load, label):
    assert_samples(load("sweep.csv", [f"f (Hz);Magnitude;{label}", *rows([h], "ma", ";")]), h)


@pytest.mark.parametrize("header", ["Hz,mag,phase (rad)", "Hz,re,im"])
def test_the_users_word_wins_over_the_header(load, header):
    with pytest.warns(lr.LrsolveWarning, match="read as magnitude and degrees"):
        assert_samples(load("sweep.csv", [header, *rows([h], "ma", ",")], columns="ma"), h)


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
@pytest.mark.parametrize(
    "remarks", [["ok"] * 3, ["", "probe was moved a bit", ""], ["after a long warm up", "", "x"], [""] * 3]
)
@pytest.mark.parametrize("header", [[], ["Hz", "Re", "Im", "Remark"]])
def test_a_column_of_remarks_is_skipped(load, separator, remarks, header):
    lines = [separator.join(pair) for pair in zip(rows([h], "ri", separator), remarks, strict=True)]
    lines = [line.replace(".", ",") for line in lines] if separator == ";" else lines
    assert_samples(load("sweep.csv", [separator.join(header), *lines], unit="hz"), h)


@pytest.mark.parametrize("cells", [["1,2", "x,y", "3,4"], ["1k,2k"] * 3, ["#N/A,#N/A"] * 3])
def test_damaged_numbers_are_no_remarks(load, cells):
    with pytest.raises(lr.InputError, match="cannot read"):
        load("sweep.csv", [",".join(pair) for pair in zip(rows([h], "ri", ","), cells, strict=True)], unit="hz")


class TestPorts:
    @pytest.fixture(autouse=True)
    def skrf(self):
        return pytest.importorskip("skrf")

    @staticmethod
    def version_2(ports, *keywords):
        numbers = rows(H[:, :ports, :ports].reshape(3, -1).T)
        return ["[Version] 2.0", "# Hz S RI R 50", f"[Number of Ports] {ports}", *keywords, "[Network Data]", *numbers]

    @pytest.mark.parametrize("suffix", ["s5p", "ts", "mat", "npz"])
    def test_mixed_modes_keep_their_order(self, load, tmp_path, skrf, suffix):
        keywords = ["[Reference] 50 50 75", "75 20", "[Mixed-Mode Order] D1,2 D3,4 S5", "C1,2 C3,4"]
        data = load("in.ts", self.version_2(5, *keywords))
        lr.save(tmp_path / f"out.{suffix}", data)
        for found in (data, lr.load(tmp_path / f"out.{suffix}")):
            np.testing.assert_allclose(found.H, H, rtol=1e-14)
            assert found.modes == ("D1,2", "D3,4", "S5", "C1,2", "C3,4")
            assert found.reference.tolist() == [100, 150, 20, 25, 37.5]
        if suffix == "ts":
            theirs = skrf.Network(tmp_path / "out.ts")
            assert (list(theirs.port_modes), theirs.z0[0].tolist()) == (list("DCDCS"), [100, 25, 150, 37.5, 20])

    def test_the_ports_pass_to_the_samples_of_a_model(self, tmp_path):
        model = lr.System(-np.eye(2), np.eye(2), np.eye(2))
        data = lr.FrequencyData(HERTZ, H[:, :2, :2], parameter="S", modes=["C1,2", "D1,2"], reference=[25, 100])
        lr.save(tmp_path / "model.s2p", data.resampled(model))
        assert lr.load(tmp_path / "model.s2p").modes == ("C1,2", "D1,2")
        with pytest.warns(lr.LrsolveWarning, match="cannot hold"):
            lr.save(tmp_path / "model.csv", data)
        data.reference[0] = 50
        with pytest.raises(lr.InputError, match="four times"):
            lr.save(tmp_path / "model.s2p", data)

    @pytest.mark.parametrize(
        ("keywords", "cause"),
        [
            (["[Mixed-Mode Order] D1,2 D1,2"], "each of the 2 ports once"),
            (["[Mixed-Mode Order] D1,2 C1,2", "[Reference] 50 75"], "same reference"),
            (["[Reference] 50 75 20"], "one for each"),
            (["! Port Impedance 40 0 1 0 1 0 60 0"], "couples the ports"),
            (["! Port Impedance 40 0"], "not for each port"),
        ],
    )
    def test_ports_that_cannot_be_held_are_refused(self, load, keywords, cause):
        with pytest.raises(lr.InputError, match=cause):
            load("in.ts", self.version_2(2, *keywords))

    @pytest.mark.parametrize("suffix", ["s2p", "mat", "npz"])
    @pytest.mark.parametrize("impedances", [[[40, 60]] * 3, [[400 + 1j, 60], [380, 61], [370, 62 - 2j]]])
    def test_the_port_impedances_of_hfss_survive(self, load, tmp_path, skrf, suffix, impedances):
        lines = ["! S-parameter uses the power definition", "# Hz S RI"]
        for row, (first, second) in reversed(list(zip(rows([h] * 4), impedances, strict=True))):
            lines += [row, "! Gamma ! 0 1", "! 0 2", f"! Port Impedance{first.real} {first.imag}"]
            lines += [f"!   {second.real} {second.imag}", ""]
        model = lr.System(-np.eye(2), np.eye(2), np.eye(2))
        lr.save(tmp_path / f"model.{suffix}", load("in.s2p", lines).resampled(model))
        lr.save(tmp_path / "again.s2p", lr.load(tmp_path / f"model.{suffix}"))
        theirs = skrf.Network(tmp_path / "again.s2p")
        assert (theirs.z0.tolist(), theirs.s_def) == (impedances, "power")

    def test_an_old_scikit_rf_is_refused_only_where_it_would_be_wrong(self, load, skrf, monkeypatch):
        monkeypatch.setattr(skrf, "__version__", "2.1.0")
        assert load("in.s2p", ["# Hz S RI R 50 75", *rows([h] * 4)]).reference.tolist() == [50, 75]
        lines = [*self.version_2(2, "[Matrix Format] Lower")[:-3], *rows([h, 2 * h, 3 * h])]
        with pytest.raises(lr.InputError, match=r"scikit-rf>=2\.2"):
            load("in.ts", lines)
        monkeypatch.undo()
        np.testing.assert_allclose(load("in.ts", lines).H, h[:, None, None] * [[1, 2], [2, 3]], rtol=1e-14)


def test_a_keyword_that_never_ends_is_refused(load):
    pytest.importorskip("skrf")
    with pytest.raises(lr.InputError):
        load("in.ts", ["[Version] 2.0", "[Reference] 50", *["0.5"] * 50_000])
