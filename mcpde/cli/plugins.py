"""`mcpde plugins`"""

from pathlib import Path
from typing import Annotated, Any

import typer

from mcpde.api import registry
from mcpde.cli import options
from mcpde.cli.terminal import tell
from mcpde.errors import InputError, suggestion
from mcpde.plugin.declarations import keys_of
from mcpde.plugin.registry import Entry
from mcpde.storage.text import aligned, csv_line, to_json

COLUMNS = ["role", "name", "package", "options", "about"]
_LISTED = {"kernel": "supports", "sampler": "methods", "reader": "suffixes", "writer": "suffixes"}


def plugins(
    name: Annotated[str | None, typer.Argument(help="Describe this one, with its keys and their defaults.")] = None,
    check: Annotated[str | None, typer.Option(metavar="NAME", help="Run the conformance kit on this one.")] = None,
    example: Annotated[list[Path] | None, typer.Option(help="A problem, model, drawing or result to try.")] = None,
    option: Annotated[list[str] | None, typer.Option(metavar="KEY=VALUE", help="Of the kernel or estimator.")] = None,
    only: Annotated[str, typer.Option(metavar="TEXT", help="Just the checks whose names hold this.")] = "",
    samples: Annotated[str | None, typer.Option(metavar="N", help="For each check; by default about 1e6.")] = None,
    seed: Annotated[int, typer.Option(help="Of the checks.")] = 0,
    threads: Annotated[int | None, typer.Option(help="By default, one for each core.")] = None,
    format: options.FormatFlag = options.Format.table,
    plugin: options.Plugin = None,
) -> None:
    """List what is registered, with the package that each comes from; or check one."""
    for warning in registry().warnings:
        tell("warning", warning)
    if check is not None:
        effort = {"samples": options.sample_count(samples), "seed": seed, "threads": threads, "only": only}
        from mcpde.cli.conformance import run_checks

        return run_checks(_named(check), example or [], option or [], effort, format)
    if example or option or only or samples:
        raise InputError("--example, --option, --only and --samples are for a check; add --check NAME")
    facts = [_facts(entry) for entry in _named(name)]
    if format == options.Format.json:
        print(to_json(facts))
    elif name is None or format == options.Format.csv:
        _print_table([COLUMNS, *([_text(fact[column]) for column in COLUMNS] for fact in facts)], format)
    else:
        for fact in facts:
            print(aligned([[key, _text(value)] for key, value in fact.items() if key not in ("options", "keys")]))
            if keys := fact["keys"]:
                print(f"\n{aligned([list(keys[0]), *(list(key.values()) for key in keys)])}")


def _named(name: str | None) -> list[Entry]:
    entries = sorted(registry().entries.values(), key=lambda entry: entry.role)
    if found := [entry for entry in entries if name in (None, entry.name)]:
        return found
    raise InputError(f"there is no plugin named {name!r}; {suggestion(str(name), {entry.name for entry in entries})}")


def _facts(entry: Entry) -> dict[str, Any]:
    kind, keys = entry.implementation, keys_of(entry.implementation)
    about = kind.purpose if entry.role == "estimator" else (kind.__doc__ or "").strip().partition("\n")[0]
    ordered: Any = sorted if entry.role == "kernel" else list
    return {
        "role": entry.role,
        "name": entry.name,
        "package": entry.package,
        "about": about,
        **({listed: ordered(getattr(kind, listed))} if (listed := _LISTED.get(entry.role)) else {}),
        **({"exact": bool(kind.exact)} if entry.role == "kernel" else {}),
        **({"priority": kind.priority} if hasattr(kind, "priority") else {}),
        "options": [key["key"] for key in keys if key["table"] == "solver.options"],
        "keys": keys,
    }


def _text(value: Any) -> str:
    return (", ".join(value) or "-") if isinstance(value, list) else str(value)


def _print_table(rows: list[list[str]], format: options.Format) -> None:
    print(aligned(rows) if format == options.Format.table else "\n".join(map(csv_line, rows)))
