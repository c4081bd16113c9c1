"""Write a release's fixtures, all synthetic: run ``python write.py NUMBER`` with that release installed.

A folder is never written again. The tests call ``use`` and ``surface`` too, with today's code.
"""

import contextlib
import inspect
import json
import shutil
import sys
import tempfile
from pathlib import Path

import typer
import xarray as xr

import bstats
import bstats.figures
import var
from bstats.cli.main import app

RECIPE = """\
version: 1
title: A recipe as it was stored with the release
steps:
  - analyse:
      b: B.nc
      background: ensemble/{background}
      obs: obs.csv
      sigma_b: maps.nc
      rednmc: 0.8
      output: analysis.grib2
      feedback: feedback.recipe.csv
"""


def arguments(function):
    try:
        every = inspect.signature(function).parameters.values()
    except ValueError:  # an exception
        every = []
    named = [p for p in every if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
    return {
        "positional": [p.name for p in named if p.kind == p.POSITIONAL_OR_KEYWORD],
        "keyword": [p.name for p in named if p.kind == p.KEYWORD_ONLY],
        "required": [p.name for p in named if p.default is p.empty],
        "more": any(p.kind == p.VAR_KEYWORD for p in every),
    }


def flags(command):
    options = [p for p in command.params if p.param_type_name == "option"]
    return {
        "arguments": [p.nargs for p in command.params if p not in options],
        "switches": [flag for p in options if p.is_flag for flag in p.opts + p.secondary_opts],
        "valued": [flag for p in options if not p.is_flag for flag in p.opts],
        "repeatable": [flag for p in options if p.multiple for flag in p.opts],
        "required": [flag for p in options if p.required for flag in p.opts],
    }


def surface():
    root = typer.main.get_command(app)
    context = typer.Context(root)
    commands = {name: root.get_command(context, name) for name in root.list_commands(context)}
    return {
        "python": {
            f"{module.__name__}.{name}": arguments(getattr(module, name))
            for module in (bstats, bstats.figures, var)
            for name in module.__all__
        },
        "commands": {name: flags(command) for name, command in {"": root, **commands}.items()},
    }


def recipe_keys():
    from bstats.cli import keys, steps

    return {step: list(keys.keys_of(load())) for step, load in steps.available().items()}


def store(folder):
    """The files that a user keeps."""
    statistics = bstats.ErrorStatistics(lengths=(2, 1.5, 1.5, 1.2))
    ensemble = bstats.SyntheticEnsemble(
        nx=16, ny=12, levels=2, members=6, dates=4, statistics=statistics, rain_fraction=0.4
    )
    files = ensemble.write("all")
    first = files[:6]
    bstats.estimate(files, "B.nc", classes="rain")
    bstats.estimate(files[:12], "B.early.nc", truncation=5, variables="t,q")
    bstats.estimate(files[12:], "B.late.nc", truncation=5, variables="t,q")
    bstats.sigmab(first, "maps.nc", b="B.nc", length_scales=False)
    var.simulate_obs(first[-1], "obs.csv", stations=3)
    Path("ensemble").mkdir()
    for file in first[:4]:
        shutil.copy(file, "ensemble")
    Path("recipe.yaml").write_text(RECIPE.format(background=first[0].name))
    var.etkf("ensemble", first[0], "obs.csv", "members", inflation="inflation.json")
    shutil.copytree("ensemble", folder / "ensemble")
    for name in [
        "B.nc",
        "B.rain.nc",
        "B.early.nc",
        "B.late.nc",
        "maps.nc",
        "obs.csv",
        "recipe.yaml",
        "inflation.json",
    ]:
        shutil.copy(name, folder)


def use(folder, output):
    """What the files give."""
    background, obs = min((folder / "ensemble").iterdir()), folder / "obs.csv"
    for name in ("B", "B.rain", "B.early"):
        bstats.diagnose(folder / f"{name}.nc", output / f"diagnostics.{name}.nc")
    var.analyse(folder / "B.nc", background, obs, feedback=output / "feedback.plain.csv")
    var.analyse(
        folder / "B.nc",
        background,
        obs,
        feedback=output / "feedback.class.csv",
        b_class={"rain": folder / "B.rain.nc"},
        mask={"rain": "background"},
    )
    bstats.run(folder / "recipe.yaml", output)


def numbers(path):
    """Every array of a NetCDF file with its dimensions and unit, as plain lists."""
    with xr.open_datatree(path) as tree:
        return {
            f"{node.path}/{name}": [list(array.dims), array.attrs.get("units"), array.values.tolist()]
            for node in tree.subtree
            for name, array in node.dataset.data_vars.items()
        }


if __name__ == "__main__":
    target = Path(__file__).resolve().with_name(sys.argv[1])
    (gave := target / "gave").mkdir(parents=True)
    (target / "surface.json").write_text(json.dumps(surface() | {"recipes": recipe_keys()}) + "\n")
    with tempfile.TemporaryDirectory() as work, contextlib.chdir(work):
        store(target)
        use(target, Path(work))
        for table in Path().glob("feedback.*.csv"):
            shutil.copy(table, gave)
        for file in Path().glob("diagnostics.*.nc"):
            (gave / file.name).with_suffix(".json").write_text(json.dumps(numbers(file)) + "\n")
