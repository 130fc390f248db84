"""The code that goes with a logged model, so that serving never asks an index for hydrotune.

A network logs hundreds of models. So each has only the modules that serving needs, in one archive.
"""

import functools
import io
import tarfile
from pathlib import Path

LOADER = "hydrotune_model"
_PACKAGE = Path(__file__).resolve().parents[1]
_NEEDED = (
    *("__init__.py", "arguments.py", "errors.py", "files.py", "sections.py"),
    *("experiment/__init__.py", "experiment/schema.py", "experiment/serving.py"),
    *("problems/__init__.py", "problems/forecast/__init__.py"),
    *("problems/forecast/data.py", "problems/forecast/forecasts.py"),
    *("problems/forecast/coming.py", "problems/forecast/served.py"),
    *("forecasting/**/*.py", "records/**/*.py"),
)
_LOADER_SOURCE = """\
import atexit, importlib, pathlib, shutil, sys, tarfile, tempfile


def _load_pyfunc(path):
    if "hydrotune" not in sys.modules:
        place = tempfile.mkdtemp(prefix="hydrotune-")
        atexit.register(shutil.rmtree, place, ignore_errors=True)
        with tarfile.open(pathlib.Path(__file__).with_name("hydrotune.tar.xz")) as archive:
            archive.extraction_filter = getattr(tarfile, "data_filter", None)
            archive.extractall(place)
        sys.path.insert(0, place)
    return importlib.import_module({serving!r})._load_pyfunc(path)
"""


def write_code(folder: Path, serving: str) -> list[str]:
    """The files for MLflow's `code_paths`. `serving` is the module that loads the model."""
    (loader := folder / f"{LOADER}.py").write_text(_LOADER_SOURCE.format(serving=serving))
    (archive := folder / "hydrotune.tar.xz").write_bytes(_archive())
    return [str(loader), str(archive)]


@functools.cache
def _archive() -> bytes:
    content = io.BytesIO()
    with tarfile.open(fileobj=content, mode="w:xz") as archive:
        for path in (path for pattern in _NEEDED for path in sorted(_PACKAGE.glob(pattern))):
            member = tarfile.TarInfo(path.relative_to(_PACKAGE.parent).as_posix())
            member.size = len(source := path.read_bytes())
            archive.addfile(member, io.BytesIO(source))
    return content.getvalue()
