"""Tables of input files, checked by pydantic, with messages for people."""

from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from mcpde.errors import InputError, suggestion


class Table(BaseModel):
    """A table of a file. Subclass it to declare keys; an unknown key is an error that suggests a known one."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, arbitrary_types_allowed=True, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        if isinstance(given, dict) and cls.model_config.get("extra") == "forbid":
            for key in given:
                if key not in cls.model_fields:
                    raise ValueError(f"unknown key {key!r}; {suggestion(str(key), cls.model_fields)}")
        return given


T = TypeVar("T", bound=Table)


def given_keys(table: Table, *keys: str) -> list[str]:
    return [key for key in keys if getattr(table, key) is not None and getattr(table, key) is not False]


def exactly_one(table: Table, *keys: str, or_none: bool = False) -> None:
    given = given_keys(table, *keys)
    if len(given) > 1:
        raise ValueError(f"{' and '.join(given)} exclude each other; keep one")
    if not given and not or_none:
        raise ValueError(f"give one of {', '.join(keys)}")


def check(table: type[T], given: Any, name: str = "") -> T:
    """`given` as a `table`, or an InputError that names the key below `name`."""
    try:
        return table.model_validate(given)
    except ValidationError as error:
        raise explain(error, name) from None


def explain(error: ValidationError, name: str = "") -> InputError:
    fault = error.errors(include_url=False)[0]
    key = name
    for part in fault["loc"]:
        if isinstance(part, int):
            key += f"[{part + 1}]"
        elif part.isidentifier() and part not in ("float", "int", "str", "bool"):  # not a union member's tag
            key += f".{part}"
    if fault["type"] == "value_error":
        cause = fault["msg"].removeprefix("Value error, ")
    elif fault["type"] == "missing":
        cause = "is missing; add it"
    elif fault["type"] == "model_type":
        cause = f"should be a table of keys, not {_brief(fault['input'])}"
    else:
        cause = f"{fault['msg'].replace('Input should', 'should')}, not {_brief(fault['input'])}"
    return InputError(f"{key.lstrip('.')}: {cause}" if key else cause)


def _brief(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."
