"""What a class must declare for each role, and the keys that it takes."""

import inspect
import re
from typing import Any, get_args

from mcpde.errors import InputError, suggestion
from mcpde.geometry.readers import Reader
from mcpde.plugin.estimator import Estimator, Ranked
from mcpde.plugin.kernel import Kernel
from mcpde.plugin.sampler import Sampler
from mcpde.plugin.writer import Writer
from mcpde.problem.process import FEATURES
from mcpde.problem.settings import Sampling
from mcpde.schema import Table

ROLES: dict[str, type] = {"kernel": Kernel, "estimator": Ranked, "sampler": Sampler, "reader": Reader, "writer": Writer}
TABLES = {"Model": "model", "Query": "query", "Options": "solver.options"}


def role_of(kind: Any) -> str:
    """Raises InputError for a class that could not be used."""
    roles = [role for role, base in ROLES.items() if isinstance(kind, type) and issubclass(kind, base)]
    if len(roles) != 1:
        raise InputError(
            f"{kind!r:.80} is no subclass of Kernel, Estimator, Sampler, Reader or Writer; give the class itself"
        )
    if fault := _fault(kind, roles[0]):
        raise InputError(f"the {roles[0]} class {kind.__name__} {fault}")
    return roles[0]


def _fault(kind: Any, role: str) -> str | None:
    if role == "estimator" and not issubclass(kind, Estimator):  # one of mcpde's own
        return None
    name = getattr(kind, "name", None)
    if not isinstance(name, str) or not re.fullmatch(r"\w[\w.-]{0,63}", name) or name == "auto":
        return 'needs a name of letters, digits and hyphens, other than auto; set it like name = "mine"'
    if inspect.isabstract(kind):
        return f"lacks the method {min(kind.__abstractmethods__)}; write it"
    for table in TABLES:
        if not (isinstance(keys := getattr(kind, table, Table), type) and issubclass(keys, Table)):
            return f"has an attribute {table} that is no table; make it a subclass of mcpde.plugin.Table"
    if role == "kernel":
        if not isinstance(kind.supports, set | frozenset):
            return 'should list its features as a set, like supports = frozenset({"polygon", "time"})'
        for feature in sorted(map(str, kind.supports - FEATURES.keys())):
            return f"supports {feature!r}, which is no feature; {suggestion(feature, FEATURES)}"
        if kind.own_process and kind.priority is not None:
            return "follows a process of its own, so it must never be chosen unasked; set priority = None"
        if kind.dimensions is not None and not _are_dimensions(kind.dimensions):
            return "should list its dimensions like dimensions = (1, 2)"
    if role in ("kernel", "estimator") and not isinstance(kind.priority, int | float | None):
        return "has a priority that is no number; give a number, or None"
    if role == "estimator" and name in get_args(Sampling):
        return f"has the name {name!r}, which is a way of sampling already; give it another"
    if role == "estimator" and not isinstance(getattr(kind, "purpose", None), str):
        return 'needs a purpose, which says why it would be taken; set it like purpose = "pairs of walks cancel"'
    if role == "sampler" and not _are_words(kind.methods, ""):
        return 'should list its methods like methods = ("exact",)'
    if role in ("reader", "writer") and not _are_words(getattr(kind, "suffixes", None), "."):
        return 'should list its suffixes like suffixes = (".abc",)'
    return None


def _are_words(given: Any, start: str) -> bool:
    words = given if isinstance(given, tuple | list) else ()
    return bool(words) and all(isinstance(word, str) and word.startswith(start) for word in words)


def _are_dimensions(given: Any) -> bool:
    numbers = given if isinstance(given, tuple | list | range | set | frozenset) else (given,)
    return bool(numbers) and all(isinstance(number, int) and number > 0 for number in numbers)


def keys_of(kind: Any) -> list[dict[str, Any]]:
    """The keys of files that a class declares, as JSON values."""
    return [
        {
            "table": table,
            "key": key,
            "type": _type_name(field.annotation, field.metadata),
            "default": "required" if field.is_required() else repr(field.get_default(call_default_factory=True)),
            "about": field.description or "",
        }
        for attribute, table in TABLES.items()
        for key, field in getattr(kind, attribute, Table).model_fields.items()
    ]


def _type_name(annotation: Any, limits: list[Any]) -> str:
    name = annotation.__name__ if isinstance(annotation, type) else re.sub(r"(\w+\.)+(?=[A-Za-z])", "", str(annotation))
    signs = {"gt": ">", "ge": ">=", "lt": "<", "le": "<="}
    bounds = [f"{sign} {getattr(limit, key)}" for limit in limits for key, sign in signs.items() if hasattr(limit, key)]
    return ", ".join([name.removesuffix(" | None"), *bounds])
