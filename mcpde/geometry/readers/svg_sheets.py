"""The CSS of an SVG file: its rules, and the declarations that they give each element."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple
from xml.etree.ElementTree import Element

from mcpde.errors import InputError
from mcpde.geometry.plane.reading import Reading

MAX_RULES = 10_000
MAX_TRIALS, MAX_TRIALS_EACH = 500_000, 50  # of a selector on an element: in all, and more for each element
COMPOUND = re.compile(r"(\*|[\w-]++)?(?>([.#][\w-]++|:root)*)")
QUOTED = r""""(?>(?:[^"\\]++|\\.)*)"?|'(?>(?:[^'\\]++|\\.)*)'?|url\([^)]*+\)?"""
COMMENT = re.compile(rf"(?s)({QUOTED})|/\*.*?(?:\*/|$)|<!--|-->")
STATEMENT = re.compile(rf"(?s)((?>(?:{QUOTED}|[^{{}};])*))([{{}};]|$)")
WITHOUT_SHAPES = ("@font", "@charset", "@namespace", "@page", "@color-profile", "@media print")
ON_A_SCREEN = ("", "all", "screen", "only screen")

Step = tuple[bool, frozenset[str]]  # whether it must be a child of the step before, and what it must have


class Declaration(NamedTuple):
    """They sort in the order of the cascade, the weakest first."""

    important: bool
    rank: tuple[int, ...]  # attribute, sheet or `style`; then specificity and order
    key: str
    value: str


class Sheets:
    """Selectors may have types, classes and ids, with descendants and children."""

    def __init__(self, root: Element, matters: Callable[[str], bool], reading: Reading) -> None:
        self.root, self.matters, self.reading = root, matters, reading
        self.parents = {child: parent for parent in root.iter() for child in parent}
        self.rules: dict[tuple[Step, ...], dict[tuple[str, bool], Declaration]] = defaultdict(dict)
        self.features = cache(self._features)
        self.selectors_near = cache(self._selectors_near)
        self.trials_left = MAX_TRIALS
        sheet = "\n".join(self._sheets())
        if sheet.count("}") + sheet.count(",") > 10 * MAX_RULES or sheet.count("}") > MAX_RULES:
            raise InputError(f"the style sheet has more than {MAX_RULES:,} rules; save with styles as attributes")
        self._read(sheet)
        # A selector is tried only at and below the elements that have its rarest feature.
        counts = (
            Counter(name for element in root.iter() for name in self.features(element)) if self.rules else Counter()
        )
        self.selectors_with: dict[str, list[tuple[Step, ...]]] = defaultdict(list)
        for steps in self.rules:
            names = [name for _, wanted in steps for name in wanted]
            self.selectors_with[min(names, key=counts.__getitem__, default=":root")].append(steps)

    def declarations(self, element: Element) -> list[Declaration]:
        """From the rules and from its `style`."""
        found = list(self._block(element.get("style", ""))) if "style" in element.attrib else []
        if self.rules:
            selectors = self.selectors_near(element)
            self.trials_left += MAX_TRIALS_EACH - len(selectors)
            if self.trials_left < 0:
                raise InputError("too many style rules may apply to each element; save with styles as attributes")
            found += [own for steps in selectors if self._matches(steps, element) for own in self.rules[steps].values()]
        return found

    def _sheets(self) -> Iterator[str]:
        for style in self.root.iter("style"):
            media = style.get("media", "").strip().lower()
            if style.get("type", "").strip().lower() in ("", "text/css"):
                text = "".join(style.itertext())
                yield text if media in ON_A_SCREEN else f"@media {media} {{{text}}}"

    def _read(self, sheet: str) -> None:
        around: list[str] = []  # the selectors and at-rules whose blocks are open
        bodies: list[list[str]] = [[]]
        for order, (text, end) in enumerate(STATEMENT.findall(_without_comments(sheet))):
            text = text.strip()
            if end == "{":
                if len(around) >= 20:
                    raise InputError("style rules are nested more than 20 deep; save with styles as attributes")
                around.append(" ".join(text.split()))
                bodies.append([])
                continue
            if text.lower().startswith("@import"):
                self.reading.warnings.append("the @import of another style sheet was not applied; embed it")
            bodies[-1].append(text)
            if end != ";" and around:
                self._add(around, ";".join(bodies.pop()), order)
                around.pop()

    def _add(self, around: list[str], body: str, order: int) -> None:
        conditions = [text.lower() for text in around[:-1] if text.lower().removeprefix("@media ") not in ON_A_SCREEN]
        declarations = list(self._block(body))
        if not declarations or any(text.lower().startswith(WITHOUT_SHAPES) for text in around):
            return
        if conditions:
            self.reading.warnings.append(f"the style rules within {conditions[0][:40]!r} were not applied")
            return
        for selector in around[-1].split(","):
            found = re.findall(r"(>?)\s*([^\s>]+)", selector)
            if not found or len(found) > 20 or not all(COMPOUND.fullmatch(step) for _, step in found):
                self.reading.warnings.append(f"the style rule for {selector.strip()[:40]!r} was not applied")
                continue
            parts = [re.findall(r"[.#:]?[\w-]+", step) for _, step in found]
            kinds = [part[0] for step in parts for part in step]
            rank = (1, kinds.count("#"), kinds.count(".") + kinds.count(":"), len(kinds), order)
            steps = tuple((bool(child), frozenset(own)) for (child, _), own in zip(found, parts, strict=True))
            for own in declarations:
                self.rules[steps][own.key, own.important] = own._replace(rank=rank)

    def _block(self, text: str) -> Iterator[Declaration]:
        for order, (statement, _) in enumerate(STATEMENT.findall(_without_comments(text))):
            key, _, value = statement.partition(":")
            key = key.strip() if "--" in key else key.strip().lower()
            if self.matters(key):
                plain, mark, last = value.rpartition("!")
                important = bool(mark) and last.strip().lower() == "important"
                yield Declaration(important, (2, order), key, (plain if important else value).strip())

    def _features(self, element: Element) -> set[str]:
        classes = (f".{name}" for name in element.get("class", "").split())
        return {element.tag, f"#{element.get('id')}", *classes, *[":root"] * (element is self.root)}

    def _selectors_near(self, element: Element) -> frozenset[tuple[Step, ...]]:
        above = frozenset() if element is self.root else self.selectors_near(self.parents[element])
        own = [steps for name in self.features(element) for steps in self.selectors_with.get(name, ())]
        return above.union(own) if own else above

    def _matches(self, steps: tuple[Step, ...], element: Element) -> bool:
        candidates = {element}
        for child, wanted in reversed(steps):
            if not (matched := [one for one in candidates if wanted <= self.features(one)]):
                return False
            candidates = set()
            for one in matched:
                while one in self.parents and (one := self.parents[one]) not in candidates:
                    candidates.add(one)
                    if child:
                        break
        return True


def _without_comments(text: str) -> str:
    return COMMENT.sub(lambda found: found[1] or " ", text) if "/*" in text or "<!--" in text else text
