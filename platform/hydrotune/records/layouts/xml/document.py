"""Parses XML without expanding entities, so a file can neither grow nor open other files."""

from typing import NoReturn
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from hydrotune.errors import InputError
from hydrotune.records import limits


def parse_document(text: str) -> Element:
    """Return the root element. Tags and attributes lose their prefixes, so wml2:time is time."""
    builder, parser = TreeBuilder(), expat.ParserCreate()
    body = text.lstrip()
    blank_lines = text.count("\n", 0, len(text) - len(body))
    depth = elements = 0

    def refuse(problem: str) -> NoReturn:
        raise InputError(f"line {parser.CurrentLineNumber + blank_lines}: {problem}")

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth, elements
        depth, elements = depth + 1, elements + 1
        if depth > limits.MOST_XML_DEPTH or elements > limits.MOST_XML_ELEMENTS:
            refuse(
                f"this XML is over the limit of {limits.MOST_XML_DEPTH} levels or "
                f"{limits.MOST_XML_ELEMENTS:,} elements. Download a shorter period, or as CSV."
            )
        builder.start(_local(tag), {_local(key): value for key, value in attributes.items()})

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(_local(tag))

    def refuse_definition(*_: object) -> NoReturn:
        refuse(
            "this XML defines entities or default attributes of its own, which are not expanded. "
            "Write out their values and delete its DOCTYPE, or give the record as CSV."
        )

    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = builder.data
    parser.EntityDeclHandler = refuse_definition
    parser.SkippedEntityHandler = refuse_definition
    parser.AttlistDeclHandler = refuse_definition
    try:
        parser.Parse(body, True)
    except expat.ExpatError as error:
        raise InputError(
            f"line {error.lineno + blank_lines}, column {error.offset + 1}: this XML is cut short "
            f"or damaged ({expat.ErrorString(error.code)}). Download it again."
        ) from None
    return builder.close()


def text_of(element: Element, path: str) -> str:
    """Return the text of the first element on the path, or an empty string."""
    return (element.findtext(path) or "").strip()


def _local(name: str) -> str:
    return name.rpartition(":")[2]
