"""XML, read without entities or outside references."""

import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from qnetfw import limits
from qnetfw.errors import SpecError
from qnetfw.inputs.content import Content

_DECLARED_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding=["'](?!(?i:utf))([\w.-]+)""")


def new_parser(place: str) -> expat.XMLParserType:
    """A parser that refuses a document type, which is where entities and outside references are declared."""

    def refuse(*_: object) -> None:
        raise SpecError(
            f"{place}: its XML has a DOCTYPE, which can declare entities and refer to other files. Remove it."
        )

    parser = expat.ParserCreate()
    parser.StartDoctypeDeclHandler = refuse
    parser.buffer_text = True
    return parser


def parse(parser: expat.XMLParserType, document: bytes | str, place: str) -> None:
    """Run the parser over a whole document."""
    try:
        parser.Parse(document, True)
    except expat.ExpatError as error:
        raise SpecError(f"{place}: not valid XML: {error}.") from None


def local_name(name: str) -> str:
    """A name without its namespace's prefix. Files often use prefixes that they do not declare."""
    return name.rpartition(":")[2]


def element_tree(document: bytes | str, place: str) -> Element:
    """The root element, with local names as tags."""
    builder, parser = TreeBuilder(), new_parser(place)
    parser.StartElementHandler = lambda name, attributes: builder.start(local_name(name), attributes)
    parser.EndElementHandler = lambda name: builder.end(local_name(name))
    parser.CharacterDataHandler = builder.data
    parse(parser, document, place)
    return builder.close()


def read_markup(content: Content) -> Element:
    """The root element of an XML file."""
    declared = _DECLARED_ENCODING.match(content.data[:200])
    text = content.text(declared[1].decode() if declared else None).lstrip()
    if text.count("</") + text.count("/>") > limits.MAX_ELEMENTS:
        raise content.error(f"has more XML elements than the limit of {limits.MAX_ELEMENTS:,}.")
    return element_tree(text, content.place)


def child_texts(element: Element, tags: tuple[str, ...]) -> Iterator[tuple[str, str]]:
    """The tag and the text of each child that has one of these tags."""
    return ((child.tag, (child.text or "").strip()) for child in element if child.tag in tags)
