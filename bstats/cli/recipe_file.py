"""Reading and checking a recipe. A step's keys are the arguments of its Python function."""

import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_args, get_type_hints

import yaml
from pydantic import TypeAdapter, ValidationError

from bstats.cli import steps
from bstats.errors import InputError, nearest
from bstats.io.text import read_text

FORMAT_VERSION = 1
MOST_BYTES = 100_000
_TOP_KEYS = ("version", "title", "steps")

# Keys that name files: what each may hold.
_ONE, _SEVERAL = str, str | list[str]
READ: dict[str, Any] = {
    "inputs": _SEVERAL,
    "b": _ONE,
    "background": _SEVERAL,
    "obs": _SEVERAL,
    "truth": _SEVERAL,
}
WRITTEN: dict[str, Any] = dict.fromkeys(("output", "figures", "increment", "feedback"), _ONE)


@dataclass(frozen=True)
class Step:
    name: str
    function: Callable[..., Any]
    arguments: dict[str, Any]


class _Loader(yaml.BaseLoader):
    """Leaves every value as text for its argument's type to decide, so that 010 is ten and "no" a word."""

    def compose_node(self, parent: Any, index: Any) -> Any:
        if self.check_event(yaml.AliasEvent):
            raise yaml.MarkedYAMLError(None, None, "aliases are not allowed", self.peek_event().start_mark)
        return super().compose_node(parent, index)

    def construct_mapping(self, node: Any, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if str(key.value) in seen:
                raise yaml.MarkedYAMLError(None, None, f"'{key.value}' is given twice", key.start_mark)
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)


def _parse(path: Path) -> Any:
    text = read_text(path, MOST_BYTES).replace("\u00a0", " ")
    text = re.sub(r"(?m)^[ \t]+|[ \t]+$", lambda blanks: blanks[0].expandtabs(2), text)
    try:
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(f"{path}, line {line}: {error.problem}. Correct the YAML.") from None
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(
            f"{path}: is not YAML that can be read ({type(error).__name__}). Correct it."
        ) from None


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


def _arguments(where: str, function: Callable[..., Any], given: Any) -> dict[str, Any]:
    types, required = get_type_hints(function), []
    del types["return"]
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind == parameter.VAR_KEYWORD:
            types |= get_type_hints(get_args(types.pop(name))[0])
        elif parameter.default is parameter.empty:
            required.append(name)
    arguments = {
        key: value
        for key, value in _keys(where, given or {}, types).items()
        if value not in ("", "~", "null")
    }
    for name in required:
        if name not in arguments:
            raise InputError(f"{where}: the key '{name}' is missing. Add it.")
    for name, value in arguments.items():
        try:
            arguments[name] = TypeAdapter((types | READ | WRITTEN)[name]).validate_python(value)
        except ValidationError as error:
            raise InputError(f"{where}: '{name}' is {value!r}. {error.errors()[0]['msg']}.") from None
    return arguments


def read_recipe(path: Path) -> tuple[str, list[Step]]:
    """The title and the checked steps."""
    recipe = _keys(str(path), _parse(path), _TOP_KEYS)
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
