"""Options, each declared once.

A part of the program declares its options as the fields of a :class:`Settings` class, whose docstring is
their title in ``--help``. The flags, Python keywords and recipe keys are all made from that. Modules of
settings are imported for ``--help``, so they load no scientific library, and quote the types that would.
"""

import inspect
from collections.abc import Callable, Iterator, Mapping
from dataclasses import MISSING, dataclass, field, fields, replace
from typing import Annotated, Any, Self, TypeVar

from bstats.errors import InputError, nearest, require_choice
from bstats.paths import PathLike
from bstats.ranges import Range, flag_of

F = TypeVar("F", bound=Callable[..., Any])
Check = Callable[[str, Any], None]  # takes the flag and a value, and raises InputError

READ, WRITTEN = "read", "written"
Written = Annotated[PathLike, WRITTEN]  # marks a function's argument as an output, for recipes


@dataclass(frozen=True)
class Option:
    default: Any
    metavar: str
    help: str
    check: Check | None = None  # of the value, or of each value of a mapping
    needs: str | None = None  # the option without which this one does nothing
    flag: str = ""  # by default, made from the name
    role: str | None = None  # READ or WRITTEN, if it names files
    form: Any = None  # its type on the command line and in recipes; by default, that in Python

    # From the field that it is declared in:
    name: str = ""
    annotation: Any = None
    group: str = ""

    @property
    def description(self) -> str:
        text = f"{self.help} Range: {self.check}." if isinstance(self.check, Range) else self.help
        if isinstance(self.default, bool) or not isinstance(self.default, int | float | str):
            return text
        return f"{text} Default: {self.default}."


def option(default: Any, metavar: str, text: str, **more: Any) -> Any:
    """Declare an option. ``more`` may give :class:`Option`'s ``check``, ``needs`` and ``flag``."""
    metadata = {"option": Option(default, metavar, text, **more)}
    if isinstance(default, dict):
        return field(default_factory=dict, metadata=metadata)
    return field(default=default, metadata=metadata)


def switch(text: str, default: bool = False, **more: Any) -> Any:
    """Declare an option that takes no value. One that is on by default gets a --no- flag too."""
    return option(default, "", text, **more)


def file(metavar: str, text: str, form: Any = str, role: str = READ, **more: Any) -> Any:
    """Declare an option that names files: one (``str``), ``list[str]`` or ``dict[str, str]``."""
    return option({} if form == dict[str, str] else None, metavar, text, form=form, role=role, **more)


def one_of(*choices: str) -> Check:
    return lambda flag, value: require_choice(flag, value, choices)


@dataclass(frozen=True)
class Settings:
    """Each field is an option, or the settings of a smaller part."""

    @classmethod
    def options(cls) -> Iterator[Option]:
        """Its own and those of its parts."""
        for item in fields(cls):
            if declared := item.metadata.get("option"):
                yield replace(
                    declared,
                    name=item.name,
                    flag=declared.flag or flag_of(item.name),
                    form=declared.form or item.type,
                    annotation=item.type,
                    group=(cls.__doc__ or "").splitlines()[0].rstrip("."),
                )
            elif item.default_factory is not MISSING:
                yield from item.default_factory.options()  # type: ignore[attr-defined]

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> Self:
        """Checked settings from a function's keywords. None stands for the default."""
        known = {option.name: option for option in cls.options()}
        for name in keywords.keys() - known.keys():
            raise TypeError(f"Unknown option '{name}'. {nearest(name, known)}")
        given = {name: value for name, value in keywords.items() if value is not None}
        chosen = [name for name in sorted(given) if given[name] is not False]
        for option in map(known.__getitem__, chosen):
            for value in _values(given[option.name]) if option.check else ():
                option.check(option.flag, value)  # type: ignore[misc]
            if option.needs and option.needs not in chosen:
                raise InputError(f"{option.flag} does nothing without {flag_of(option.needs)}. Give both.")
        return cls._built(given)

    @classmethod
    def _built(cls, given: Mapping[str, Any]) -> Self:
        values = {}
        for item in fields(cls):
            if "option" not in item.metadata:
                values[item.name] = item.default_factory._built(given)  # type: ignore[union-attr]
            elif item.name in given:
                values[item.name] = given[item.name]
        return cls(**values)

    @property
    def keywords(self) -> dict[str, Any]:
        """The value of every option, by name."""
        found: dict[str, Any] = {}
        for item in fields(self):
            value = getattr(self, item.name)
            found |= value.keywords if isinstance(value, Settings) else {item.name: value}
        return found

    def changed(self, **keywords: Any) -> Self:
        """A copy with other values of some options, in whichever part they are."""
        return self._built(self.keywords | keywords)

    @property
    def files(self) -> list[object]:
        """What is read, so that no output replaces it."""
        values = self.keywords
        named = [values[option.name] for option in self.options() if option.role == READ]
        return [source for value in named for source in _values(value)]


def part(settings: type[Settings]) -> Any:
    """Declare a field that holds the settings of a smaller part."""
    return field(default_factory=settings)


def _values(value: Any) -> list[Any]:
    if type(value).__module__.startswith("xarray"):  # its datasets are mappings too
        return [value]
    if isinstance(value, Mapping):
        return list(value.values())
    return list(value) if isinstance(value, list | tuple) else [value]


def takes(settings: type[Settings]) -> Callable[[F], F]:
    """For a function whose ``**options`` are these settings: show them in its signature, and to recipes."""

    def extend(function: F) -> F:
        signature = inspect.signature(function)
        *own, rest = signature.parameters.values()
        added = [
            inspect.Parameter(o.name, rest.KEYWORD_ONLY, default=o.default, annotation=o.annotation)
            for o in settings.options()
        ]
        described = "\n".join(f"{o.name}: {o.description}" for o in settings.options())
        function.__doc__ = f"{inspect.getdoc(function)}\n\n{described}"
        function.__dict__.update(
            __signature__=signature.replace(parameters=[*own, *added, rest]), settings=settings
        )
        return function

    return extend
