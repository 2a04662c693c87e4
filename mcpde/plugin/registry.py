"""Finding plugins, and the kernels, samplers and readers that they register."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib.metadata import entry_points
from typing import Any

import pluggy

from mcpde.errors import InputError, suggestion
from mcpde.plugin import hooks

ROLES = ("kernel", "sampler", "reader")


@dataclass(frozen=True)
class Entry:
    role: str
    name: str
    package: str
    implementation: Any


@dataclass
class Registry:
    entries: dict[tuple[str, str], Entry] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def discover(cls, built_in: Mapping[str, object]) -> "Registry":
        registry = cls()
        for package, plugin in built_in.items():
            registry.add(plugin, package)
        for point in sorted(entry_points(group="mcpde"), key=lambda point: point.value):
            try:
                registry.add(point.load(), point.module.partition(".")[0])
            except Exception as error:  # one broken plugin must not stop the rest
                registry.warnings.append(f"the plugin {point.value} is broken and was left out: {error!r}")
        return registry

    def add(self, plugin: object, package: str) -> None:
        manager = pluggy.PluginManager("mcpde")
        manager.add_hookspecs(hooks)
        manager.register(plugin)
        manager.check_pending()
        for role in ROLES:
            for classes in getattr(manager.hook, f"register_{role}s")():
                for implementation in classes:
                    entry = Entry(role, implementation.name, package, implementation)
                    if (first := self.entries.setdefault((role, entry.name), entry)) is not entry:
                        self.warnings.append(f"the {role} {entry.name!r} of {package} is hidden by {first.package}'s")

    def all(self, role: str) -> list[Any]:
        return [entry.implementation for entry in self.entries.values() if entry.role == role]

    def find(self, role: str, name: str) -> Any:
        if (role, name) not in self.entries:
            known = [implementation.name for implementation in self.all(role)]
            raise InputError(f"there is no {role} named {name!r}; {suggestion(name, known)}")
        return self.entries[role, name].implementation
