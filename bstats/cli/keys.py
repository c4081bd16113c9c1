"""The keys of a recipe's step, found from its function's arguments and settings."""

import inspect
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, get_args, get_origin, get_type_hints

from bstats.settings import READ, WRITTEN, Settings

OUTPUTS = ("output", "figures")  # in every function; other outputs have the type ``Written``
_SEVERAL = str | list[str]
_ROW = dict[str, str]


@dataclass(frozen=True)
class Key:
    form: Any  # its type in a recipe, where Python's objects can only be file names
    role: str | None = None  # READ or WRITTEN, if it names files
    required: bool = False
    inner: "dict[str, Key] | None" = None  # if it holds named sets of options: their keys


def _mentioned(annotation: Any) -> Iterator[Any]:
    """A type and all that it is made of."""
    yield annotation
    for argument in get_args(annotation):
        yield from _mentioned(argument)


def _keys_of_settings(settings: type[Settings]) -> dict[str, Key]:
    return {o.name: Key(_SEVERAL if o.form == list[str] else o.form, o.role) for o in settings.options()}


def _form_of_files(annotation: Any) -> Any:
    if get_origin(annotation) is Mapping:
        return dict[str, _SEVERAL]
    containers = [kind for kind in _mentioned(annotation) if get_origin(kind) in (Iterable, Sequence)]
    form: Any = str
    if containers:
        has_rows = any(get_origin(kind) is Mapping for kind in _mentioned(containers[0]))
        form = str | list[str | _ROW] if has_rows else _SEVERAL
    if any(get_origin(kind) is Mapping for kind in get_args(annotation)):
        form |= dict[str, str]
    return form


def _key(name: str, annotation: Any, required: bool) -> Key:
    mentioned = list(_mentioned(annotation))
    marks = [mark for kind in mentioned if get_origin(kind) is Annotated for mark in kind.__metadata__]
    for mark in marks:
        if isinstance(mark, type) and issubclass(mark, Settings):
            return Key(dict[str, Any], None, required, _keys_of_settings(mark))
    if any(get_origin(kind) is os.PathLike for kind in mentioned):
        role = WRITTEN if name in OUTPUTS or WRITTEN in marks else READ
        return Key(_form_of_files(annotation), role, required)
    return Key(str if annotation is Any else annotation, None, required)


def keys_of(function: Callable[..., Any]) -> dict[str, Key]:
    settings = getattr(function, "settings", None)
    declared = _keys_of_settings(settings) if settings else {}
    types, own = get_type_hints(function, include_extras=True), {}
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind != parameter.VAR_KEYWORD:
            required = parameter.default is parameter.empty
            own[name] = declared.get(name) or _key(name, types[name], required)
        elif not settings:  # Unpack[a TypedDict]
            own |= {key: Key(kind) for key, kind in get_type_hints(get_args(types[name])[0]).items()}
    return own
