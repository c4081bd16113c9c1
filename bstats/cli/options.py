"""Command-line options that several commands share."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any, TypeVar

import typer

from bstats.errors import InputError

F = TypeVar("F", bound=Callable[..., Any])

# Repeated NAME=VALUE options, which become mappings.
_PAIRS: dict[str, type] = dict.fromkeys(("b_class", "mask", "alpha_variance", "experiments", "places"), str)
_PAIRS |= dict.fromkeys(("mask_threshold", "humidity_coefficients", "jk_weight", "thinning"), float)


def option(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, show_default=False)


def flag(name: str, text: str) -> Any:
    return typer.Option(name, help=text)


def output(metavar: str, text: str) -> Any:
    return option(metavar, text, "--output", "-o")


def also(*groups: Callable[..., Any]) -> Callable[[F], F]:
    """Give a command, in place of its ``**options``, the parameters that each group declares."""

    def extend(command: F) -> F:
        functions: list[Callable[..., Any]] = [command, *groups]
        every = [p for function in functions for p in inspect.signature(function).parameters.values()]
        named = [p.replace(kind=p.KEYWORD_ONLY) for p in every if p.kind != p.VAR_KEYWORD]
        command.__signature__ = inspect.Signature(named)  # type: ignore[attr-defined]
        command.__annotations__ = {p.name: p.annotation for p in named}
        return command

    return extend


def _pairs(name: str, items: list[str], kind: type) -> dict[str, Any]:
    result = {}
    for item in items:
        key, _, value = item.partition("=")
        try:
            if not key or not value or key in result:
                raise ValueError
            result[key] = kind(value)
        except ValueError:
            form = f"NAME={'NUMBER' if kind is float else 'VALUE'}"
            raise InputError(
                f"--{name.replace('_', '-')} takes {form}, each name once; got '{item}'."
            ) from None
    return result


def arguments(given: dict[str, Any]) -> dict[str, Any]:
    """A command's ``locals()`` as keywords for its function, less those left at None."""
    every = {
        name: value for name, value in {**given, **given.get("options", {})}.items() if value is not None
    }
    every.pop("options", None)
    return {
        name: _pairs(name, value, _PAIRS[name]) if name in _PAIRS else value for name, value in every.items()
    }


Inputs = Annotated[list[str], typer.Argument(metavar="INPUT...", help="Forecast files, folders or globs.")]
Leads = Annotated[str | None, option("LIST", "Use only these forecast leads, in hours.")]
Workers = Annotated[int | None, option("N", "Cores to use. Default: all that are allowed.")]


def choice(
    variables: Annotated[
        str | None, option("LIST", "Some of wind,t,q,sp. Default: all that are found.")
    ] = None,
    region: Annotated[str | None, option("N,W,S,E", "Cut this area from a larger grid.")] = None,
    level_type: Annotated[
        str | None, option("TYPE", "hybrid or pressure. Default: the one with most fields.")
    ] = None,
    levels: Annotated[str | None, option("LIST", "Level numbers, or pressures in hPa.")] = None,
    leads: Leads = None,
    onto: Annotated[
        str | None, option("FILE", "Interpolate to the grid and levels of this forecast or B file.")
    ] = None,
    skip_bad: Annotated[bool, flag("--skip-bad", "Leave out faulty files, and list them.")] = False,
) -> None:
    """Which part of the inputs to use."""
