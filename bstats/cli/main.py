"""The ``bstats`` command. Other packages add commands through the entry points ``bstats.commands``."""

import logging
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import entry_points
from typing import Annotated

import typer

import bstats
from bstats.cli import commands
from bstats.cli.options import GroupedCommand, flag, option
from bstats.compute import process
from bstats.errors import InputError
from bstats.figures.presentation import presented
from bstats.messages import Prefixed, log

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"bstats {bstats.__version__}")
        raise typer.Exit


@contextmanager
def _in_environment(variable: str, value: str) -> Iterator[None]:
    before, os.environ[variable] = os.environ.get(variable), value
    try:
        yield
    finally:
        del os.environ[variable]
        if before is not None:
            os.environ[variable] = before


@app.callback(context_settings={"help_option_names": ["-h", "--help"]})
def _root(
    context: typer.Context,
    quiet: Annotated[bool, typer.Option("--quiet", "-q", help="Report only warnings and errors.")] = False,
    verbose: Annotated[bool, typer.Option("--verbose", "-v", help="Print every row and every step.")] = False,
    strict: Annotated[
        bool, flag("--strict", "End with status 1 after any warning, such as of no convergence.")
    ] = False,
    names: Annotated[
        str | None, option("FILE", "Your own names and codes of fields. Default: $BSTATS_NAMES.")
    ] = None,
    wind: Annotated[
        str | None,
        option("AXES", "grid or earth: how stored wind lies, whatever the files say. Default: $BSTATS_WIND."),
    ] = None,
    note: Annotated[
        str | None, option("TEXT", "Print this on every figure, such as where the data is from.")
    ] = None,
    tidy: Annotated[
        bool, flag("--tidy", "Put figures' numbers and captions in the subfolder numbers.")
    ] = False,
    width: Annotated[
        str | None, option("COLUMN", "Of every figure: single (84 mm) or double (174 mm, the default).")
    ] = None,
    style: Annotated[str | None, option("FILE", "A matplotlib style file for every figure.")] = None,
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Background-error statistics and 3D-Var for limited-area weather models."""
    log.setLevel(logging.WARNING if quiet else logging.DEBUG if verbose else logging.INFO)
    context.obj.strict = strict
    context.with_resource(presented(note=note, tidy=tidy, width=width, style=style))
    for variable, value in {"BSTATS_NAMES": names, "BSTATS_WIND": wind}.items():
        if value is not None:
            context.with_resource(_in_environment(variable, value))


for _command in commands.ALL:
    app.command(cls=GroupedCommand)(_command)
for _plugin in entry_points(group="bstats.commands"):
    app.command(_plugin.name, cls=GroupedCommand)(_plugin.load())


class _Handler(logging.Handler):
    """A log handler that writes to whatever standard error is at the time, which a progress bar redirects."""

    strict = False
    warnings = 0

    def emit(self, record: logging.LogRecord) -> None:
        self.warnings += record.levelno >= logging.WARNING
        print(Prefixed().format(record), file=sys.stderr)


def _end(number: int, frame: object) -> None:
    sys.exit(128 + number)


def _end_in_order() -> None:
    """Make the signals of batch systems and closed terminals unwind the program, so that it cleans up."""
    for name in ("SIGTERM", "SIGHUP"):
        if hasattr(signal, name) and signal.getsignal(number := getattr(signal, name)) == signal.SIG_DFL:
            signal.signal(number, _end)


def main(arguments: list[str] | None = None) -> None:
    """Run the command. The exit status is 0 when done, 2 for bad input or usage, and 1 for anything else."""
    for stream in (sys.stdout, sys.stderr):  # a batch job may have an ASCII locale
        getattr(stream, "reconfigure", dict)(errors="backslashreplace")
    if arguments is None:
        process.tune()
        _end_in_order()
    log.addHandler(handler := _Handler())
    log.propagate = False
    try:
        app(arguments, prog_name="bstats", obj=handler)
    except SystemExit as ending:
        if not ending.code and handler.strict and handler.warnings:
            print(f"Error: --strict allows no warning, and there were {handler.warnings}.", file=sys.stderr)
            sys.exit(1)
        raise
    except (InputError, OSError, MemoryError) as error:
        print(f"Error: {str(error) or 'out of memory'}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    finally:
        log.removeHandler(handler)
        log.setLevel(logging.NOTSET)
        log.propagate = True
