"""Reading YAML as people mean it, and refusing what they cannot have meant."""

import re
from pathlib import Path
from typing import Any

import yaml

from hydrotune.errors import InputError
from hydrotune.records.unpacking.decoding import marked_encoding

MOST_BYTES = 1_000_000
MOST_DEPTH = 20
MOST_ITEMS = 100_000

_BACKSLASH = "a backslash in double quotes is an escape. Write the path with /, or in single quotes"
_MANGLED = re.compile(r"(?s)(?=.*[\x00-\x1f\x85\xa0\u2028\u2029])(^[A-Za-z]:|.*\.[A-Za-z]{2,7}$)")
"""A path such as "data\\flow.csv", whose backslash has become a control character."""

Lines = dict[tuple[str, ...], int]
"""The line of each key, by its path."""


class _Loader(yaml.SafeLoader):
    """YAML 1.2 scalars: 1e-3 is a number; `no`, 1991-01-01 and a station's 01022500 are text."""

    yaml_implicit_resolvers: dict[Any, Any] = {}  # noqa: RUF012
    _depth = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        self._depth += 1
        if self._depth > MOST_DEPTH:
            raise _problem(f"nested deeper than {MOST_DEPTH} levels. Flatten it", self.get_mark())
        node = super().compose_node(parent, index)
        self._depth -= 1
        return node


for _tag, _pattern in {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?(0|[1-9]\d{0,30})",
    "float": r"[-+]?((\d+\.\d*|\.\d+)([eE][-+]?\d+)?|\d+[eE][-+]?\d+|\.inf)",
    "merge": r"<<",
}.items():
    _Loader.add_implicit_resolver(f"tag:yaml.org,2002:{_tag}", re.compile(f"(?:{_pattern})$"), None)


def read_yaml(path: Path) -> tuple[dict[str, Any], Lines]:
    try:
        with path.open("rb") as file:
            content = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None
    if len(content) > MOST_BYTES:
        raise InputError(f"{path} is over the limit of {MOST_BYTES:,} bytes. Is it an experiment?")
    try:
        # A few words are too little to guess a legacy code page from.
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
    lines: Lines = {}
    try:
        loader = _Loader(content)
        node = loader.get_single_node()
        if node is None:
            return None, lines
        _survey(node, (), lines, [MOST_ITEMS])
        return loader.construct_document(node), lines
    except yaml.MarkedYAMLError as error:
        problem = str(error.problem)
        if "'\\t'" in problem:
            problem = "a tab, which YAML does not allow. Replace it with spaces"
        elif "escape" in problem or "hexadecimal" in problem:
            problem = _BACKSLASH
        elif not isinstance(error, _Refusal):
            problem += ". Check the indentation, brackets and quotes"
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(f"{source}, line {line}: {problem}.") from None
    except yaml.reader.ReaderError as error:
        line = content.count("\n", 0, error.position) + 1
        raise InputError(f"{source}, line {line}: a control character. Delete it.") from None
    except (ValueError, KeyError) as error:  # an explicit tag on the wrong kind of value
        raise InputError(f"{source}: a value does not fit its tag ({error}). Drop it.") from None


class _Refusal(yaml.MarkedYAMLError):
    pass


def _problem(text: str, mark: Any) -> _Refusal:
    return _Refusal(problem=text, problem_mark=mark)


def _survey(node: yaml.Node, path: tuple[str, ...], lines: Lines, allowance: list[int]) -> None:
    """Note each key's line. Aliases are followed, so what they expand to counts too."""
    allowance[0] -= 1
    if allowance[0] < 0 or len(path) > MOST_DEPTH:
        limits = f"{MOST_ITEMS:,} items or {MOST_DEPTH} levels"
        raise _problem(f"over the limit of {limits}, with aliases expanded", node.start_mark)
    if isinstance(node, yaml.ScalarNode) and node.style == '"' and _MANGLED.search(node.value):
        raise _problem(_BACKSLASH, node.start_mark)
    if isinstance(node, yaml.SequenceNode):
        for index, item in enumerate(node.value):
            _survey(item, (*path, str(index)), lines, allowance)
    elif isinstance(node, yaml.MappingNode):
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise _problem("a key must be a plain name", key.start_mark)
            place = (*path, key.value)
            if place in lines:
                text = f"'{key.value}' is given again, after line {lines[place]}. Keep one of them"
                raise _problem(text, key.start_mark)
            lines[place] = key.start_mark.line + 1
            _survey(value, place, lines, allowance)
