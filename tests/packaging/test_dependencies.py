import re
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

ROOT = Path(__file__).parents[2]
IN_EXTRAS = {"cluster.py": {"dask", "distributed", "cloudpickle"}, "step.py": {"cascadio"}}


def test_every_library_that_is_imported_is_declared():
    """The tests of installs cannot show this, since they borrow the developer's libraries."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    declared = {re.match(r"[\w-]+", requirement)[0] for requirement in project["dependencies"]}
    providers = packages_distributions()
    for path in [*ROOT.glob("mcpde/**/*.py"), *ROOT.glob("plugins/**/*.py")]:
        statements = re.findall(r"(?m)^ *(?:import (\w+)[\w. ]*$|from (\w+)[\w.]* import )", path.read_text("utf-8"))
        for module in set(map("".join, statements)) - sys.stdlib_module_names:
            is_optional = module in IN_EXTRAS.get(path.name, ())
            if not (module.startswith("mcpde") or is_optional):
                assert declared & {name.lower().replace("_", "-") for name in providers.get(module, [module])}, (
                    f"{module} in {path}"
                )
