"""What a class must declare to be a kernel, a sampler or a reader, and the keys that it takes."""

import inspect
import re
from typing import Any

from mcpde.errors import InputError, suggestion
from mcpde.geometry.readers import Reader
from mcpde.plugin.kernel import Kernel
from mcpde.plugin.sampler import Sampler
from mcpde.problem.process import FEATURES
from mcpde.schema import Table

ROLES: dict[str, type] = {"kernel": Kernel, "sampler": Sampler, "reader": Reader}
TABLES = {"Model": "model", "Query": "query", "Options": "solver.options"}


def role_of(kind: Any) -> str:
    """Raises InputError for a class that could not be used."""
    roles = [role for role, base in ROLES.items() if isinstance(kind, type) and issubclass(kind, base)]
    if len(roles) != 1:
        raise InputError(f"{kind!r:.80} is no subclass of Kernel, Sampler or Reader; give the class itself")
    if fault := _fault(kind, roles[0]):
        raise InputError(f"the {roles[0]} class {kind.__name__} {fault}")
    return roles[0]


def _fault(kind: Any, role: str) -> str | None:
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
        if not isinstance(kind.priority, int | float | None):
            return "has a priority that is no number; give a number, or None"
    if role == "sampler" and not _are_words(kind.methods, ""):
        return 'should list its methods like methods = ("exact",)'
    if role == "reader" and not _are_words(getattr(kind, "suffixes", None), "."):
        return 'should list its suffixes like suffixes = (".abc",)'
    return None


def _are_words(given: Any, start: str) -> bool:
    words = given if isinstance(given, tuple | list) else ()
    return bool(words) and all(isinstance(word, str) and word.startswith(start) for word in words)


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
