"""Parses XML without expanding entities.

An entity is an abbreviation that a file defines for itself. Expanding entities would let a small
file grow without limit, or include other files from the disk.
"""

from typing import NoReturn
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from hydrotune.errors import InputError
from hydrotune.records import limits


def parse_document(text: str) -> Element:
    """Return the root element. Tags and attributes lose their prefixes, so wml2:time is time."""
    builder = TreeBuilder()
    parser = expat.ParserCreate()
    body = text.lstrip()  # expat refuses white space before <?xml
    blank_lines = text.count("\n", 0, len(text) - len(body))
    depth = 0
    element_count = 0

    def refuse(problem: str) -> NoReturn:
        raise InputError(f"line {parser.CurrentLineNumber + blank_lines}: {problem}")

    def start_element(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth, element_count
        depth += 1
        element_count += 1
        if depth > limits.MAX_XML_DEPTH or element_count > limits.MAX_XML_ELEMENTS:
            refuse(
                f"this XML is over the limit of {limits.MAX_XML_DEPTH} levels or "
                f"{limits.MAX_XML_ELEMENTS:,} elements. Download a shorter period, or as CSV."
            )
        plain_attributes = {_without_prefix(key): value for key, value in attributes.items()}
        builder.start(_without_prefix(tag), plain_attributes)

    def end_element(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(_without_prefix(tag))

    def refuse_definition(*_: object) -> NoReturn:
        refuse(
            "this XML defines entities or default attributes of its own, which are not expanded. "
            "Write out their values and delete its DOCTYPE, or give the record as CSV."
        )

    parser.buffer_text = True
    parser.StartElementHandler = start_element
    parser.EndElementHandler = end_element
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


def _without_prefix(name: str) -> str:
    return name.rpartition(":")[2]
