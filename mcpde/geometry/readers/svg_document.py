"""The XML of an SVG file. Nothing outside the file is ever opened."""

import re
from collections import ChainMap
from typing import Any
from urllib.parse import unquote
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from mcpde.errors import InputError
from mcpde.geometry.plane.reading import Reading

MAX_DEPTH = 200
MAX_ELEMENTS = 1_000_000
MAX_ENTITY_TEXT = 10_000_000  # characters that entities may add
NAMESPACE = "http://www.w3.org/2000/svg"


def parse_xml(text: str, reading: Reading) -> Element:
    """SVG's tags lose their prefix, and others keep one. Expat's own namespaces would refuse an undeclared prefix."""
    builder, parser = TreeBuilder(), expat.ParserCreate()
    scopes = [ChainMap({"svg": NAMESPACE})]
    ours = {NAMESPACE, ""}
    count = added = declared = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal count
        check_size(len(scopes), count := count + 1)
        bound = {key[6:]: value for key, value in attributes.items() if key.startswith("xmlns")}
        scopes.append(scopes[-1].new_child(bound) if bound else scopes[-1])
        prefix, _, name = tag.rpartition(":")
        space = scopes[-1].get(prefix, prefix)
        if count == 1 and name == "svg":
            ours.add(space)
        builder.start(name if space in ours else f"{prefix}:{name}", attributes)

    def end(tag: str) -> None:
        scopes.pop()
        builder.end(tag)

    def instruction(target: str, _: str) -> None:
        if target == "xml-stylesheet":
            reading.warnings.append("a style sheet in another file was not applied; embed it")

    def entity(name: str, is_parameter: bool, value: str | None, *_: Any) -> None:
        """Illustrator declares plain entities, so they cannot all be refused."""
        nonlocal added, declared
        if value is None:
            raise InputError(f"the XML entity {name!r} refers to another file, which is never opened; remove it")
        added, declared = added + len(value) * text.count(f"&{name};"), declared + 1
        if is_parameter or re.search(r"&(?!amp;|lt;|gt;|quot;|apos;|#)", value):
            raise InputError(f"the XML entity {name!r} is nested in or holds others; save the file as plain SVG")
        if added > MAX_ENTITY_TEXT or declared > 1000:
            raise InputError(
                f"there are more than 1,000 XML entities, or they expand to more than {MAX_ENTITY_TEXT:,} characters; "
                "save the file as plain SVG"
            )

    parser.StartElementHandler, parser.EndElementHandler, parser.CharacterDataHandler = start, end, builder.data
    parser.EntityDeclHandler, parser.ProcessingInstructionHandler = entity, instruction
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        raise InputError(f"not valid XML: {error}; correct it, or save it again") from None
    root = builder.close()
    if root.tag != "svg":
        raise InputError(f"this is not an SVG file, as its root is <{root.tag[:40]}>; save it as plain SVG")
    return root


def check_size(depth: int, count: int) -> None:
    if depth > MAX_DEPTH:
        raise InputError(f"elements are nested more than {MAX_DEPTH} deep, or a <use> refers to itself; ungroup them")
    if count > MAX_ELEMENTS:
        raise InputError(f"with its clones, the drawing has more than {MAX_ELEMENTS:,} elements; simplify it")


class Links:
    """The elements that `href` and `url()` name within the file."""

    def __init__(self, root: Element) -> None:
        self.by_id = {f"#{element.get('id')}": element for element in reversed(list(root.iter()))}

    def target(self, address: str) -> Element | None:
        found = self.by_id.get(address)
        return self.by_id.get(unquote(address)) if found is None else found


def href_of(element: Element) -> str:
    return (element.get("href") or next((v for key, v in element.items() if key.endswith(":href")), "")).strip()


def url_in(value: str) -> tuple[str, str] | None:
    """The address in a value that starts with `url()`, and what follows it."""
    found = re.match(r"(?is)url\(([^)]*)\)(.*)", value)
    return (found[1].strip().strip("\"'"), found[2].strip()) if found else None
