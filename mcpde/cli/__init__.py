"""The `mcpde` command."""

import gc
import os
import sys
from typing import Annotated

import typer

from mcpde.cli.inspect import inspect
from mcpde.cli.plot import plot
from mcpde.cli.plugins import plugins
from mcpde.cli.sample import sample
from mcpde.cli.solve import solve
from mcpde.cli.terminal import tell, tolerate_code_pages
from mcpde.errors import InputError, McpdeError
from mcpde.file_guard import guarding
from mcpde.version import VERSION

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (solve, sample, plot, inspect, plugins):
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"mcpde {VERSION}")
        raise typer.Exit


@app.callback()
def _root(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show it.")] = False,
) -> None:
    """Solve diffusion problems by Monte Carlo, without a mesh."""
    context.with_resource(guarding())  # from before --plugin is read until the last file is written


def main() -> None:
    gc.freeze()  # what has been imported is no garbage, and searching it again and again takes long
    tolerate_code_pages()
    try:
        app(prog_name="mcpde")
    except McpdeError as error:
        tell("error", str(error))
        sys.exit(2 if isinstance(error, InputError) else 1)
    except (KeyboardInterrupt, SystemExit) as stop:
        if getattr(stop, "code", 130) != 130:
            raise
        sys.stdout.flush()
        os._exit(130)  # a usual exit would wait for a thread that is compiling, or is in a long step
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    finally:
        gc.freeze()  # Python would search it all again as it ends
