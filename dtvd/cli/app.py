"""Gathers the commands from `dtvd.cli.commands`."""

from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules
from typing import Annotated

import typer

from dtvd import __version__

COMMANDS = sorted(found.name for found in iter_modules([str(Path(__file__).with_name("commands"))]))

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for name in COMMANDS:
    command = getattr(import_module(f"dtvd.cli.commands.{name}"), name)
    if isinstance(command, typer.Typer):
        app.add_typer(command, name=name)
    else:
        app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"dtvd {__version__}")
        raise typer.Exit


@app.callback()
def _dtvd(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Diastolic timed vibration. Research software, not a certified medical device."""
