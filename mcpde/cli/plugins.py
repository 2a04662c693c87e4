"""`mcpde plugins`"""

from mcpde.api import registry
from mcpde.cli import options
from mcpde.cli.terminal import tell
from mcpde.output.tables import aligned, to_json


def plugins(format: options.FormatFlag = options.Format.table) -> None:
    """List kernels, samplers and readers, with the package that each comes from."""
    header = ["role", "name", "package", "about"]
    rows = [
        [entry.role, entry.name, entry.package, (entry.implementation.__doc__ or "").strip().partition("\n")[0]]
        for entry in sorted(registry().entries.values(), key=lambda entry: entry.role)
    ]
    if format == options.Format.json:
        print(to_json([dict(zip(header, row, strict=True)) for row in rows]))
    else:
        print(aligned([header, *rows]))
    for warning in registry().warnings:
        tell("warning", warning)
