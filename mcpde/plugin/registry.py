"""Finding plugins, and the classes that they register."""

import functools
import hashlib
import sys
import threading
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

import pluggy

from mcpde.errors import InputError, described, suggestion
from mcpde.plugin import hooks
from mcpde.plugin.declarations import ROLES, role_of

T = TypeVar("T", bound=type)

# A package may call `register` while it is being discovered, so classes wait here until the registry is next used.
_waiting: list[type] = []
# Modules that other machines need not have, so that a cluster must be sent their code.
unpackaged: set[str] = set()
_LOCK = threading.RLock()
_SLOW_TO_IMPORT = ("sampler", "writer")  # mcpde's own wait until one is asked for
HOW_TO_LOAD = "a plugin's must be installed, or be given with --plugin FILE.py"


def register(kind: T) -> T:
    """Offer a plugin's class to this process. As a decorator or a call; again to replace it."""
    role_of(kind)
    _waiting.append(kind)
    return kind


class Outdated(Exception):
    """The plugin and this mcpde speak different versions of the plugin API."""


@dataclass(frozen=True)
class Entry:
    role: str
    name: str
    package: str
    implementation: Any


@dataclass
class Registry:
    _entries: dict[tuple[str, str], Entry] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    _postponed: dict[str, list[Callable[[], None]]] = field(default_factory=dict)  # by role

    @property
    def entries(self) -> dict[tuple[str, str], Entry]:
        for role in _SLOW_TO_IMPORT:
            self._entries_for(role)
        return self._entries

    def _entries_for(self, role: str) -> dict[tuple[str, str], Entry]:
        """Complete for this role at least."""
        with _LOCK:
            for add in self._postponed.pop(role, ()):
                add()
        return self._entries

    @classmethod
    def discover(cls, built_in: Mapping[str, object]) -> "Registry":
        """Of two entries with one name, the first stays; mcpde's own come first."""
        registry = cls()
        for package, plugin in built_in.items():
            registry._add_own(functools.partial(registry._add_built_in, package, plugin))
        points = {point.value: point for point in entry_points(group="mcpde")}.values()
        for is_foreign, _, point in sorted((_distribution(point) != "mcpde", point.value, point) for point in points):
            if is_foreign:
                registry._add_installed(point, ROLES)
            else:
                registry._add_own(functools.partial(registry._add_installed, point))
        return registry

    def _add_own(self, add: Callable[[Collection[str]], None]) -> None:
        add([role for role in ROLES if role not in _SLOW_TO_IMPORT])
        for role in _SLOW_TO_IMPORT:
            self._postponed.setdefault(role, []).append(functools.partial(add, [role]))

    def _add_built_in(self, package: str, plugin: object, roles: Collection[str]) -> None:
        for kind in _offered(plugin, roles):
            self._add(kind, package)

    def _add_installed(self, point: EntryPoint, roles: Collection[str]) -> None:
        module = point.value.partition(":")[0].partition(".")[0].strip()
        distribution = _distribution(point)
        package = module if distribution in ("mcpde", None) else str(distribution)
        label = f"the plugin {package}" + (f" ({point.value})" if point.value != package else "")
        try:
            try:
                plugin = point.load()
            finally:
                registered = _claimed(module)
            kinds = [*_offered(plugin, roles), *registered]
        except Outdated as error:
            self.warnings.append(f"{label} was left out: {error}")
        except (Exception, SystemExit) as error:  # one broken plugin must not stop the rest
            self.warnings.append(f"{label} is broken and was left out: {described(error)}; upgrade or uninstall it")
        else:
            if not kinds and len(roles) == len(ROLES):
                self.warnings.append(f"{label} registers nothing; {_HOW_TO_REGISTER}")
            for kind in kinds:
                try:
                    self._add(kind, package)
                except InputError as error:
                    self.warnings.append(f"a part of {label} is broken and was left out: {error}")

    def add_file(self, path: Path) -> None:
        """Runs a Python file that the user has named, or a folder's modules. A fault is a fault of the input."""
        if path.is_dir():
            self._add_folder(path)
            return
        try:
            source = path.read_bytes()
        except OSError as error:
            raise InputError(f"--plugin {path}: {error.strerror}; give a Python file or a package's folder") from None
        if path.suffix != ".py":
            raise InputError(f"--plugin {path}: the name must end in .py; an installed package needs no flag")
        module = ModuleType(f"plugin_{hashlib.sha256(bytes(path.resolve()) + source).hexdigest()[:12]}")
        module.__file__, sys.modules[module.__name__] = str(path.resolve()), module
        sys.path.append(str(path.resolve().parent))  # as a script would, it finds the modules beside it

        def run() -> object:
            exec(compile(source, str(path.resolve()), "exec", dont_inherit=True), vars(module))
            return module

        self._add_code(path, run)

    def _add_code(self, path: Path, run: Callable[[], object]) -> None:
        waiting = len(_waiting)
        try:
            kinds = [*_offered(run()), *_waiting[waiting:]]
            for kind in kinds:
                self._add(kind, path.resolve().name, by_hand=True)
        except Outdated as error:
            raise InputError(f"--plugin {path}: {error}") from None
        except (Exception, SystemExit) as error:
            raise InputError(f"--plugin {path}: {described(error)}") from error
        finally:
            del _waiting[waiting:]
        if not kinds:
            raise InputError(f"--plugin {path}: it registers nothing; {_HOW_TO_REGISTER}")

    def _add_folder(self, folder: Path) -> None:
        from mcpde.plugin.folders import imported, modules_in

        for name, root in modules_in(folder):
            self._add_code(folder, functools.partial(imported, name, root))

    def updated(self) -> "Registry":
        """With what has been given to `register` since."""
        while _waiting:
            kind = _waiting.pop(0)
            self._add(kind, kind.__module__, by_hand=True)
        return self

    def _add(self, kind: Any, package: str, by_hand: bool = False) -> None:
        """What is registered by hand takes the place of anything but mcpde's own."""
        entry = Entry(role_of(kind), kind.name, package, kind)
        first = self._entries_for(entry.role).get((entry.role, entry.name))
        if first and first.implementation is kind:
            return
        replaces = not first or (by_hand and not is_built_in(first.implementation))
        if replaces:
            self._entries[entry.role, entry.name] = entry
            # A class that `type` has built says that its module is abc.
            if by_hand and not is_built_in(kind) and kind.__module__ not in sys.stdlib_module_names:
                unpackaged.add(kind.__module__)
        if first and not (replaces and first.package == package):
            hidden, by = (first, entry) if replaces else (entry, first)
            warning = f"the {entry.role} {entry.name!r} of {hidden.package} is hidden by that of {by.package}"
            self._warn(f"{warning}; give it another name to use both")
        for other in self.all("writer") if entry.role == "writer" else ():
            if other.name == kind.name:
                break
            for suffix in sorted({*map(str.lower, kind.suffixes)} & {*map(str.lower, other.suffixes)}):
                self._warn(
                    f"{suffix!r} goes to the writer {other.name!r}, and not to {kind.name!r}; give it another suffix"
                )

    def _warn(self, warning: str) -> None:
        if warning not in self.warnings:
            self.warnings.append(warning)

    def all(self, role: str) -> list[Any]:
        return [entry.implementation for entry in self._entries_for(role).values() if entry.role == role]

    def find(self, role: str, name: str) -> Any:
        if (role, name) not in self._entries_for(role):
            known = [implementation.name for implementation in self.all(role)]
            remedy = f"{suggestion(name, known)} ({HOW_TO_LOAD})"
            raise InputError("; ".join([f"there is no {role} named {name!r}", remedy, *self.warnings]))
        return self._entries[role, name].implementation


_HOW_TO_REGISTER = "put @mcpde.register above its class, or @hookimpl above register_kernels and the like"


def is_built_in(kind: type) -> bool:
    return kind.__module__.partition(".")[0] in ("mcpde", "mcpde_rbm", "mcpde_queueing")


def _distribution(point: EntryPoint) -> str | None:
    return point.dist.name if point.dist else None


def _claimed(package: str) -> list[type]:
    """Takes a package's classes from those that wait."""
    own = [kind for kind in _waiting if kind.__module__.partition(".")[0] == package]
    _waiting[:] = [kind for kind in _waiting if kind not in own]
    return own


def _offered(plugin: object, roles: Collection[str] = ROLES) -> list[Any]:
    """The classes that a module's hooks return."""
    version = getattr(plugin, "MCPDE_API", 1)
    if type(version) is not int or not hooks.OLDEST_API <= version <= hooks.API_VERSION:
        is_ahead = type(version) is int and version > hooks.API_VERSION
        raise Outdated(
            f"it is written for version {version!r} of the plugin API, and this mcpde has version {hooks.API_VERSION}; "
            + ("upgrade mcpde" if is_ahead else "it is outdated, so upgrade it")
        )
    manager = pluggy.PluginManager("mcpde")
    manager.add_hookspecs(hooks)
    try:
        manager.register(plugin)
        manager.check_pending()
    except pluggy.PluginValidationError as error:
        found = " ".join(str(error).split())
        raise Outdated(f"its hooks do not fit this mcpde ({found}); it may be outdated, so upgrade it") from None
    answers = [answer for role in roles for answer in getattr(manager.hook, f"register_{role}s")()]
    return [kind for answer in answers for kind in ([answer] if isinstance(answer, type) else answer)]
