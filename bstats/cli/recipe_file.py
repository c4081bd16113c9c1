"""Reading and checking a recipe. A step's keys are the arguments of its Python function."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_args, get_origin, get_type_hints, is_typeddict

from pydantic import TypeAdapter, ValidationError

from bstats.cli import steps
from bstats.errors import InputError, nearest
from bstats.text import read_yaml

FORMAT_VERSION = 1
_TOP_KEYS = ("version", "title", "steps")

# Keys that name files, to be read or written.
READ = {
    "inputs",
    "b",
    "background",
    "obs",
    "truth",
    "onto",
    "paired",
    "like",
    "source",
    "maps",
    "errors",
    "analysis",
}
READ |= {
    "b_class",
    "mask",
    "sigma_b",
    "ensemble",
    "alpha_variance",
    "large_scale",
    "v",
    "host",
    "host_background",
    "reference",
}
WRITTEN = {"output", "figures", "increment", "feedback", "inflation"}

_SEVERAL = str | list[str]
_FILES: dict[Any, Any] = {"obs": str | list[str | dict[str, str]], "scheduler": str}
_FILES |= dict.fromkeys(("b_class", "mask", "alpha_variance"), dict[str, str])


@dataclass(frozen=True)
class Step:
    name: str
    function: Callable[..., Any]
    arguments: dict[str, Any]


def _keys(where: str, given: Any, known: Any, what: str = "key") -> dict[str, Any]:
    if not isinstance(given, dict):
        raise InputError(f"{where}: expected 'key: value' lines, and found {str(given)[:40]!r}.")
    tidy = {key.strip().lower().replace("-", "_"): value for key, value in given.items()}
    if len(tidy) < len(given):
        raise InputError(f"{where}: a {what} is given twice, in two spellings. Keep one.")
    for key in tidy:
        if key not in known:
            raise InputError(f"{where}: unknown {what} '{key}'. {nearest(key, known)}")
    return tidy


def _as_written(name: str, annotation: Any) -> Any:
    """The type that a value has in a recipe, where Python's objects can only be file names."""
    if name in _FILES or ("bstats" not in (text := str(annotation)) and "PathLike" not in text):
        return _FILES.get(name, annotation)
    if get_origin(annotation) is Mapping:
        return dict[str, _SEVERAL]
    several = _SEVERAL if "Iterable" in text or "Sequence" in text else str
    return several | dict[str, str] if "Mapping" in text else several


def _checked(where: str, types: dict[str, Any], given: Any) -> dict[str, Any]:
    arguments = {
        key: value
        for key, value in _keys(where, given or {}, types).items()
        if value not in ("", "~", "null")
    }
    for name, value in arguments.items():
        inner = [
            kind
            for part in (types[name], *get_args(types[name]))
            for kind in get_args(part)
            if is_typeddict(kind)
        ]
        try:
            if inner:  # named sets of options
                sets = TypeAdapter(dict[str, Any]).validate_python(value)
                arguments[name] = {
                    k: _checked(f"{where}, '{k}'", get_type_hints(inner[0]), v) for k, v in sets.items()
                }
            else:
                arguments[name] = TypeAdapter(_as_written(name, types[name])).validate_python(value)
        except ValidationError as error:
            raise InputError(f"{where}: '{name}' is {value!r}. {error.errors()[0]['msg']}.") from None
    return arguments


def _arguments(where: str, function: Callable[..., Any], given: Any) -> dict[str, Any]:
    types, required = get_type_hints(function), []
    del types["return"]
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind == parameter.VAR_KEYWORD:
            types |= get_type_hints(get_args(types.pop(name))[0])
        elif parameter.default is parameter.empty:
            required.append(name)
    arguments = _checked(where, types, given)
    for name in required:
        if name not in arguments:
            raise InputError(f"{where}: the key '{name}' is missing. Add it.")
    return arguments


def read_recipe(path: Path) -> tuple[str, list[Step]]:
    """The title and the checked steps."""
    recipe = _keys(str(path), read_yaml(path), _TOP_KEYS)
    if (version := recipe.get("version", "1")) not in [str(n + 1) for n in range(FORMAT_VERSION)]:
        raise InputError(
            f"{path}: has version {version}, and this bstats reads up to {FORMAT_VERSION}. Upgrade bstats."
        )
    if not isinstance(recipe.get("steps"), list) or not recipe["steps"]:
        raise InputError(f"{path}: has no list of steps. Add 'steps:' with lines such as '- estimate: ...'.")
    known, result = steps.available(), []
    for number, entry in enumerate(recipe["steps"], 1):
        where = f"{path}, step {number}"
        if isinstance(entry, dict) and len(entry) != 1:
            raise InputError(
                f"{where}: has the keys {', '.join(entry)}. Give one step, and indent its keys below it."
            )
        ((name, given),) = _keys(where, entry, known, "step").items()
        function = known[name]()
        result.append(Step(name, function, _arguments(f"{where} ({name})", function, given)))
    return str(recipe.get("title", path.stem)), result
