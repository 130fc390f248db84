"""Packs the code that goes with a logged model, so that serving it need not install hydrotune.

A search over many river gauges logs hundreds of models, so each model carries only the modules that
serving can import, in one archive. model_loader.py says how they are loaded.
"""

import ast
import functools
import hashlib
import importlib.util
import io
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
_SERVING = "hydrotune.experiment.serving"
_WHOLE_PACKAGES = ("forecasting", "records")
"""Packages that are packed in full, as imports alone would miss their data files and any module
that is imported by a computed name.
"""
_ENTRY_POINTS = ("__init__.py", "objectives/__init__.py")
"""Files in which imports inside functions are not followed. Those import the code for searching,
and serving calls none of the functions.
"""


@dataclass(frozen=True)
class ModelCode:
    """The two files that a model carries.

    Attributes:
        name: The name of both files without their suffixes. It ends with a digest of their content.
        loader: The content of the .py file, which is a copy of model_loader.py.
        archive: The content of the .zip file, which holds hydrotune's modules.
    """

    name: str
    loader: bytes
    archive: bytes

    def write(self, folder: Path) -> list[str]:
        """Write the files, and return their paths for MLflow's `code_paths`."""
        files = {folder / f"{self.name}.py": self.loader, folder / f"{self.name}.zip": self.archive}
        for path, content in files.items():
            path.write_bytes(content)
        return [str(path) for path in files]


@functools.cache
def model_code(package: Path = _PACKAGE) -> ModelCode:
    """Pack the serving code of the hydrotune package in the folder `package`."""
    loader = Path(__file__).with_name("model_loader.py").read_bytes()
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for path in sorted(_needed_files(package)):
            # A ZipInfo has a fixed date, so the same code always has the same digest.
            member = zipfile.ZipInfo(f"hydrotune/{path.relative_to(package).as_posix()}")
            archive.writestr(member, path.read_bytes(), zipfile.ZIP_DEFLATED)
    digest = hashlib.sha256(loader + content.getvalue()).hexdigest()[:16]
    return ModelCode(f"hydrotune_model_{digest}", loader, content.getvalue())


def _needed_files(package: Path) -> set[Path]:
    """Return the files of `_WHOLE_PACKAGES`, of the serving module, and of all they can import."""
    pending = _files_of(_SERVING, package)
    for name in _WHOLE_PACKAGES:
        files = (path for path in (package / name).rglob("*") if path.is_file())
        pending += [path for path in files if "__pycache__" not in path.parts]
    needed: set[Path] = set()
    while pending:
        path = pending.pop()
        if path in needed:
            continue
        needed.add(path)
        if path.suffix == ".py":
            relative = path.relative_to(package)
            parent_package = ".".join(["hydrotune", *relative.parent.parts])
            in_functions = relative.as_posix() not in _ENTRY_POINTS
            for name in _imported_names(ast.parse(path.read_bytes()), in_functions):
                pending += _files_of(importlib.util.resolve_name(name, parent_package), package)
    return needed


def _imported_names(node: ast.AST, in_functions: bool) -> Iterator[str]:
    """Yield each name that the code may import when it runs. A relative one begins with dots.

    Imports inside functions count only if `in_functions` is true.
    """
    match node:
        case ast.Import(names=names):
            yield from (alias.name for alias in names)
        case ast.ImportFrom(module=module, names=names, level=level):
            prefix = "." * level + (f"{module}." if module else "")
            yield from (prefix + alias.name for alias in names)
        case ast.Call(func=ast.Attribute(attr="import_module") | ast.Name(id="import_module")):
            yield from (str(text.value) for text in node.args if isinstance(text, ast.Constant))
        case ast.If(test=ast.Name(id="TYPE_CHECKING")):
            return
        case ast.FunctionDef() if not in_functions:
            return
    for child in ast.iter_child_nodes(node):
        yield from _imported_names(child, in_functions)


def _files_of(name: str, package: Path) -> list[Path]:
    """Return the files of `package` that an import of this dotted name runs."""
    top, *parts = name.split(".")
    if top != "hydrotune":
        return []
    files = [package / "__init__.py"]
    stem = package
    for part in parts:
        stem = stem / part
        files += [stem / "__init__.py", stem.with_suffix(".py")]
    return [path for path in files if path.is_file()]
