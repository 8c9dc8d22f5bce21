from pathlib import Path

import numpy as np
import pytest

import lrsolve as lr
from lrsolve.jobs.plan import plan
from support.files import write_market, write_model
from support.models import heat

DATA = Path(__file__).parents[2] / "data"


@pytest.fixture
def jobs(tmp_path):
    for name in ("one.mat", "sub/one.mat", "sub/two.mat"):
        (tmp_path / "models" / name).parent.mkdir(exist_ok=True)
        write_model(tmp_path / "models" / name, heat(2))

    def planned(text, encoding="utf-8", **overrides):
        (tmp_path / "jobs.toml").write_bytes(text.encode(encoding))
        return plan(tmp_path / "jobs.toml", overrides, tmp_path / "out")

    return planned


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_models_times_methods_times_orders(jobs, encoding):
    text = (
        'models = ["models/one.mat", "gallery:fom"]\r\nmethods = ["bt", "tlbt"]\r\n\r\norders = [2, 3]\r\ntime = [0, 5]'
    )
    found = jobs(text, encoding)
    names = [f"{model}_{method}_r{order}" for model in ("one", "fom") for method in ("bt", "tlbt") for order in (2, 3)]
    assert [job.name for job in found] == names
    assert found[-1].recipe.command == "lrsolve reduce gallery:fom --method tlbt --order 3 --time 0 5"
    assert len({job.group for job in found}) == 2


def test_defaults_tables_and_the_command_line_override_each_other(jobs):
    text = """
        tol = 1e-3
        relative = true
        [[job]]
        models = [{model = "models/one.mat", negate-a = true}, "models/**/tw*.mat"]
        [[job]]
        model = "gallery:fom"
        methods = [{method = "flbt", band = [1, inf]}]
        order = 4
        timeout = 9
    """
    assert [(job.recipe.options, job.timeout) for job in jobs(text)] == [
        ({"method": "bt", "tol": 1e-3, "relative": True, "negate_a": True}, None),
        ({"method": "bt", "tol": 1e-3, "relative": True}, None),
        ({"method": "flbt", "order": 4, "band": [[1, float("inf")]]}, 9),
    ]
    assert [job.name for job in jobs(text, order="7")] == ["one_bt_r7", "two_bt_r7", "fom_flbt_r7"]


def test_equal_names_are_told_apart_and_stay_in_the_output_folder(jobs):
    names = [job.name for job in jobs('model = "models"\norders = [2, 2]')]
    assert len(set(names)) == len(names) == 3
    assert [job.name for job in jobs('model = "gallery:fom"\norder = 2\nname = "../../x/y"')] == ["x-y_bt_r2"]


def test_all_faults_come_at_once(jobs):
    text = """
        [[job]]
        model = "models/one.mat"
        ordres = [2]
        [[job]]
        model = "models/onne.mat"
        order = 0
        [[job]]
        models = ["gallery:fom", "$LRSOLVE_UNSET/m.mat"]
        methods = ["bt", "flbt"]
        order = 2
    """
    with pytest.raises(lr.InputError) as caught:
        jobs(text)
    causes = "job 1: Unknown key 'ordres'", "Did you mean 'orders'", "one.mat?", "at least 1", "needs --band", "not set"
    assert [cause for cause in causes if cause not in str(caught.value)] == []


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('model = "gallery:fom"\ntol = 1,5', "line 2.*'tol = 1,5'"),
        ("order = 2", "no model"),
        ("model = 3\norder = 2", "a path or gallery"),
        ('model = "gallery:fom"\norder = 2\nnegate_a = "yes"', "true or false"),
        ('model = "gallery:fom"\norder = 2\nmethods = ["bt", "lqgbt"]\ntime = [0, 1]', "belongs to tlbt"),
        ('model = "gallery:fom"\norder = 2\norders = [3]', "twice"),
        ('model = "gallery:fom"\norder = 2\ninitial = "x.csv"', "no file"),
        ('model = "*.npz"\norder = 2', "no model in"),
        ('model = "gallery:fom"\norder = 2\nvar = { A = [] }', "at least one combination"),
        ('model = "gallery:fom"\norder = 2\nvar = { A = ["A1", 2] }', "must be given like"),
        ('model = "gallery:fom"\norder = 2\nvar = [{ A = "A1" }, "A2"]', "like A=Ared"),
        ("job = 1", r"\[\[job\]\]"),
    ],
)
def test_a_fault_is_named(jobs, text, cause):
    with pytest.raises(lr.InputError, match=cause):
        jobs(text)


@pytest.mark.parametrize(
    ("variables", "labels"),
    [
        ('{ A = "A1 - A2" }', [""]),
        ('["A=A1", "E=M"]', [""]),
        ('{ A = ["A1", "A1 - 0.5*A2"], E = "M" }', ["_A1", "_A1-0.5A2"]),
        ('["A=A1", "A=A2", "E=M"]', [""]),
        ('{ A = ["A1", "A2"], E = ["E1", "E2"] }', ["_A1_E1", "_A1_E2", "_A2_E1", "_A2_E2"]),
        ('[{ A = "A1", E = "E1" }, { A = "A2", E = "E2" }]', ["_A1_E1", "_A2_E2"]),
    ],
)
def test_each_combination_is_a_job_with_its_own_name(jobs, variables, labels):
    text = f'model = "models/one.mat"\norder = 2\nvar = {variables}'
    found = jobs(text)
    assert [job.name for job in found] == [f"one{label}_bt_r2" for label in labels]
    assert len({job.group for job in found}) == len(labels)
    assert [job.recipe.options["var"] for job in jobs(text, var=["A=A3"])] == [{"A": "A3"}]


def test_combinations_that_read_alike_are_told_apart(jobs):
    found = jobs('order = 2\nmodels = [{ model = "models/one.mat", var = { A = ["A1/2", "A1 - 2", "(A1)/2"] } }]')
    assert len({job.name for job in found}) == 3


def test_a_lone_matrix_is_a_model_only_with_inputs(tmp_path):
    write_model(tmp_path / "plant.mat", heat(2))
    for name in ("weights.mtx", "other_B.mtx"):
        write_market(tmp_path / name, -np.eye(2))
    lone = []
    assert [job.name for job in plan(tmp_path, {"order": 1}, tmp_path / "out", lone)] == ["plant_bt_r1"]
    assert [Path(file).name for file in lone] == ["other_B.mtx", "weights.mtx"]
    found = plan(tmp_path, {"order": 1, "inputs": "1"}, tmp_path / "out")
    assert [job.name for job in found] == ["plant_bt_r1", "weights_bt_r1"]


def test_results_are_never_taken_for_models(jobs, tmp_path):
    folder = tmp_path / "models"
    assert [job.name for job in plan(folder, {"order": 2}, folder / "sub")] == ["one_bt_r2"]
    with pytest.raises(lr.InputError, match="another folder"):
        plan(folder, {"order": 2}, folder)


def test_the_example_without_downloads_is_valid(tmp_path):
    assert len(plan(DATA / "gallery.toml", {}, tmp_path)) > 5


@pytest.mark.parametrize("name", ["catalogue.toml", "rail.toml"])
def test_the_files_for_public_models_are_valid_and_their_checksums_right(data, tmp_path, name):
    from lrsolve.jobs.store import Store

    store, found = Store(tmp_path, ".mat", False), plan(DATA / name, {}, tmp_path)
    assert [store.mismatch(job) for job in found] == [None] * len(found)
    assert name != "catalogue.toml" or all(len(job.sha256) == len(job.files) for job in found)


def test_the_catalogue_leaves_no_model_file_out(data, tmp_path):
    listed = {file for job in plan(DATA / "catalogue.toml", {}, tmp_path) for file in job.files}
    # The files at the top describe the folder.
    stored = {file for file in data.glob("*/**/*") if file.is_file() and "__pycache__" not in file.parts}
    assert sorted(stored - listed) == []


@pytest.mark.parametrize("model", ["*.mat", "sub[2]/../*.mat", "../run[1]/*.mat", "$MODELS/*.mat", "m.ma[t]"])
def test_the_name_of_a_folder_is_no_pattern(tmp_path, monkeypatch, model):
    for folder in ("run[1]", "run1"):
        (tmp_path / folder).mkdir()
        write_model(tmp_path / folder / "m.mat", heat(2))
    monkeypatch.setenv("MODELS", str(tmp_path / "run[1]"))
    (tmp_path / "run[1]" / "jobs.toml").write_text(f'model = "{model}"')
    (job,) = plan(tmp_path / "run[1]" / "jobs.toml", {}, tmp_path / "out")
    assert job.files == (tmp_path / "run[1]" / "m.mat",)


def test_the_stem_of_a_set_is_no_pattern(jobs, tmp_path):
    for role in "AB":
        write_market(tmp_path / f"m[1].{role}", -np.eye(2))
    write_model(tmp_path / "m1", heat(2))
    (job,) = jobs('model = "m[1]"')
    assert job.files == (tmp_path / "m[1].A", tmp_path / "m[1].B")


def test_a_name_has_one_spelling_and_a_code_page_is_not_guessed_in_silence(jobs):
    assert jobs('model = "gallery:fom"\nname = "Tra\u0308ger"')[0].name == "Träger_bt"
    with pytest.warns(lr.LrsolveWarning, match="Windows-1252"):
        assert jobs('model = "gallery:fom"\nname = "Träger"', "cp1252")[0].name == "Träger_bt"


@pytest.mark.parametrize(
    "line",
    [
        "timeout = " + "9" * 400,
        "order = " + "9" * 5000,
        "order = " + "[" * 5000,
        r'model = "\u0000"',
        f'model = "{"m" * 300}"',
    ],
    ids=["large", "long", "deep", "NUL", "long name"],
)
def test_an_extreme_value_is_an_error_of_our_own(jobs, line):
    with pytest.raises(lr.InputError, match=r"not valid TOML|There is no file"):
        jobs(line)
