"""One declaration gives the flag, the keyword and the recipe key."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass

import pytest
import typer
from typer.testing import CliRunner

import var
from bstats.cli.keys import keys_of
from bstats.cli.options import GroupedCommand, also, arguments
from bstats.errors import InputError
from bstats.ranges import Range
from bstats.settings import READ, WRITTEN, Settings, file, option, part, switch, takes
from var.options import AnalysisSettings


@dataclass(frozen=True)
class Oven(Settings):
    """The oven."""

    heat: float = option(180.0, "X", "How hot.", check=Range(0, float("inf")), needs="dishes")
    dishes: list[str] | None = file("FILE", "What to bake.", list[str])
    minutes: Mapping[str, float] = option({}, "NAME=X", "How long.", check=Range(0, float("inf")))
    fan: bool = switch("Blow.", True)


@dataclass(frozen=True)
class Kitchen(Settings):
    oven: Oven = part(Oven)


def test_a_declared_option_is_a_flag_a_keyword_and_a_recipe_key():
    @takes(Kitchen)
    def bake(**options):
        """Bake."""
        return Kitchen.of(options)

    seen, app = [], typer.Typer(rich_markup_mode=None)

    @app.command(cls=GroupedCommand)
    @also(Kitchen)
    def command(**options):
        seen.append(bake(**arguments(locals() | {"seen": None, "bake": None})))

    CliRunner().invoke(app, ["--heat", "90", "--dishes", "a", "--minutes", "a=5", "--no-fan"])
    CliRunner().invoke(app, [])
    assert seen == [Kitchen(Oven(90.0, ["a"], {"a": 5.0}, False)), Kitchen()]
    assert seen[0].files == ["a"] and seen[0].changed(heat=1).oven.heat == 1
    assert (
        "How hot. Range: 0 or more. Default: 180.0."
        in CliRunner().invoke(app, ["--help"]).output.split("The oven:")[1]
    )
    assert inspect.signature(bake).parameters["heat"].default == 180 and "How hot." in bake.__doc__
    assert {name: key.role for name, key in keys_of(bake).items() if key.role} == {"dishes": READ}
    for wrong, words in (({"heat": 1}, "without --dishes"), ({"minutes": {"a": -1}}, "--minutes takes")):
        with pytest.raises(InputError, match=words):
            bake(**wrong)
    with pytest.raises(TypeError, match="Did you mean 'heat'"):
        bake(haet=1)


def test_recipes_tell_inputs_from_outputs_by_their_types():
    assert keys_of(var.analyse)["feedback"].role == WRITTEN and keys_of(var.tune)["feedback"].role == READ
    assert keys_of(var.compare)["experiments"].inner["b"].role == READ
    assert keys_of(var.verify)["experiments"].role == READ and keys_of(var.verify)["region"].role is None


def test_help_of_analyse_shows_every_option_in_its_group(cli):
    sections = {text.partition(":")[0]: text for text in cli("analyse", "--help").split("\n\n")}
    assert all(option.flag in sections[option.group] for option in AnalysisSettings.options())
