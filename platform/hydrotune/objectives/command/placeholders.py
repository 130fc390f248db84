"""Writes a trial's values into a command's arguments and into templates.

A *placeholder* is a known name in braces, with or without one of Python's formats: `{rate}` or
`{rate:10.4f}`. A *template* is an input file of the program that holds placeholders.
"""

import codecs
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from hydrotune.errors import InputError

BUILT_IN_NAMES = ("seed", "trial", "python")
"""The placeholders that every command has. A parameter with such a name takes its place."""
MAX_TEMPLATE_BYTES = 100 * 10**6

_FORMAT = r"""[^{}\s,"']+| \d*(?:\.\d+)?[dfeEg]"""
"""Matches a format. It has no comma or quote, and no space unless it is one like ` 8.3f`. So
`{rate: 0.1}` in YAML or in code is no placeholder.
"""
_WIDTH = re.compile(r"(?:.?[<>=^])?[-+ ]?z?#?0?(?P<width>\d+)")
"""Matches the start of a format that has a width, such as the 10 of `10.4f`."""
_ENCODINGS_BY_MARK = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}


@dataclass(frozen=True)
class Placeholder:
    """One placeholder, with the template and the line that it stands in. A command has line 0."""

    name: str
    format: str
    source: str
    line: int

    @property
    def location(self) -> str:
        return f"{self.source}, line {self.line}" if self.line else self.source

    def __str__(self) -> str:
        return f"{{{self.name}:{self.format}}}" if self.format else f"{{{self.name}}}"

    def text_for(self, value: Any) -> str:
        """Return the value in this placeholder's format, whether or not it fits the width."""
        if isinstance(value, bool) and self.format.endswith("d"):
            value = int(value)
        elif isinstance(value, bool | list | tuple) or value is None:
            value = _as_text(value)
        try:
            return format(value, self.format)
        except (ValueError, TypeError):
            raise InputError(
                f"{self.location}: {self} cannot write {value!r}. Use one of Python's formats, "
                "such as 10.4f or 12.3e for a number, 5d for `type: int`, or <8 for text."
            ) from None

    def fill(self, value: Any) -> str:
        """Return the value's text. Refuse text that is wider than the format's width."""
        text = self.text_for(value)
        width = _WIDTH.match(self.format)
        if width and 0 < int(width["width"]) < len(text):
            raise InputError(
                f"{self.location}: {text} does not fit the {int(width['width'])} characters of "
                f"{self}. Use fewer decimals, a wider field, or a narrower range."
            )
        return text


def _as_text(value: Any) -> str:
    """Return a boolean or None as JSON writes it, and a list's items with commas between them."""
    if isinstance(value, list | tuple):
        return ",".join(map(_as_text, value))
    if isinstance(value, bool):
        return "true" if value else "false"
    return "null" if value is None else str(value)


@dataclass(frozen=True)
class Text:
    """An argument or the content of a template, split into plain text and placeholders."""

    parts: Sequence[str | Placeholder]

    @classmethod
    def parse(cls, text: str, names: Collection[str], source: str, *, is_file: bool) -> Self:
        """Find the placeholders of these names. Any other braces stay plain text.

        Args:
            text: The argument, or the template's content.
            names: The names that have values.
            source: What messages call the text.
            is_file: Whether messages should give line numbers.
        """
        known = "|".join(map(re.escape, names))
        pattern = rf"\{{(?P<name>{known})(?::(?P<format>{_FORMAT}))?\}}"
        parts: list[str | Placeholder] = []
        end, line = 0, 1
        for match in re.finditer(pattern, text):
            line += text.count("\n", end, match.start())
            parts.append(text[end : match.start()])
            parts.append(
                Placeholder(match["name"], match["format"] or "", source, line if is_file else 0)
            )
            end = match.end()
        parts.append(text[end:])
        return cls([part for part in parts if part != ""])

    @property
    def placeholders(self) -> list[Placeholder]:
        return [part for part in self.parts if isinstance(part, Placeholder)]

    def fill(self, values: Mapping[str, Any]) -> str:
        return "".join(
            part if isinstance(part, str) else part.fill(values[part.name]) for part in self.parts
        )


@dataclass(frozen=True)
class Template:
    """A template. Filling it changes no byte outside its placeholders, such as a line ending.

    Attributes:
        text: Its content.
        encoding: UTF-16 if the file is marked so, and otherwise UTF-8. Bytes that are not UTF-8,
            as in a file from an old Windows program, pass through unchanged.
        mode: Its permission bits.
    """

    text: Text
    encoding: str
    mode: int

    @classmethod
    def parse(cls, content: bytes, names: Collection[str], source: str, mode: int) -> Self:
        """Read a template's bytes. `names` and `source` are as for `Text.parse`."""
        if len(content) > MAX_TEMPLATE_BYTES:
            raise InputError(
                f"{source} is over the limit of {MAX_TEMPLATE_BYTES // 10**6} MB for a template. "
                "Move the parameters to a smaller file."
            )
        encoding = _ENCODINGS_BY_MARK.get(content[:2], "utf-8")
        try:
            text = content.decode(encoding, "surrogateescape")
        except UnicodeError:
            raise InputError(f"{source} is not whole UTF-16 text. Save it again.") from None
        return cls(Text.parse(text, names, source, is_file=True), encoding, mode)

    def fill(self, values: Mapping[str, Any]) -> bytes:
        return self.text.fill(values).encode(self.encoding, "surrogateescape")


def fill_arguments(
    arguments: Sequence[Text], values: Mapping[str, Any], stand_ins: Mapping[str, Any]
) -> list[str]:
    """Return a command's arguments with the values in them.

    An inactive parameter (see `when`) has no value. Its option is left out, whether it is written
    as `--momentum {momentum}` or as `--momentum={momentum}`. An argument that follows no option
    gets the parameter's value in `stand_ins`, so that later arguments keep their positions.
    """
    filled: list[str] = []
    follows_option = False
    for argument in arguments:
        is_option = bool(argument.parts) and str(argument.parts[0]).startswith("-")
        is_inactive = any(placeholder.name not in values for placeholder in argument.placeholders)
        if is_inactive and follows_option and not is_option:
            filled.pop()
        elif not (is_inactive and is_option):
            filled.append(argument.fill({**stand_ins, **values}))
        follows_option = is_option and not argument.placeholders and "=" not in filled[-1]
    return filled
