"""The XML of an SVG file, and the styles of its elements. Nothing outside the file is ever opened."""

import re
from collections import defaultdict
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from mcpde.errors import InputError
from mcpde.geometry.reading import Reading

MAX_DEPTH = 200
MAX_ELEMENTS = 1_000_000
MAX_ENTITY_TEXT = 10_000_000  # characters that entities may add
MAX_RULES = 10_000
INHERITED = ("fill", "fill-rule", "fill-opacity", "stroke", "stroke-opacity", "visibility", "color")
PROPERTIES = (*INHERITED, "display", "opacity", "clip-path", "mask", "transform", "transform-origin")
COMPOUND = re.compile(r"(\*|[\w-]+)?([.#][\w-]+)*")


def parse_xml(text: str) -> Element:
    builder, parser = TreeBuilder(), expat.ParserCreate()
    depth = count = added = declared = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth, count
        depth, count = depth + 1, count + 1
        check_size(depth, count)
        builder.start(tag.removeprefix("svg:") if not re.match(r"ns\d+:", tag) else tag.partition(":")[2], attributes)

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag)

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
    parser.EntityDeclHandler = entity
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


class Rule(NamedTuple):
    rank: tuple[int, int, int, int]  # specificity, then order
    steps: list[tuple[bool, frozenset[str]]]  # whether it must be a child of the step before, and what it must have
    declarations: dict[str, str]


class Styles:
    """The cascade, for selectors of types, classes and ids, with descendants and children."""

    def __init__(self, root: Element, reading: Reading) -> None:
        self.parents = {child: parent for parent in root.iter() for child in parent}
        self.rules: dict[str, list[Rule]] = defaultdict(list)
        sheet = re.sub(r"(?s)/\*.*?(\*/|$)", "", "\n".join(style.text or "" for style in root.iter("style")))
        if re.search(r"@(import|media)", sheet):
            reading.warnings.append("@import and @media rules of the style sheet were not applied")
        if sheet.count("}") + sheet.count(",") > 10 * MAX_RULES or sheet.count("}") > MAX_RULES:
            raise InputError(f"the style sheet has more than {MAX_RULES:,} rules; save with styles as attributes")
        depth = 0
        for order, block in enumerate(sheet.split("}")):
            selectors, _, body = block.partition("{")
            depth += block.count("{")
            if depth == 1 and (declarations := _declarations(body)):
                for selector in selectors.rpartition(";")[2].split(","):
                    self._add(selector.strip(), order, declarations, reading)
            depth = max(depth - 1, 0)

    def _add(self, selector: str, order: int, declarations: dict[str, str], reading: Reading) -> None:
        steps = re.findall(r"(>?)\s*([^\s>]+)", selector.replace(":root", "svg"))
        if not steps or len(steps) > 20 or not all(COMPOUND.fullmatch(step) for _, step in steps):
            reading.warnings.append(f"the style rule for {selector[:40]!r} was not applied")
            return
        parts = [re.findall(r"[.#]?[\w-]+", step) for _, step in steps]
        kinds = [part[0] for step in parts for part in step]
        rule = Rule(
            (kinds.count("#"), kinds.count("."), len(kinds), order),
            [(bool(child), frozenset(own)) for (child, _), own in zip(steps, parts, strict=True)],
            declarations,
        )
        self.rules[parts[-1][-1] if parts[-1] else "*"].append(rule)

    def of(self, element: Element, parent: dict[str, str]) -> dict[str, str]:
        layers = [{key: value.strip().lower() for key, value in element.attrib.items() if key in PROPERTIES}]
        if self.rules:
            rules = [rule for key in ("*", *_features(element)) for rule in self.rules.get(key, ())]
            layers += [r.declarations for r in sorted(rules, key=lambda r: r.rank) if self._matches(r, element)]
        layers.append(_declarations(element.get("style", "")))
        own = {key: value for layer in layers for key, value in layer.items()}
        own |= {k: v.partition("!")[0].strip() for layer in layers for k, v in layer.items() if "!important" in v}
        inherited = {key: value for key, value in parent.items() if key in INHERITED}
        return inherited | {key: value for key, value in own.items() if value not in ("inherit", "")}

    def _matches(self, rule: Rule, element: Element) -> bool:
        candidates = {element}
        for child, wanted in reversed(rule.steps):
            if not (matched := [one for one in candidates if wanted <= _features(one)]):
                return False
            candidates = set()
            for one in matched:
                while one in self.parents and (one := self.parents[one]) not in candidates:
                    candidates.add(one)
                    if child:
                        break
        return True


def _features(element: Element) -> set[str]:
    return {element.tag, f"#{element.get('id')}", *(f".{name}" for name in element.get("class", "").split())}


def _declarations(text: str) -> dict[str, str]:
    pairs = (declaration.lower().partition(":") for declaration in text.split(";"))
    return {key.strip(): value.strip() for key, _, value in pairs if key.strip() in PROPERTIES}
