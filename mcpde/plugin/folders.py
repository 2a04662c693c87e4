"""The modules of a folder that is given to --plugin, loaded as if it had been installed."""

import importlib
import importlib.machinery
import sys
import tomllib
from importlib.metadata import EntryPoint
from pathlib import Path

from mcpde.errors import InputError


def modules_in(folder: Path) -> list[tuple[str, Path]]:
    """What its entry points name, or else the package that it is; each with the folder to import it from."""
    whole = folder.resolve()
    try:
        project = tomllib.loads((whole / "pyproject.toml").read_text(encoding="utf-8"))
        names = [str(name) for name in project["project"]["entry-points"]["mcpde"].values()]
    except (FileNotFoundError, KeyError):
        names = []
    except (OSError, ValueError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"--plugin {folder}: its pyproject.toml cannot be read ({error}); mend it") from None
    if names:
        return [(name, _root_of(name, folder)) for name in dict.fromkeys(names)]
    if (whole / "__init__.py").is_file() and whole.name.isidentifier():
        return [(whole.name, whole.parent)]
    raise InputError(
        f"--plugin {folder}: the folder has no [project.entry-points.mcpde] in a pyproject.toml, and is no package "
        "that can be imported; give the Python file itself"
    )


def _top(name: str) -> str:
    return name.partition(":")[0].partition(".")[0].strip()


def _root_of(name: str, folder: Path) -> Path:
    for root in (folder.resolve() / "src", folder.resolve()):
        if importlib.machinery.PathFinder.find_spec(_top(name), [str(root)]):
            return root
    raise InputError(f"--plugin {folder}: its entry point {name!r} is neither in it nor in src; pip install it instead")


def imported(name: str, root: Path) -> object:
    """Afresh, so that it takes the place of an installed copy, and its decorators run."""
    top = _top(name)
    if top in sys.stdlib_module_names or top in ("mcpde", "mcpde_rbm", "mcpde_queueing"):
        raise InputError(f"its module has the name {top!r}, which is taken; rename it")
    for loaded in [loaded for loaded in sys.modules if _top(loaded) == top]:
        del sys.modules[loaded]
    sys.path.insert(0, str(root))
    try:
        importlib.invalidate_caches()
        return EntryPoint("", name, "mcpde").load()
    finally:
        sys.path.append(sys.path.pop(sys.path.index(str(root))))
