"""Reads YAML, with the line of each key, limits on its size, and messages for common mistakes."""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from hydrotune.errors import InputError
from hydrotune.records.unpacking.decoding import marked_encoding

MAX_BYTES = 1_000_000
MAX_DEPTH = 20
MAX_ITEMS = 100_000

_BACKSLASH_MESSAGE = (
    "a backslash in double quotes is an escape. Write the path with /, or in single quotes"
)
_MANGLED_PATH = re.compile(
    r"(?s)(?=.*[\x00-\x1f\x85\xa0\u2028\u2029])(^[A-Za-z]:|.*\.[A-Za-z]{2,7}$)"
)
"""A path such as "data\\flow.csv", whose backslash has become a control character."""

Lines = dict[tuple[str, ...], int]
"""The line number of each key, by its path, such as ("data", "file")."""


class _Loader(yaml.SafeLoader):
    """A YAML loader that limits nesting, and reads scalars much as YAML 1.2 does.

    So 1e-3 is a number, while `no`, 1991-01-01 and a station's 01022500 are text.
    """

    yaml_implicit_resolvers: dict[Any, Any] = {}  # noqa: RUF012
    _depth = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise _ExplainedError(
                f"nested deeper than {MAX_DEPTH} levels. Flatten it", self.get_mark()
            )
        node = super().compose_node(parent, index)
        self._depth -= 1
        return node


_SCALAR_PATTERNS = {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?(0|[1-9]\d{0,30})",
    "float": r"[-+]?((\d+\.\d*|\.\d+)([eE][-+]?\d+)?|\d+[eE][-+]?\d+|\.inf)",
    "merge": r"<<",
}
for _tag, _pattern in _SCALAR_PATTERNS.items():
    _Loader.add_implicit_resolver(f"tag:yaml.org,2002:{_tag}", re.compile(f"(?:{_pattern})$"), None)


def read_yaml(path: Path) -> tuple[dict[str, Any], Lines]:
    """Return the keys of a YAML file, and the line of each. Any mistake raises an InputError."""
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None
    if len(content) > MAX_BYTES:
        raise InputError(f"{path} is over the limit of {MAX_BYTES:,} bytes. Is it an experiment?")
    try:
        # Only a marked encoding or UTF-8 is read. A short file gives too little to guess another.
        text = content.decode(marked_encoding(content) or "utf-8")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: this is not UTF-8. Save it as UTF-8.") from None
    document, lines = parse_yaml(text, str(path))
    if not isinstance(document, dict):
        raise InputError(
            f"{path} holds no `key: value` lines. `hydrotune init` writes an experiment to edit, "
            "and a record goes after --data."
        )
    return document, lines


def parse_yaml(content: str, source: str) -> tuple[Any, Lines]:
    """Return the value of a YAML text, and the line of each key. Messages begin with `source`."""
    lines: Lines = {}
    try:
        loader = _Loader(content)
        node = loader.get_single_node()
        if node is None:
            return None, lines
        _check_node(node, (), lines, itertools.count(1))
        return loader.construct_document(node), lines
    except yaml.MarkedYAMLError as error:
        problem = str(error.problem)
        if "'\\t'" in problem:
            problem = "a tab, which YAML does not allow. Replace it with spaces"
        elif "escape" in problem or "hexadecimal" in problem:
            problem = _BACKSLASH_MESSAGE
        elif not isinstance(error, _ExplainedError):
            problem += ". Check the indentation, brackets and quotes"
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(f"{source}, line {line}: {problem}.") from None
    except yaml.reader.ReaderError as error:
        line = content.count("\n", 0, error.position) + 1
        raise InputError(f"{source}, line {line}: a control character. Delete it.") from None
    except (ValueError, KeyError) as error:  # an explicit tag on the wrong kind of value
        raise InputError(f"{source}: a value does not fit its tag ({error}). Drop it.") from None


class _ExplainedError(yaml.MarkedYAMLError):
    """A mistake that this module found. Unlike PyYAML's errors, it says how to correct it."""

    def __init__(self, problem: str, mark: Any) -> None:
        super().__init__(problem=problem, problem_mark=mark)


def _check_node(
    node: yaml.Node, path: tuple[str, ...], lines: Lines, counter: Iterator[int]
) -> None:
    """Check a node and all below it, and add the line of each key to `lines`.

    `counter` counts the nodes. Aliases are followed, so what they expand to counts towards the
    limits.
    """
    if next(counter) > MAX_ITEMS or len(path) > MAX_DEPTH:
        limits = f"{MAX_ITEMS:,} items or {MAX_DEPTH} levels"
        raise _ExplainedError(f"over the limit of {limits}, with aliases expanded", node.start_mark)
    if isinstance(node, yaml.ScalarNode) and node.style == '"' and _MANGLED_PATH.search(node.value):
        raise _ExplainedError(_BACKSLASH_MESSAGE, node.start_mark)
    if isinstance(node, yaml.SequenceNode):
        for index, item in enumerate(node.value):
            _check_node(item, (*path, str(index)), lines, counter)
    elif isinstance(node, yaml.MappingNode):
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise _ExplainedError("a key must be a plain name", key.start_mark)
            key_path = (*path, key.value)
            if key_path in lines:
                text = (
                    f"'{key.value}' is given again, after line {lines[key_path]}. Keep one of them"
                )
                raise _ExplainedError(text, key.start_mark)
            lines[key_path] = key.start_mark.line + 1
            _check_node(value, key_path, lines, counter)
