import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

import lrsolve as lr
from support.files import assert_same_system
from support.models import dense

A, B, C = np.array([[-2.0, 1, 0], [0, -3, 1], [0, 0, -4]]), np.array([[1.0], [0], [1]]), np.array([[1.0, 2, 3]])
I, PLAIN = np.eye(3), lr.System(A, B, C)
K = -A - 0.5 * A.T


@pytest.fixture
def load(tmp_path):
    def write_and_load(stored, **options):
        scipy.io.savemat(tmp_path / "m.mat", stored)
        return lr.load(tmp_path / "m.mat", **options)

    return write_and_load


@pytest.mark.parametrize(
    ("stored", "note"),
    [
        ({"a": A, "b": B, "c": C}, "A is the variable a"),
        ({"sys": {"A": A, "B": B, "C": C}}, "B is the variable sys.B"),
        ({"Problem": {"A": A, "aux": {"B": B, "C": C}}}, "C is the variable Problem.aux.C"),
        ({"A": A, "B": B.T, "C": C.T}, "B is stored as 1×3, so it is transposed"),
        ({"A": sp.csc_array(A.astype("i2")), "B": B.astype(bool), "C": C.astype("u1"), "D": []}, "no D, so D = 0"),
        ({"A": A + 0j, "B": B, "C": C, "a": 0.5, "m": 1, "k": 2, "K": C, "E": [], "S": I}, "not used: S"),
        ({"A": A, "B": B, "C": C, "other": {"C": 2 * C}}, "no sampling time, so continuous time"),
    ],
)
def test_usual_variations_are_read_and_noted(load, stored, note):
    system = load(stored)
    assert_same_system(system, PLAIN)
    assert any(note in each for each in system.notes)


def test_the_defaults_of_the_slicot_collection(load):
    system = load({"A": A, "B": np.hstack([B, C.T]), "D": 0})
    assert_same_system(system, lr.System(A, np.hstack([B, C.T]), np.vstack([B.T, C])))
    assert "no C, so C = Bᵀ" in system.notes


def test_negating_an_unsigned_matrix_does_not_wrap(load):
    system = load({"A": sp.csc_array(np.diag([1, 2, 200]).astype("u1")), "B": B}, negate_a=True)
    assert dense(system.A).diagonal().tolist() == [-1, -2, -200]


@pytest.mark.parametrize(
    ("stored", "options", "dt"),
    [
        ({"Ts": 0.1}, {}, 0.1),
        ({"dt": 0.0}, {}, None),
        ({"Ts": -1}, {}, 1),
        ({"dt": 0.1}, {"dt": 2}, 2),
        ({"dt": 0.1}, {"variables": {"dt": None}}, None),
        ({"h": 0.3}, {"variables": {"dt": "h"}}, 0.3),
    ],
)
def test_the_sampling_time(load, stored, options, dt):
    assert load({"A": A, "B": B, **stored}, **options).dt == dt


def test_a_mapping_chooses_a_struct_and_its_neighbours_follow(load):
    stored = {"A": 2 * A, "B": 2 * B, "C": C, "E": 2 * I, "small": {"A": A, "B": B, "out": C}}
    assert_same_system(load(stored, variables={"a": "small.A", "C": "out"}), PLAIN)


@pytest.mark.parametrize(
    ("stored", "cause"),
    [
        ({"Ared": A, "B": B}, r"no A.*Ared \(3×3\).*--var A=NAME"),
        ({"A": A * 1j}, "its A is complex.*it has no B"),
        ({"A": A, "a": 2 * A, "B": B}, "each of A, a could be A.*--var A=A"),
        ({"one": {"A": A, "B": B}, "two": {"A": A, "B": 2 * B}}, "--var A=one.A"),
        ({"A": A, "M": I, "B": B}, "--var E=M.*--var K=A.*--var M="),
        ({"M": I, "K": I, "D": I, "E": 2 * I, "B": B}, "both D and E could be the damping"),
        ({"M": I, "B": B}, "it has no K"),
        ({"A": A, "B": I, "D": 2.0}, "every entry or only the diagonal"),
        ({"A": A, "B": B, "e": 2.7}, "--var E= ignores it"),
        ({"A": A, "B": B, "ts": [0, 1, 2]}, "not one sampling time"),
        ({"A": A, "B": np.ones((4, 2))}, "B is 4×2, but needs 3 rows"),
        ({"A": A[:2], "B": B}, "A must be square"),
        ({"A": A * np.nan, "B": B}, "NaN"),
        ({"A": A, "B": B, "C": np.array([C, "x"], dtype=object)}, "C in .* is a cell array"),
        ({"A": A, "B": B, "format_version": 2}, "format version 2.*Upgrade"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named_with_its_remedy(load, stored, cause):
    with pytest.raises(lr.InputError, match=cause):
        load(stored)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"variables": {"A": "Z"}}, "--var names 'Z'"),
        ({"variables": {"F": "A"}}, "Unknown matrix"),
        ({"unit": "hz"}, "--unit does not apply"),
        ({"dt": -1}, "above 0"),
    ],
)
def test_wrong_options(load, options, cause):
    with pytest.raises(lr.InputError, match=cause):
        load({"A": A, "B": B}, **options)


@pytest.mark.parametrize(
    ("stored", "options"),
    [
        ({"M": I, "D": 0.5 * I, "K": -A}, {}),
        ({"M": I, "E": 0.5 * I, "K": -A, "D": 0.0}, {}),
        ({"M": I, "E": 0.5 * I, "A": -A}, {"variables": {"K": "A"}}),
        (
            {
                "Problem": {
                    "A": -A,
                    "aux": {"M": I, "E": 0.5 * I},
                    "notes": "Primary matrix in this model reduction problem is the Oberwolfach K matrix",
                }
            },
            {},
        ),
    ],
)
def test_the_damping_of_a_second_order_model_is_no_feedthrough(load, stored, options):
    system = load({**stored, "B": B, "C": C}, **options)
    assert_same_system(system, lr.SecondOrderSystem(I, 0.5 * I, -A, B, C))
    assert any("is the damping" in note for note in system.notes)


def test_a_c_of_the_size_of_k_may_be_the_damping(load):
    stored = {"M": I, "C": 0.5 * I, "K": -A, "B": B, "L": C}
    with pytest.raises(lr.InputError, match="--var E=C"):
        load(stored)
    assert_same_system(load(stored, variables={"E": "C", "C": "L"}), lr.SecondOrderSystem(I, 0.5 * I, -A, B, C))


@pytest.mark.parametrize("options", [{"inputs": "1"}, {"inputs": [1], "outputs": [1]}])
def test_without_a_b_such_a_c_is_the_damping(load, options):
    system = load({"M": I, "C": 0.5 * I, "K": K}, **options)
    assert_same_system(system, lr.SecondOrderSystem(I, 0.5 * I, K, I[0], I[0]))
    assert any("C is the damping" in note for note in system.notes)
    assert load({"M": I, "C": 0.5 * I, "K": K}, inputs="1", variables={"C": "C"}).p == 3


@pytest.mark.parametrize("role", "MDK")
@pytest.mark.parametrize(("half", "side"), [(np.triu(K), "upper"), (sp.tril(K), "lower")])
def test_a_missing_triangle_of_a_structure_is_refused(load, role, half, side):
    with pytest.raises(lr.InputError, match=f"{role} in .* only its {side} triangle.*missing"):
        load({"M": I, "D": I, "K": K, role: half}, inputs="1")
    with pytest.raises(lr.InputError, match="missing"):
        load({"M": I, "D": I, "K": K, "B": B, role: sp.csc_array(half)})


def test_a_triangular_matrix_loads_if_lrsolve_saved_it_or_the_model_is_of_first_order(load, tmp_path):
    system = lr.SecondOrderSystem(I, I, -A, B, C)
    lr.save(tmp_path / "saved.mat", system)
    assert_same_system(lr.load(tmp_path / "saved.mat"), system)
    assert any("A holds only one triangle" in note for note in load({"A": sp.csc_array(A), "B": B}).notes)
    assert any("K holds only one triangle" in note for note in load({"M": I, "K": -A, "B": B}).notes)


@pytest.mark.parametrize("role", "MDEK")
def test_matrices_of_different_sizes_are_refused(load, role):
    with pytest.raises(lr.InputError, match=f"different sizes.*{role} is 2×2"):
        load({"M": I, "K": K, role: np.eye(2)}, inputs="1")


def test_npz_vectors_are_oriented_and_pickles_are_never_opened(tmp_path):
    class Trap:
        def __reduce__(self):
            return open, (str(tmp_path / "opened"), "w")

    trap = np.array(Trap(), dtype=object)
    np.savez(tmp_path / "m.npz", A=A, B=B.ravel(), C=C.ravel(), extra=trap)
    assert_same_system(lr.load(tmp_path / "m.npz"), PLAIN)
    np.savez(tmp_path / "m.npz", A=trap, B=B)
    with pytest.raises(lr.InputError, match="Pickles are never opened"):
        lr.load(tmp_path / "m.npz")
    assert not (tmp_path / "opened").exists()


def test_the_matrices_of_heat_get_the_options_that_read_them(tmp_path):
    capacity, K, B = np.diag([2.0, 4.0]), np.array([[2.0, -1], [-1, 2]]), np.ones(2)
    np.savez(tmp_path / "km.npz", M=capacity, K=K, B=B)
    np.savez(tmp_path / "kc.npz", C=capacity, K=K, B=B)
    assert any("--var A=-K --var E=M" in note for note in lr.load(tmp_path / "km.npz").notes)
    with pytest.raises(lr.InputError, match="--var A=-K --var E=C"):
        lr.load(tmp_path / "kc.npz")
    for name, variable in (("km.npz", "M"), ("kc.npz", "C")):
        system = lr.load(tmp_path / name, variables={"A": "-K", "E": variable})
        assert system.response([1.0]).item() == pytest.approx(B @ np.linalg.solve(1j * capacity + K, B))
