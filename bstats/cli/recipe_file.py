"""Reading and checking a recipe. A step's keys are the arguments of its Python function."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from bstats.cli import steps
from bstats.cli.keys import Key, keys_of
from bstats.errors import InputError, nearest
from bstats.forecasts.catalogue.picking import parse_time
from bstats.messages import log
from bstats.paths import PathLike, existing
from bstats.placeholders import filled
from bstats.text import read_yaml

FORMAT_VERSION = 1
_NOTHING = ("", "~", "null")
_SHOWN = {"note": Key(str), "tidy": Key(bool), "width": Key(str), "style": Key(str)}
_TOP_KEYS = ("version", "title", "date", "variables", *_SHOWN, "steps")


@dataclass(frozen=True)
class Step:
    name: str
    function: Callable[..., Any]
    arguments: dict[str, Any]


@dataclass(frozen=True)
class Recipe:
    title: str
    steps: list[Step]
    shown: dict[str, Any]  # the choices for every figure


def own_or_shipped(given: PathLike, folder: Path, what: str) -> Path:
    """A user's file, or the one of that name in a shipped folder."""
    named = {path.stem: path for path in sorted(folder.glob("*.yaml"))}
    if Path(given).is_file() or Path(given).name != str(given):
        return existing(given, f"a {what}")
    if (name := str(given).removesuffix(".yaml")) not in named:
        raise InputError(
            f"{given}: no such file, and no shipped {what} has that name. {nearest(name, named)}"
        )
    return named[name]


def known_keys(where: str, given: Any, known: Any, what: str = "key") -> dict[str, Any]:
    """A YAML mapping with its keys in one spelling. Unknown ones are refused."""
    if not isinstance(given, dict):
        raise InputError(f"{where}: expected 'key: value' lines, and found {str(given)[:40]!r}.")
    tidy = {key.strip().lower().replace("-", "_"): value for key, value in given.items()}
    if len(tidy) < len(given):
        raise InputError(f"{where}: a {what} is given twice, in two spellings. Keep one.")
    for key in tidy:
        if key not in known:
            raise InputError(f"{where}: unknown {what} '{key}'. {nearest(key, known)}")
    return tidy


def checked(where: str, keys: dict[str, Key], given: Any) -> dict[str, Any]:
    """A YAML mapping as arguments of the types that the keys ask for."""
    arguments = {}
    for name, value in known_keys(where, given or {}, keys).items():
        if value in _NOTHING:
            continue
        try:
            arguments[name] = TypeAdapter(keys[name].form).validate_python(value)
        except ValidationError as error:
            raise InputError(f"{where}: '{name}' is {value!r}. {error.errors()[0]['msg']}.") from None
        if inner := keys[name].inner:
            arguments[name] = {k: checked(f"{where}, '{k}'", inner, v) for k, v in value.items()}
    for name, key in keys.items():
        if key.required and name not in arguments:
            raise InputError(f"{where}: the key '{name}' is missing. Add it.")
    return arguments


def check_version(path: Path, given: Any, newest: int = FORMAT_VERSION) -> None:
    version = re.fullmatch(r"[vV]?0*([1-9]\d{0,8})(?:[.,]0+)*", str(given).strip())
    if not version:
        raise InputError(
            f"{path}: its version is {str(given)[:40]!r}. That is the version of the recipe format, a whole "
            f"number; write 'version: {newest}'."
        )
    if int(version[1]) > newest:
        raise InputError(
            f"{path}: has version {given}, and this bstats reads up to {newest}. Upgrade bstats."
        )


def variables_of(path: Path, declared: Any, given: Mapping[str, object] | None) -> dict[str, object]:
    """The values of the variables that a file declares: those ``given``, or else its own."""
    values = checked(str(path), {"variables": Key(dict[str, str])}, {"variables": declared or {}})[
        "variables"
    ]
    for name in given or {}:
        if name not in values:
            raise InputError(f"{path}: has no variable '{name}' to set. {nearest(name, values)}")
    values |= {name: str(value) for name, value in (given or {}).items()}
    for name, value in values.items():
        if name == "date" or not name.isidentifier():
            raise InputError(f"{path}: '{name}' cannot name a variable. Use another word, of letters and _.")
        if value in _NOTHING:
            raise InputError(f"{path}: the variable '{name}' has no value. Add --set {name}=VALUE.")
    return dict(values)


def _with_values(path: Path, recipe: dict[str, Any], date: object, given: Mapping[str, object] | None) -> Any:
    """The recipe with its variables and its date filled in. Variables may hold the date."""
    declared, own_date = recipe.pop("variables", None), recipe.pop("date", None)
    recipe = filled(recipe, variables_of(path, declared, given))
    if date is None and own_date is None:
        return recipe
    if date is None and own_date in _NOTHING:
        raise InputError(f"{path}: takes a date, and has none of its own. Add --date TIME.")
    if "{date" not in str(recipe):
        log.warning("%s: has no {date} in it, so the date changes nothing.", path)
    time = parse_time(f"{path}: date", own_date) if date is None else parse_time("--date", date)
    return filled(recipe, {"date": time})


def read_recipe(path: Path, date: object = None, variables: Mapping[str, object] | None = None) -> Recipe:
    """A recipe, with its placeholders filled and every step checked."""
    recipe = known_keys(str(path), read_yaml(path), _TOP_KEYS)
    check_version(path, recipe.get("version") or "1")
    recipe = _with_values(path, recipe, date, variables)
    if not isinstance(recipe.get("steps"), list) or not recipe["steps"]:
        raise InputError(f"{path}: has no list of steps. Add 'steps:' with lines such as '- estimate: ...'.")
    known, result = steps.available(), []
    for number, entry in enumerate(recipe["steps"], 1):
        where = f"{path}, step {number}"
        if isinstance(entry, dict) and len(entry) != 1:
            raise InputError(
                f"{where}: has the keys {', '.join(entry)}. Give one step, and indent its keys below it."
            )
        ((name, given),) = known_keys(where, entry, known, "step").items()
        function = known[name]()
        if function is steps.say and isinstance(given, str):
            given = {"text": given}
        result.append(Step(name, function, checked(f"{where} ({name})", keys_of(function), given)))
    shown = checked(str(path), _SHOWN, {key: recipe[key] for key in _SHOWN if key in recipe})
    if "style" in shown:
        shown["style"] = path.parent / Path(shown["style"]).expanduser()
    return Recipe(str(recipe.get("title", path.stem)), result, shown)
