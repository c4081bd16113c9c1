"""``run`` and ``demo``: carrying out a recipe."""

import glob
from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

from bstats import ranges
from bstats.cli.data import files_of
from bstats.cli.keys import Key, keys_of
from bstats.cli.recipe_file import Step, own_or_shipped, read_recipe
from bstats.cli.story import Story
from bstats.errors import InputError
from bstats.figures.presentation import presented
from bstats.forecasts.selection.onto import described_grid
from bstats.paths import PathLike, check_outputs, output_folder, shipped
from bstats.settings import READ, WRITTEN
from bstats.variables import own_variables

DATA = "data:"
KEYWORDS = ("background", "rest", "others", "rain", "clear")  # masks and ensembles that are no files


def _mapped(value: Any, function: Callable[[str], list[str]]) -> Any:
    """Apply a function to a path, or to the paths in a list or mapping. Rows of a table stay."""
    if isinstance(value, dict):
        return {key: _mapped(item, function) for key, item in value.items()}
    if isinstance(value, list):
        return [part for item in value for part in (function(item) if isinstance(item, str) else [item])]
    paths = function(value)
    return paths[0] if len(paths) == 1 else paths


def _stem(path: str) -> str:
    """What an output shares with the files inside or beside it, such as B.nc with B.rain.nc."""
    return (Path(path).parts or ("",))[0].split(".")[0]


def _with_paths(steps: list[Step], recipe: Path, folder: Path) -> tuple[list[Step], list[Path]]:
    """Resolve the paths of a recipe's steps.

    Outputs go in ``folder``. An input is a data set, an earlier step's output, or beside the recipe. Also
    returns the recipe and the inputs beside it, which no output may replace.
    """
    written: set[str] = set()
    sources, targets, result = [recipe], [], []

    def read(name: str) -> list[str]:
        if name in KEYWORDS and name not in written:
            return [name]
        if name.startswith(DATA):
            return [str(path) for path in files_of(name.removeprefix(DATA))]
        if _stem(name) in written and not Path(name).is_absolute():
            return [str(folder / name)]
        path = recipe.parent / Path(name).expanduser()
        if not (path.exists() or glob.glob(str(path), recursive=True)):  # noqa: PTH207
            raise InputError(f"{recipe}: '{name}' is not beside the recipe, and no earlier step writes it.")
        sources.append(path)
        return [str(path)]

    def rule(text: str) -> str:
        """A class's rule may be a mask file."""
        name, sign, source = text.rpartition("=")
        return (
            text if any(mark in text for mark in "<>") or source == "rain" else name + sign + read(source)[0]
        )

    def inputs(given: dict[str, Any], keys: dict[str, Key]) -> dict[str, Any]:
        found = dict(given)
        for name, value in given.items():
            if name == "onto" and described_grid(value):
                continue
            if keys[name].role == READ:
                found[name] = _mapped(value, read)
            elif inner := keys[name].inner:
                found[name] = {label: inputs(options, inner) for label, options in value.items()}
            elif name == "classes":
                found[name] = _mapped(value, lambda text: [rule(text)])
        return found

    for step in steps:
        keys = keys_of(step.function)
        arguments = inputs(step.arguments, keys)
        for key in [name for name in arguments if keys[name].role == WRITTEN]:
            written.add(_stem(arguments[key]))
            targets.append(folder / Path(arguments[key]).expanduser())
            arguments[key] = str(targets[-1])
        result.append(Step(step.name, step.function, arguments))
    for target in targets:
        if not target.is_dir():
            check_outputs([target], sources)
    return result, sources


def _with_workers(step: Step, workers: int | None) -> Step:
    if workers is None or "workers" not in keys_of(step.function):
        return step
    return replace(step, arguments={"workers": workers} | step.arguments)


@own_variables()
def run(
    recipe: PathLike,
    output: PathLike | None = None,
    *,
    workers: int | None = None,
    date: str | datetime | None = None,
    variables: Mapping[str, object] | None = None,
) -> Path:
    """Run a recipe file, or a shipped recipe by name, and return the folder of its results.

    Its ``index.html`` shows them all. ``workers`` is for every step that takes it and does not set it.
    ``date`` and ``variables`` fill the recipe's placeholders, in place of its own.
    """
    ranges.check(workers=workers)
    path = own_or_shipped(recipe, shipped("recipes"), "recipe")
    plan = read_recipe(path, date, variables)
    folder = output_folder(Path("out", path.stem) if output is None else output)
    steps, sources = _with_paths(plan.steps, path, folder)
    with presented(**plan.shown):
        Story(plan.title, [_with_workers(step, workers) for step in steps], folder, sources).tell()
    return folder


def demo(output: PathLike = "bstats-demo") -> Path:
    """Write a synthetic ensemble as GRIB, estimate B from it, draw it and make an analysis."""
    return run(shipped("recipes") / "demo.yaml", output)
