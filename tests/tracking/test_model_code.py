"""A logged model's copy of the code runs beside the installed package and other copies."""

import ast
import io
import json
import shutil
import zipfile
from pathlib import Path

import mlflow
import pytest

import hydrotune
from hydrotune.tracking.model_code import model_code
from support import ROOT, catchment, forecast, script, write


def invented_code(name):
    """Pack a small package that imports its parts in every way, and answers with its `name`."""
    files = {
        "__init__.py": "",
        "errors.py": """
            import warnings
            class InputError(ValueError): pass
            class HydrotuneWarning(UserWarning): pass
            def warn(text): warnings.warn(text, HydrotuneWarning)
        """,
        "lazy.py": "from .moved.away import NAME",
        "moved/__init__.py": "",
        "moved/away.py": f"NAME = {name!r}",
        "unused.py": "",
        "records/__init__.py": "",
        "records/by_name.py": f"NAME = {name!r}",
        "records/data.txt": name,
        "experiment/__init__.py": "",
        "experiment/serving.py": """
            import importlib.resources
            from hydrotune.errors import InputError, warn

            class Served:
                def predict(self, module, params):
                    import hydrotune.lazy
                    if not module:
                        warn("doubtful")
                        raise InputError("wrong")
                    data = importlib.resources.files(hydrotune.lazy.__package__ + ".records")
                    by_name = importlib.import_module(module)
                    return [hydrotune.lazy.NAME, by_name.NAME, (data / "data.txt").read_text()]

            def _load_pyfunc(path):
                return Served()
        """,
    }
    for file, source in files.items():
        write(f"source-{name}/{file}", source)
    code = model_code(Path(f"source-{name}").resolve())
    Path(name).mkdir()
    code.write(Path(name))
    return code


def test_copies_of_different_code_keep_apart_and_use_the_callers_error_classes():
    first, second = invented_code("first"), invented_code("second")
    assert "hydrotune/unused.py" not in zipfile.ZipFile(io.BytesIO(first.archive)).namelist()
    source = f"""
        import shutil, sys, warnings
        sys.path[:0] = ["first", "second"]
        import {first.name} as first, {second.name} as second
        models = [first._load_pyfunc(""), second._load_pyfunc("")]
        shutil.rmtree("first")
        print([model.predict("hydrotune.records.by_name") for model in models])

        import hydrotune
        assert hydrotune.__file__ == {hydrotune.__file__!r}
        with warnings.catch_warnings(record=True) as caught:
            try:
                models[0].predict(None)
            except hydrotune.InputError as error:
                print(error, caught[0].message)
        assert caught[0].category is hydrotune.HydrotuneWarning
    """
    answers, refusal = script(write("load.py", source))[0].splitlines()
    assert ast.literal_eval(answers) == [["first"] * 3, ["second"] * 3]
    assert refusal == "wrong doubtful"


def test_the_packed_code_is_small_and_loads_every_kind_of_model_by_itself():
    code = model_code()
    assert len(code.archive) < 450_000
    code.write(Path())
    source = f"""
        import pathlib, sys
        sys.modules["hydrotune"] = None  # any import of the installed package now fails
        import {code.name} as loader
        for path in pathlib.Path({str(ROOT / "tests/stored")!r}).glob("*/*/models/*.npz"):
            print(loader._load_pyfunc(str(path)))
        assert not {{"optuna", "ray", "mlflow", "matplotlib"}} & set(sys.modules)
    """
    assert len(script(write("load.py", source))[0].splitlines()) >= 8


OLD_SERVING = """
    class Served:
        def predict(self, table, params=None):
            return "the old code"

    def _load_pyfunc(path):
        return Served()
"""
STEPS = """
    import json, sys

    steps = sys.argv[1:]
    if steps[0] == "not-installed":
        sys.path = [folder for folder in sys.path if not folder.endswith("platform")]
    answers = {}
    for step in steps:
        if step == "run":
            import hydrotune
            space = {"x": {"low": 0.0, "high": 1.0}}
            hydrotune.run(lambda p: p["x"], space=space, trials=1, workers=0, report=False)
        elif step != "not-installed":
            import mlflow
            model = mlflow.pyfunc.load_model(step)
            answer = model.predict(model.input_example)
            answers[step] = answer if isinstance(answer, str) else answer["predicted"].item()
    if "run" in steps:
        assert not [folder for folder in sys.path if folder.endswith("0.1.0/code")]
    print(json.dumps(answers))
"""


def copy_released_models():
    """Copy a stored model of each release. The code in 0.1.0's is a stand-in."""
    stored = ROOT / "tests/stored"
    shutil.copytree(min(stored.glob("format-1/mlruns/*/*/artifacts/model")), "0.1.0")
    shutil.copytree(min(stored.glob("format-2/mlruns/*/models/*/artifacts")), "0.2.0")
    for file in ("__init__.py", "experiment/__init__.py"):
        write(f"0.1.0/code/hydrotune/{file}", "")
    write("0.1.0/code/hydrotune/experiment/serving.py", OLD_SERVING)


@pytest.mark.system
def test_models_load_in_any_order_beside_the_package_and_the_models_of_releases(store):
    def answers(order):
        return json.loads(script(write("steps.py", STEPS), *order.split())[0])

    result = forecast(catchment(), trials=1, tracking_uri=store)
    model_id = result.summary["searches"][0]["model_uri"].removeprefix("models:/")
    [description] = Path("mlruns").glob(f"**/{model_id}/**/MLmodel")
    shutil.copytree(description.parent, "new")
    copy_released_models()
    new = result.predictions["predicted"].iloc[-1]

    # Without the package, a released model runs the code that it carries.
    assert answers("not-installed 0.1.0 new") == {
        "0.1.0": "the old code",
        "new": pytest.approx(new),
    }
    expected = answers("not-installed new 0.2.0 new")
    assert expected["new"] == pytest.approx(new)

    [folder] = ROOT.glob("tests/stored/format-1/results/flow-*")
    example = mlflow.models.Model.load("0.1.0").load_input_example("0.1.0")
    expected["0.1.0"] = hydrotune.predict(folder, example)["predicted"].item()
    for order in (
        "0.1.0 0.2.0 new run",
        "0.2.0 run 0.1.0 new",
        "new run 0.1.0 0.2.0 run",
        "run 0.2.0 0.1.0 new",
    ):
        assert answers(order) == pytest.approx(expected), order
