"""The list of commands."""

from typing import Annotated

import typer

from dtvd import __version__
from dtvd.cli import check, ctl, demo, replay, run, simulate, train

app = typer.Typer(
    no_args_is_help=True, add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False
)
for command in (demo.demo, replay.replay, run.run, ctl.ctl, check.check, simulate.simulate, train.train):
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
