"""Each trial has a folder of its own, and an edit to the program's files is noticed."""

import json
import os
import shutil
import sys
from pathlib import Path

import pytest

import hydrotune
from hydrotune import InputError
from hydrotune.objectives.command import model_files
from program_support import PYTHON, search, write_program, write_yaml
from support import invoke, write

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs links, or #! scripts")
VANDAL = """
    import shutil
    seen = {str(p): p.read_text() if p.is_file() else None for p in sorted(Path("m").rglob("*"))}
    with open(sys.argv[2], "a") as log:
        print(json.dumps([os.getcwd(), sorted(os.listdir()), seen]), file=log)
    before = os.stat("m/same_size.txt")
    Path("m/same_size.txt").write_text("XXXX")
    os.utime("m/same_size.txt", ns=(before.st_atime_ns, before.st_mtime_ns))
    open("m/appended.txt", "a").write("more")
    shutil.rmtree("m/sub")
    Path("m/sub").write_text("now a file")
    os.remove("m/deleted.txt")
    os.makedirs("m/deleted.txt/deep")
    Path("m/empty/new.txt").write_text("new")
    Path("top.txt").write_text("new")
    os.symlink(sys.argv[3], "link")
    print(f"loss={x}")
"""


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@posix_only
@pytest.mark.parametrize("workers", [0, 2])
def test_no_trial_sees_what_another_did_and_the_originals_stay(
    workers, tmp_path_factory, monkeypatch
):

    for name in ("same_size.txt", "appended.txt", "deleted.txt", "sub/inner.txt", "kept.txt"):
        write(f"m/{name}", "abcd")
    Path("m/empty").mkdir()
    elsewhere, scratch = tmp_path_factory.mktemp("elsewhere"), tmp_path_factory.mktemp("scratch")
    write(elsewhere / "precious.txt", "keep me")
    monkeypatch.setenv("HYDROTUNE_SCRATCH", str(scratch))
    originals, log = contents("m"), elsewhere / "log"
    command = [*PYTHON, "model.py", "{x}", str(log), str(elsewhere)]
    result = search(VANDAL, command=command, files=["m/"], trials=6, workers=workers)

    folders, listings, views = zip(*map(json.loads, log.read_text().splitlines()), strict=True)
    assert len(set(folders)) == 6 and not any(map(os.path.exists, folders))
    assert all(listing == ["m", "model.py"] for listing in listings)
    expected = {str(path): "abcd" for path in originals} | {"m/sub": None, "m/empty": None}
    assert all(view == expected for view in views)
    assert contents("m") == originals and (elsewhere / "precious.txt").exists()
    assert not list(scratch.iterdir())
    kept = {
        path.relative_to(result.best_folder).as_posix() for path in contents(result.best_folder)
    }
    assert kept == {"top.txt", "m/same_size.txt", "m/appended.txt", "m/sub", "m/empty/new.txt"}


def test_an_edit_during_the_search_reaches_no_trial():
    write("in.txt", "1")
    original = str(Path("in.txt").absolute())
    source = f"print('loss=' + open('in.txt').read()); open({original!r}, 'w').write('2')"
    assert set(search(source, files="in.txt").trials["value"]) == {1}


@posix_only
def test_files_from_elsewhere_and_behind_links_are_copied(monkeypatch):
    write("shared/rain.txt", "3")
    write("models/a/k.txt", "4")
    Path("models/a/forcing").symlink_to("../../shared")
    Path("shared/loop").symlink_to("../models/a")
    # This script finds its files beside itself, so it must be run from the copy.
    script = write(
        "models/a/run.sh",
        '#!/bin/sh\ncd "$(dirname "$0")"; echo 0 > forcing/rain.txt; echo loss=$(cat k.txt)',
    )
    Path("work").mkdir()
    monkeypatch.chdir("work")
    for program in (str(Path("..", script).resolve()), f"../{script}"):
        result = search(command=[program, "{x}"], files="../models/a", trials=1)
        assert result.best_value == 4
    assert Path("../shared/rain.txt").read_text() == "3"


def test_too_much_to_copy_is_refused(monkeypatch):
    monkeypatch.setattr(model_files, "MAX_BYTES", 1000)
    write("big.bin", "x" * 2000)
    with pytest.raises(InputError, match=r"files: they hold .* The largest are big\.bin"):
        search("print('loss=1')", files="big.bin")


EDITS = {
    "model.py": lambda: write_program("print('loss=2')"),
    "p.txt": lambda: write("p.txt", "{x} edited"),
    "m/rain.txt": lambda: write("m/rain.txt", "2"),
    "m/new.txt is new": lambda: write("m/new.txt", ""),
    "m/rain.txt is gone": lambda: Path("m/rain.txt").unlink(),
}


@pytest.mark.parametrize("named", EDITS)
def test_an_edit_is_named_and_starts_a_new_search(named, warned):
    write("p.txt", "{x}")
    write("m/rain.txt", "1")
    keys = {"files": "m", "templates": "p.txt", "trials": 2}
    first = search("print('loss=1')", **keys)
    os.utime("m/rain.txt", (0, 0))  # a new date alone is no edit
    assert search(**keys).out == first.out and not warned()

    EDITS[named]()
    with pytest.raises(InputError, match=rf"the program changed \({named}\).*keep_trials"):
        search(**keys, out=first.out)
    assert search(**keys).out != first.out
    assert f"({named}) since {first.out}" in warned()
    kept = search(**keys | {"trials": 3}, out=first.out, keep_trials=True)
    assert kept.trials["started"][:2].equals(first.trials["started"])


@posix_only
def test_replacing_an_installed_program_is_noticed(tmp_path_factory, monkeypatch):
    program = write(tmp_path_factory.mktemp("bin") / "model", "#!/bin/sh\necho loss=1")
    program.chmod(0o755)
    monkeypatch.setenv("PATH", f"{program.parent}:{os.environ['PATH']}")
    search(command="model {x}", out="o")
    write(program, "#!/bin/sh\necho loss=2")
    with pytest.raises(InputError, match=r"the program changed \(model\)"):
        search(command="model {x}", out="o")


def test_a_whole_project_as_files_resumes_after_results_and_more_trials(store):
    write_program("print(f'loss={x}')")
    shutil.copy(store.removeprefix("sqlite:///"), "mlflow.db")
    Path(store.removeprefix("sqlite:///")).unlink()
    for trials in (2, 4):
        write_yaml(files=["."], trials=trials)
        assert invoke("run", "e.yaml", "--try").exit_code == 0
        hydrotune.run("e.yaml", workers=0, quiet=True, tracking_uri="sqlite:///mlflow.db")
    assert len(list(Path("results").glob("*/journal.log"))) == 1


def test_a_warm_start_reuses_scores_only_of_the_same_program():
    first = search("print(f'loss={x}')", out="a")
    again = search(out="b", warm_start=first.out)
    assert list(again.trials["host"]).count("warm_start") == 3
    edited = search("print(f'loss={-x}')", out="c", warm_start=first.out)
    assert list(edited.trials["value"]) == list(-edited.trials["params_x"])


def test_try_shows_each_stage_and_keeps_the_folder():
    write("p.txt", "title\nk = {x:6.2f}\n")
    write_program("print('hello'); print('step=1 loss=7'); Path('out.txt').write_text('o')")
    write_yaml(templates="p.txt", space={"x": {"low": 0, "high": 4}, "start_from": [{"x": 1.5}]})
    for _ in range(2):
        done = invoke("run", "e.yaml", "--try")
    assert done.exit_code == 0
    for shown in ("model.py 1.5", "2  k =   1.50", "hello", "loss = 7  (minimize)", "at step 1"):
        assert shown in done.stdout
    assert [path.name for path in Path("results").iterdir()] == ["e-try"]
    assert Path("results/e-try/out.txt").is_file()

    write_program("sys.exit('no rain file')")
    failed = invoke("run", "e.yaml", "--try")
    assert failed.exit_code == 1 and "exit code 1: no rain file" in failed.stderr
    assert not Path("results/e-try/out.txt").exists()


def test_try_deletes_nothing_of_the_users_and_is_only_for_programs():
    write_program("print('loss=1')")
    write_yaml()
    write("o/try/mine.txt", "")
    assert "holds other files" in invoke("run", "e.yaml", "--try", "--out", "o").stderr
    assert "is for an experiment with a `command`" in invoke("run", "reservoir", "--try").stderr


def test_init_writes_a_program_that_runs():
    assert invoke("init", "--command").exit_code == 0
    done = invoke("run", "experiment.yaml", "--try")
    assert done.exit_code == 0 and "Checkpoint: state.pkl" in done.stdout
