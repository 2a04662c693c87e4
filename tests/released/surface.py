"""The public surface of the mcpde on the path, as JSON. surface.json is what this printed for mcpde 0.1.0."""

import dataclasses
import importlib
import inspect
import json
from typing import get_args

import typer
from pydantic import BaseModel

import mcpde
from mcpde.api import registry
from mcpde.cli import app

MODULES = (
    "mcpde",
    "mcpde.laws",
    "mcpde.plugin",
    "mcpde.testing",
    "mcpde_rbm",
    "mcpde_queueing",
)


def parameters(function):
    """Each as its name, its kind, and whether it must be given."""
    found = inspect.signature(getattr(function, "py_func", function)).parameters.values()
    return [
        [
            p.name,
            p.kind.name,
            p.default is p.empty and not p.kind.name.startswith("VAR"),
        ]
        for p in found
    ]


def tables_in(hint):
    if isinstance(hint, type) and issubclass(hint, BaseModel):
        yield hint
    for part in get_args(hint):
        yield from tables_in(part)


def keys(table, prefix):
    for name, field in table.model_fields.items():
        yield (key := f"{prefix}.{field.alias or name}")
        for inner in tables_in(field.annotation):
            yield from keys(inner, key)


def public_objects():
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            yield f"{module.__name__}.{name}", (value := getattr(module, name))
            if inspect.isclass(value) and value.__module__.startswith("mcpde"):
                own = {key for kind in value.__mro__ if kind.__module__.startswith("mcpde") for key in vars(kind)}
                own |= {field.name for field in dataclasses.fields(value)} if dataclasses.is_dataclass(value) else set()
                for key in sorted(own - {"model_config", "model_post_init"}):
                    if not key.startswith("_"):
                        yield (
                            f"{module.__name__}.{name}.{key}",
                            getattr(value, key, None),
                        )


def surface():
    names, signatures = [], {}
    for name, value in public_objects():
        names.append(name)
        is_built_by_hand = inspect.isclass(value) and inspect.isfunction(value.__init__)
        if inspect.isfunction(getattr(value, "py_func", value)) or inspect.ismethod(value):
            signatures[name] = parameters(value)
        elif is_built_by_hand:
            signatures[name] = [each for each in parameters(value.__init__)[1:] if not each[0].startswith("_")]
    root = typer.main.get_command(app)
    for name, command in {"": root, **root.commands}.items():
        names += [f"mcpde {name} {flag}" for option in command.params for flag in option.opts + option.secondary_opts]
    names += keys(mcpde.Problem, "problem")
    for (role, name), entry in registry().entries.items():
        names += [f"{role} {name}"]
        for listed in ("suffixes", "methods", "supports"):
            names += [f"{role} {name}: {word}" for word in getattr(entry.implementation, listed, ())]
        for table in ("Model", "Query", "Options"):
            if hasattr(entry.implementation, table):
                names += keys(getattr(entry.implementation, table), f"{role} {name}: {table}")
    names += [f"hook {name}" for name in vars(mcpde.plugin.hooks) if name.startswith("register_")]
    return {"names": sorted(set(names)), "signatures": signatures}


if __name__ == "__main__":
    found = surface()
    rows = ",\n".join(f"{json.dumps(name)}: {json.dumps(each)}" for name, each in found["signatures"].items())
    print(f'{{"names": {json.dumps(found["names"], indent=0)},\n"signatures": {{\n{rows}\n}}}}')
