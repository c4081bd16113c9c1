"""The ``bstats`` command. Other packages add commands through the entry points ``bstats.commands``."""

import logging
import sys
from importlib.metadata import entry_points
from typing import Annotated, Any

import typer

import bstats
from bstats.cli.options import Inputs, Workers, also, choice, option, output
from bstats.errors import InputError
from bstats.messages import log

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)

Differences = Annotated[str | None, option("KIND", "The samples: members (default), pairs, nmc or lagged.")]


def _version(wanted: bool) -> None:
    if wanted:
        print(f"bstats {bstats.__version__}")
        raise typer.Exit


@app.callback(context_settings={"help_option_names": ["-h", "--help"]})
def _root(
    quiet: Annotated[bool, typer.Option("--quiet", "-q", help="Report only warnings and errors.")] = False,
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Background-error statistics and 3D-Var for limited-area weather models."""
    log.setLevel(logging.WARNING if quiet else logging.INFO)


@app.command()
def demo(
    folder: Annotated[str, output("DIR", "Where to write. Default: bstats-demo.")] = "bstats-demo",
) -> None:
    """From a synthetic ensemble to B, figures and an analysis."""
    bstats.demo(folder)


@app.command()
def run(
    recipe: Annotated[
        str, typer.Argument(help="A YAML file, or the name of a recipe that ships with bstats.")
    ],
    folder: Annotated[
        str | None, output("DIR", "Where to write. Default: out/ and the recipe's name.")
    ] = None,
) -> None:
    """Run the steps of a recipe."""
    bstats.run(recipe, folder)


@app.command()
@also(choice)
def inspect(inputs: Inputs, differences: Differences = None, **options: Any) -> None:
    """Show what the inputs hold, and what estimate would use."""
    print(bstats.inspect(inputs, differences=differences or "members", **options))


@app.command()
@also(choice)
def estimate(
    inputs: Inputs,
    output: Annotated[str, output("B.nc", "The B file to write.")],
    differences: Differences = None,
    truncation: Annotated[int | None, option("K", "Keep total wavenumbers up to K.")] = None,
    balance: Annotated[
        str, option("KIND", "The horizontal balance H: analytic (default) or regressed.")
    ] = "analytic",
    workers: Workers = None,
    **options: Any,
) -> None:
    """Estimate B from ensemble forecasts."""
    bstats.estimate(
        inputs,
        output,
        differences=differences,
        truncation=truncation,
        balance=balance,
        workers=workers,
        **options,
    )


@app.command()
def diagnose(
    b: Annotated[str, typer.Argument(metavar="B.nc")],
    output: Annotated[str | None, output("FILE", "Also write every diagnostic to this NetCDF file.")] = None,
    figures: Annotated[str | None, option("DIR", "Also draw them in this folder.")] = None,
) -> None:
    """Print sigma_b, length-scales and explained variances."""
    from bstats.diagnostics.summary import summary

    print(summary(bstats.diagnose(b, output, figures=figures)))


class _Handler(logging.Handler):
    """Writes to whatever standard error is at the time, which a progress bar redirects."""

    def emit(self, record: logging.LogRecord) -> None:
        print("Warning: " * (record.levelno >= logging.WARNING) + record.getMessage(), file=sys.stderr)


for _plugin in entry_points(group="bstats.commands"):
    app.command(_plugin.name)(_plugin.load())


def main(arguments: list[str] | None = None) -> None:
    """Exit with 0 when done, 2 for bad input or usage, and 1 for anything else."""
    log.addHandler(handler := _Handler())
    try:
        app(arguments, prog_name="bstats")
    except (InputError, OSError, MemoryError) as error:
        print(f"Error: {error or 'out of memory'}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    finally:
        log.removeHandler(handler)
        log.setLevel(logging.NOTSET)
