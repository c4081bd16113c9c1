"""Turning declared options into flags, and flags into a function's keywords."""

import inspect
from collections.abc import Callable, Mapping
from typing import Annotated, Any, NamedTuple, TypeVar, get_args, get_origin

import typer
from typer.core import TyperCommand

from bstats.errors import InputError
from bstats.ranges import OF_ARGUMENTS, Range, flag_of
from bstats.settings import Check, Option, Settings

F = TypeVar("F", bound=Callable[..., Any])


def option(metavar: str, text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, show_default=False, **more)


def _within(allowed: Range, name: str) -> Callable[[Any], Any]:
    def checked(given: Any) -> Any:
        if given is not None:
            allowed(name, given)
        return given

    return checked


def number(name: str, metavar: str, text: str) -> Any:
    """An option for a function's numeric argument of this name."""
    allowed = OF_ARGUMENTS[name]
    return option(metavar, f"{text} Range: {allowed}.", callback=_within(allowed, flag_of(name)))


def by_variable(name: str, text: str) -> Any:
    """An option of NAME=X lists, for a function's argument of this name."""

    def checked(given: list[str] | None) -> list[str] | None:
        items = (item for one in given or () for item in one.split(","))
        OF_ARGUMENTS[name](flag_of(name), [item.rpartition("=")[2] for item in items])
        return given

    return option("NAME=X,...", f"{text} Range: {OF_ARGUMENTS[name]}.", callback=checked)


def flag(name: str, text: str) -> Any:
    return typer.Option(name, help=text)


def output(metavar: str, text: str) -> Any:
    return option(metavar, text, "--output", "-o")


class _Pair(NamedTuple):
    name: str
    value: Any


def pairs(
    metavar: str, text: str, name: str, kind: type = str, check: Check | None = None, **more: Any
) -> Any:
    """A repeated NAME=VALUE option, which reaches the function as a mapping."""

    def split(items: list[str] | None) -> list[_Pair]:
        result = {}
        for item in items or ():
            key, _, value = item.partition("=")
            try:
                if not key or not value or key in result:
                    raise ValueError
                result[key] = kind(value)
            except ValueError:
                form = "NAME=NUMBER" if kind is float else "NAME=VALUE"
                raise InputError(f"{name} takes {form}, each name once; got '{item}'.") from None
            if check:
                check(name, result[key])
        return [_Pair(*item) for item in result.items()]

    return option(metavar, text, name, callback=split, **more)


def _annotation(declared: Option) -> Any:
    """What typer makes a flag from. Its value is None unless it is given."""
    form, words = declared.form, (declared.metavar, declared.description, declared.flag)
    group = {"rich_help_panel": declared.group}
    if form is bool:
        names = declared.flag
        if declared.default:
            names += f"/--no-{declared.flag.removeprefix('--')}"
        return Annotated[bool | None, option("", declared.help, names, **group)]
    if get_origin(form) in (dict, Mapping):
        return Annotated[list[str] | None, pairs(*words, get_args(form)[1], declared.check, **group)]
    kind = next((kind for kind in (int, float, list[str]) if form in (kind, kind | None)), str)
    callback = _within(declared.check, declared.flag) if isinstance(declared.check, Range) else None
    return Annotated[kind | None, option(*words, callback=callback, **group)]


def also(*groups: type[Settings], without: type[Settings] = Settings) -> Callable[[F], F]:
    """Give a command, in place of its ``**options``, a flag for each option of these settings."""
    left_out = {declared.name for declared in without.options()}

    def extend(command: F) -> F:
        *own, rest = inspect.signature(command).parameters.values()
        every = [parameter.replace(kind=rest.KEYWORD_ONLY) for parameter in own]
        every += [
            inspect.Parameter(o.name, rest.KEYWORD_ONLY, default=None, annotation=_annotation(o))
            for group in groups
            for o in group.options()
            if o.name not in left_out
        ]
        command.__signature__ = inspect.Signature(every)  # type: ignore[attr-defined]
        command.__annotations__ = {parameter.name: parameter.annotation for parameter in every}
        return command

    return extend


def arguments(given: dict[str, Any]) -> dict[str, Any]:
    """A command's ``locals()`` as keywords for its function, less those that were not given."""
    every = given | given.get("options", {})
    every.pop("options", None)
    keywords = {name: value for name, value in every.items() if value not in (None, [])}
    for name, value in keywords.items():
        if isinstance(value, list) and isinstance(value[0], _Pair):
            keywords[name] = dict(value)
    return keywords


class GroupedCommand(TyperCommand):
    """Its plain ``--help`` has a section for each group of options."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
        for parameter in self.get_params(ctx):
            usual = "Arguments" if parameter.param_type_name == "argument" else "Options"
            if record := parameter.get_help_record(ctx):
                sections.setdefault(getattr(parameter, "rich_help_panel", None) or usual, []).append(record)
        for title, records in sections.items():
            if records:
                with formatter.section(title):
                    formatter.write_dl(records)


Inputs = Annotated[list[str], typer.Argument(metavar="INPUT...", help="Forecast files, folders or globs.")]
Workers = Annotated[int | None, number("workers", "N", "Cores to use. Default: all that are allowed.")]
Scheduler = Annotated[
    str | None, option("ADDRESS", "Run on this dask scheduler; or give its scheduler file.")
]
