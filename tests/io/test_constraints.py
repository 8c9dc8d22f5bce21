import shutil

import numpy as np
import pytest
import scipy.io
import scipy.linalg as sl
import scipy.sparse as sp

import lrsolve as lr
from lrsolve.io.files import read_initial, read_model
from lrsolve.io.locate import discover
from support.files import assert_same_system, cell, cli, write_market, write_model, write_v73

RNG = np.random.default_rng(0)
N = 6
B, C, G, R = (RNG.standard_normal(shape) for shape in ((N, 2), (3, N), (2, N), (N, N)))
I = np.eye(N)
K = R @ R.T + I
A = R - K
M = np.diag(RNG.uniform(1, 2, N))
D = 0.1 * K + 0.2 * I
FLOW = {"A": A, "M": M, "B": B, "C": C, "G": G.T}
CHAIN = {"M": M, "D": D, "K": K, "B": B, "C": C, "G": G}
S = 0.7j


@pytest.fixture
def load(tmp_path):
    def write_and_load(stored, **options):
        scipy.io.savemat(tmp_path / "m.mat", {key: value for key, value in stored.items() if value is not None})
        return lr.load(tmp_path / "m.mat", **options)

    return write_and_load


def assert_response(system, matrix, B=B, C=C, G=G):
    """That of C·matrix⁻¹·B on the null space of G."""
    Z = sl.null_space(G)
    expected = C @ Z @ np.linalg.solve(Z.T @ matrix @ Z, Z.T @ B)
    assert type(system) is lr.System
    np.testing.assert_allclose(system.response(S.imag)[0], expected, rtol=1e-9)


def has_note(system, text):
    return any(text in note for note in system.notes)


def bordered(mass=M):
    whole = np.block([[A, G.T], [G, np.zeros((2, 2))]])
    return lr.System(whole, np.pad(B, ((0, 2), (0, 0))), np.pad(C, ((0, 0), (0, 2))), E=np.pad(mass, (0, 2)))


@pytest.mark.parametrize("stored", [G, G.T, sp.csc_array(G)])
@pytest.mark.parametrize(("changes", "mass"), [({}, M), ({"M": None, "E": M}, M), ({"M": None}, I)])
def test_a_first_order_model_is_bordered(load, stored, changes, mass):
    system = load(FLOW | changes | {"G": stored})
    assert_same_system(system, bordered(mass))
    assert_response(system, S * mass - A)
    assert has_note(system, "G is taken as 2 constraints")


def test_a_sparse_model_stays_sparse(load):
    system = load(FLOW | {"A": sp.csc_array(A)})
    assert (sp.issparse(system.A), sp.issparse(system.E)) == (True, True)


@pytest.mark.parametrize("stored", [G, G.T])
def test_a_second_order_model_gets_positions_velocities_and_multipliers(load, stored):
    system = load(CHAIN | {"G": stored, "Cv": 2 * C})
    assert system.n == 2 * N + 2
    assert_response(system, S**2 * M + S * D + K, C=C + 2 * S * C)


def test_damping_and_channels_are_added_before_the_constraint(load):
    stored = {"M": M, "K": K, "G": G}
    system = load(stored, inputs="2", outputs="3,4:v", rayleigh=(0.3, 0.1))
    assert_response(system, S**2 * M + S * (0.3 * M + 0.1 * K) + K, I[:, [1]], np.array([I[2], S * I[3]]))
    assert system.output_names == ("3", "4:v")
    assert_response(load(FLOW, inputs="1", outputs="6"), S * M - A, I[:, :1], I[5:])
    with pytest.raises(lr.InputError, match=r"has a constraint.*--rayleigh"):
        load(stored, inputs="2", damping_ratio=0.02)


@pytest.mark.parametrize(("stored", "states"), [(FLOW, N + 2), (CHAIN, 2 * N + 2)])
def test_what_has_the_full_size_is_taken_as_it_is(load, stored, states):
    whole = np.arange(3.0 * states).reshape(states, 3)
    system = load(stored | {"B": whole, "C": 2 * whole})
    assert (system.B.tolist(), system.C.tolist()) == (whole.tolist(), (2 * whole.T).tolist())
    chosen = load(stored | {"B": whole, "C": whole.T}, inputs="1")
    assert (np.count_nonzero(chosen.B), chosen.C.tolist()) == (1, whole.T.tolist())
    assert np.count_nonzero(load(stored | {"C": whole.T}, outputs="1").C) == 1


@pytest.mark.parametrize(("stored", "states"), [(FLOW, N + 2), (CHAIN, 2 * N + 2)])
@pytest.mark.parametrize("missing", [0, 2])
def test_initial_states_get_zeros_for_the_multipliers(tmp_path, stored, states, missing):
    X0 = np.arange(1.0, states - missing + 1)
    scipy.io.savemat(tmp_path / "m.mat", stored | {"X0": X0})
    loaded = read_model(tmp_path / "m.mat")
    for found in (loaded.X0, read_initial(tmp_path / "m.mat", loaded)):
        assert found.tolist() == np.pad(X0, (0, missing))[:, None].tolist()


def test_a_constraint_is_named_or_ignored(load):
    assert_same_system(load(FLOW | {"G": None, "J": G}, variables={"G": "J"}), bordered())
    system = load(FLOW, variables={"G": None})
    assert_same_system(system, lr.System(A, B, C, E=M))
    assert has_note(system, "G (6×2) is not used")


@pytest.mark.parametrize(
    ("stored", "options", "cause"),
    [
        (FLOW | {"J": I}, {"variables": {"G": "J"}}, "J in .* is no constraint for 6 unknowns.*is 6×6"),
        (FLOW | {"g": 2 * G}, {}, "each of G, g could be G"),
        (FLOW | {"E": I}, {}, "both A and M"),
        (FLOW | {"G": G[:, 1:]}, {}, "both A and M"),
        (FLOW | {"G": G * np.nan}, {}, "G holds NaN"),
        (FLOW | {"B": np.ones((N + 1, 1))}, {}, "B is 7×1"),
        ({"G": K, "C": M, "B": B}, {}, "--var A=-G --var E=C"),
    ],
)
def test_what_cannot_be_a_constraint_is_named(load, stored, options, cause):
    with pytest.raises(lr.InputError, match=cause):
        load(stored, **options)


@pytest.mark.parametrize(
    ("others", "note"),
    [
        ({"G": K}, "a square matrix is no constraint"),
        ({"G": G[:, 1:]}, "does not fit 6 unknowns"),
        ({"G": 0 * G}, "zero or not real"),
        ({"G": 1j * G}, "zero or not real"),
        ({"g": B[:, :1]}, "may be a load"),
        ({"F": K, "G": 2 * B}, "another A and B"),
        ({"G": G.T, "Q": np.eye(2), "R": np.eye(3)}, "noise"),
        ({"more": {"G": G}}, "--var G=more.G would take it"),
        ({"G": cell(G, G)}, "G1, G2"),
    ],
)
def test_any_other_g_is_left_out_with_a_note(load, others, note):
    system = load({"A": A, "B": B, "C": C} | others)
    assert_same_system(system, lr.System(A, B, C))
    assert has_note(system, note)


def test_a_mass_matrix_or_a_load_does_not_speak_against_a_constraint(load):
    assert_same_system(load(FLOW | {"F": K, "Q": np.eye(2), "R": np.eye(3)}), bordered())
    assert load(CHAIN | {"G": G[:1], "f": C[:1]}).n == 2 * N + 1


def test_a_number_g_is_nothing_to_speak_of(load):
    assert load(FLOW | {"g": 9.81}).notes == load(FLOW).notes


def test_a_pickled_g_is_not_dropped_in_silence(tmp_path):
    np.savez(tmp_path / "m.npz", A=A, B=B, G=sp.csr_array(G))
    assert has_note(lr.load(tmp_path / "m.npz"), "G (pickled object) is not used")


def test_the_other_meanings_of_g_can_be_chosen(load):
    mechss = {"M": M, "C": D, "K": K, "B": B, "F": C, "G": 2 * C}
    system = load(mechss, variables={"E": "C", "C": "F", "Cv": "G"})
    assert_same_system(system, lr.SecondOrderSystem(M, D, K, B, C, 2 * C))
    assert load(mechss, variables={"E": "C", "C": "F", "G": "G"}).n == 2 * N + 3
    spinning = load(CHAIN | {"G": R - R.T}, variables={"E": "D + G"})
    assert_same_system(spinning, lr.SecondOrderSystem(M, D + (R - R.T), K, B, C))
    circuit = load({"G": K, "C": M, "B": B}, variables={"A": "-G", "E": "C"})
    assert_same_system(circuit, lr.System(-K, B, B.T, E=M))
    assert not any(has_note(each, "not used") for each in (system, spinning, circuit))


@pytest.mark.parametrize("variables", [{}, {"E": "C"}, {"C": "F"}, {"E": "C", "C": "F"}, {"C": "F", "Cv": "G"}])
def test_the_names_of_mechssdata_keep_the_velocity_output(load, tmp_path, variables):
    feedthrough = np.ones((len(C), B.shape[1]))
    mechss = {"M": M, "C": D, "K": K, "B": B, "F": C, "G": 2 * C, "D": feedthrough}
    expected = lr.SecondOrderSystem(M, D, K, B, C, 2 * C, feedthrough)
    assert_same_system(load(mechss, variables=variables), expected)
    (tmp_path / "set").mkdir()
    for key, matrix in mechss.items():
        np.save(tmp_path / "set" / f"m_{key}.npy", matrix)
    assert_same_system(lr.load(tmp_path / "set", variables=variables), expected)
    without = load(mechss | {"G": np.zeros((0, 0))}, variables=variables)
    assert_same_system(without, lr.SecondOrderSystem(M, D, K, B, C, None, feedthrough))


def test_of_a_model_that_is_stored_twice_the_whole_form_is_taken(load):
    whole = load(CHAIN)
    stored = {"E": whole.E, "A": whole.A, "B": whole.B, "C": whole.C, "M": M, "D": -D, "K": -K, "G": G}
    system = load(stored)
    assert_same_system(system, whole)
    assert has_note(system, "holds the model twice")
    assert not has_note(system, "not used")
    assert_same_system(load(stored, variables={"K": "-K", "D": "-D"}), whole)
    as_stored = load(stored, variables={"K": "K"})
    assert_response(as_stored, S**2 * M - S * D - K)
    assert has_note(as_stored, "--var K=-K")
    assert has_note(as_stored, "--var D=-D")


def test_a_whole_form_without_room_for_the_constraint_gets_a_warning(load):
    free = lr.SecondOrderSystem(M, D, K, B, C)
    with pytest.warns(lr.LrsolveWarning, match="fits M and K as a constraint"):
        system = load(CHAIN | {"A": free.A, "E": free.E, "B": free.B, "C": free.C})
    assert has_note(system, "G (2×6) is not used")


def test_only_a_stiffness_that_opposes_the_mass_gets_a_note(load):
    assert has_note(load({"M": M, "K": -K, "B": B}), "K has a negative diagonal")
    assert not has_note(load({"M": -M, "K": -K, "B": B}), "negative")


def write_flow(folder, pattern):
    folder.mkdir(exist_ok=True)
    for role, matrix in FLOW.items():
        path = folder / pattern.format(role)
        if path.suffix == ".npz":
            sp.save_npz(path, sp.csr_array(matrix))
        else:
            write_market(path, matrix, precision=17)
    return folder


@pytest.mark.parametrize("pattern", ["m_{}.mtx", "m.{}", "{}.mtx", "{}_6.mtx", "{}.npz"])
def test_a_set_takes_its_constraint_along(tmp_path, pattern):
    folder = write_flow(tmp_path / "flow", pattern)
    (found,) = discover(folder)
    archive = shutil.make_archive(tmp_path / "pack", "zip", folder)
    for path in (folder, found.path, archive, *folder.iterdir()):
        assert_same_system(lr.load(path), bordered())


def test_containers_take_their_constraint_along(tmp_path):
    np.savez(tmp_path / "m.npz", **FLOW)
    for path in (tmp_path / "m.npz", write_v73(tmp_path / "v73.mat", {"eqn": FLOW})):
        assert_same_system(lr.load(path), bordered())
    np.savez(tmp_path / "m.npz", **FLOW | {"G": G[0]})
    assert_response(lr.load(tmp_path / "m.npz"), S * M - A, G=G[:1])


@pytest.mark.parametrize("name", ["G.mtx", "plant_G.mtx", "other.G", "G_6.mtx", "plant_G.mat", "G.npz"])
def test_a_g_that_lies_beside_a_model_gets_a_note(tmp_path, name):
    folder = write_flow(tmp_path / "models", "flow_{}.mtx")
    write_model(folder / "plant.mat", lr.System(A, B, C))
    assert not has_note(lr.load(folder / "plant.mat"), "constraint")
    write_market(folder / name, G)
    archive = shutil.make_archive(tmp_path / "pack", "tar", folder)
    for path in (folder / "plant.mat", folder / "flow", f"{archive}/plant.mat"):
        assert has_note(lr.load(path), f"{name} is named like a constraint")


def test_a_plant_and_its_controller_stay_two_models(tmp_path):
    for name in ("G.mat", "K.mat"):
        write_model(tmp_path / name, lr.System(A, B, C))
    assert [lr.load(found.path).n for found in discover(tmp_path)] == [N, N]


def test_a_lone_matrix_is_no_second_model(tmp_path):
    write_market(write_flow(tmp_path, "m_{}.mtx") / "weights.mtx", I)
    assert_same_system(lr.load(tmp_path), bordered())


def test_a_batch_names_the_constraint_that_it_does_not_use(capsys, tmp_path):
    (tmp_path / "models" / "parts").mkdir(parents=True)
    write_model(tmp_path / "models" / "plant.mat", lr.System(-K, B, C))
    write_market(tmp_path / "models" / "parts" / "G.mtx", G)
    status, out, err = cli(capsys, "batch", tmp_path / "models", "-o", tmp_path / "out", "-r", 2, "--no-report")
    assert (status, "1 job: 1 reduced" in out, "G.mtx is a lone matrix" in err) == (0, True, True)
