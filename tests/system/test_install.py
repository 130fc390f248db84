import subprocess
import sys
import zipfile

import pytest

from support import ROOT

pytestmark = pytest.mark.system


def test_the_wheel_runs_from_any_folder_with_only_its_own_dependencies(tmp_path):
    subprocess.run([sys.executable, "-m", "venv", "fresh"], check=True)
    pip = [tmp_path / "fresh/bin/python", "-m", "pip", "--quiet"]
    subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", "dist", ROOT], check=True)
    [wheel] = (tmp_path / "dist").iterdir()
    assert not [name for name in zipfile.ZipFile(wheel).namelist() if "benchmarks" in name]
    subprocess.run([*pip, "install", wheel], check=True)

    run = ["run", "quickstart", "--trials", "3", "--tracking-uri", "sqlite:///m.db", "--out", "o"]
    for arguments in (["init"], run):
        subprocess.run([tmp_path / "fresh/bin/hydrotune", *arguments], check=True)
    assert (tmp_path / "o/predictions.csv").stat().st_size > 100_000
