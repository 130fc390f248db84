"""The manual's reference matches the code, and the built site needs no other host."""

import importlib
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

from support import ROOT

REFERENCE = ROOT / "docs/reference"


@pytest.mark.parametrize("file_name", ["commands.md", "experiment-keys.md"])
def test_a_generated_page_is_up_to_date(file_name):
    make_page = runpy.run_path(str(ROOT / "docs/generate_reference.py"))["PAGES"][file_name]
    assert (REFERENCE / file_name).read_text(encoding="utf-8") == make_page(), (
        f"docs/reference/{file_name} no longer matches the code. Run `make reference`."
    )


@pytest.mark.parametrize("module", ["hydrotune", "hydrotune.searchers", "hydrotune.forecasting"])
def test_the_python_reference_has_every_public_name(module):
    documented = re.findall(r"^::: (\S+)", (REFERENCE / "python.md").read_text(), re.MULTILINE)
    public = {f"{module}.{name}" for name in importlib.import_module(module).__all__}
    assert public <= set(documented)


def test_the_readmes_links_lead_to_files():
    """MkDocs checks the links of the manual, but does not see the README."""
    targets = re.findall(r"\]\((?!https:)([^)#]+)", (ROOT / "README.md").read_text())
    assert targets
    assert [target for target in targets if not (ROOT / target).is_file()] == []


@pytest.mark.system
def test_the_built_site_loads_nothing_from_other_hosts(tmp_path):
    build = [sys.executable, "-m", "mkdocs", "build", "--site-dir", tmp_path / "site"]
    subprocess.run(build, cwd=ROOT, check=True)
    remote = re.compile(
        r"""<(?:script|link|img|iframe)\b[^>]*(?:src|href)=["']?(?:https?:)?//[^>]*"""
        r"""|(?:url\(|@import )["']?(?:https?:)?//\S*"""
    )
    files = [*Path("site").rglob("*.html"), *Path("site").rglob("*.css")]
    assert len(files) > 30
    assert [load for file in files for load in remote.findall(file.read_text("utf-8"))] == []
