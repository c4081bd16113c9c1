"""Reading and checking a recipe. A step's keys are the arguments of its Python function."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from bstats.cli import steps
from bstats.cli.keys import Key, keys_of
from bstats.errors import InputError, nearest
from bstats.text import read_yaml

FORMAT_VERSION = 1
_SHOWN = {"note": Key(str), "tidy": Key(bool)}
_TOP_KEYS = ("version", "title", *_SHOWN, "steps")


@dataclass(frozen=True)
class Step:
    name: str
    function: Callable[..., Any]
    arguments: dict[str, Any]


@dataclass(frozen=True)
class Recipe:
    title: str
    steps: list[Step]
    note: str | None = None  # for every figure
    tidy: bool = False  # whether figures' numbers and captions have a folder of their own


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


def _checked(where: str, keys: dict[str, Key], given: Any) -> dict[str, Any]:
    arguments = {}
    for name, value in _keys(where, given or {}, keys).items():
        if value in ("", "~", "null"):
            continue
        try:
            arguments[name] = TypeAdapter(keys[name].form).validate_python(value)
        except ValidationError as error:
            raise InputError(f"{where}: '{name}' is {value!r}. {error.errors()[0]['msg']}.") from None
        if inner := keys[name].inner:
            arguments[name] = {k: _checked(f"{where}, '{k}'", inner, v) for k, v in value.items()}
    for name, key in keys.items():
        if key.required and name not in arguments:
            raise InputError(f"{where}: the key '{name}' is missing. Add it.")
    return arguments


def _check_version(path: Path, given: Any) -> None:
    version = re.fullmatch(r"[vV]?0*([1-9]\d{0,8})(?:[.,]0+)*", str(given).strip())
    if not version:
        raise InputError(
            f"{path}: its version is {str(given)[:40]!r}. That is the version of the recipe format, a whole "
            f"number; write 'version: {FORMAT_VERSION}'."
        )
    if int(version[1]) > FORMAT_VERSION:
        raise InputError(
            f"{path}: has version {given}, and this bstats reads up to {FORMAT_VERSION}. Upgrade bstats."
        )


def read_recipe(path: Path) -> Recipe:
    """With every step checked."""
    recipe = _keys(str(path), read_yaml(path), _TOP_KEYS)
    _check_version(path, recipe.get("version") or "1")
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
        if function is steps.say and isinstance(given, str):
            given = {"text": given}
        result.append(Step(name, function, _checked(f"{where} ({name})", keys_of(function), given)))
    shown = _checked(str(path), _SHOWN, {key: recipe[key] for key in _SHOWN if key in recipe})
    return Recipe(str(recipe.get("title", path.stem)), result, **shown)
