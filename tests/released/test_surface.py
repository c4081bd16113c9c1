"""Every name, argument, command, flag and recipe key of every release is still there."""

import json
from pathlib import Path

import pytest

import bstats
import var
from tests.released.write import surface

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/surface.json"))


@pytest.fixture(scope="module", params=RELEASES, ids=lambda folder: folder.name)
def released(request):
    return json.loads((request.param / "surface.json").read_text())


@pytest.fixture(scope="module")
def today():
    return surface()


def test_functions_and_classes_take_the_same_calls(released, today):
    assert set(released["python"]) <= set(today["python"])
    for name, old in released["python"].items():
        new = today["python"][name]
        assert new["positional"][: len(old["positional"])] == old["positional"], name
        assert set(new["required"]) <= set(old["required"]), name
        if not new["more"]:
            assert set(old["keyword"]) <= set(new["positional"] + new["keyword"]), name


def test_keywords_outside_the_signature_are_still_known(released, tmp_path):
    """A call that gets as far as looking for its B has had its keywords accepted."""
    absent = tmp_path / "absent.nc"
    for name, old in released["python"].items():
        if old["more"]:
            package, step = name.split(".")
            keywords = dict.fromkeys(set(released["recipes"][step]) - {*old["positional"], *old["keyword"]})
            assert keywords or old["keyword"]
            if keywords:
                with pytest.raises(bstats.InputError, match=r"absent\.nc"):
                    getattr({"bstats": bstats, "var": var}[package], step)(absent, absent, **keywords)


def test_commands_take_the_same_flags(released, today):
    assert set(released["commands"]) <= set(today["commands"])
    for name, old in released["commands"].items():
        new = today["commands"][name]
        assert new["arguments"][: len(old["arguments"])] == old["arguments"], name
        assert set(new["required"]) <= set(old["required"]), name
        for kind in ("switches", "valued", "repeatable"):
            assert set(old[kind]) <= set(new[kind]), name


def test_recipes_take_the_same_keys(released, tmp_path):
    """The first key to be refused is the false one at the end."""
    for step, keys in released["recipes"].items():
        lines = [f"      {key}:" for key in [*keys, "never_released"]]
        (tmp_path / "recipe.yaml").write_text("\n".join(["steps:", f"  - {step}:", *lines]))
        with pytest.raises(bstats.InputError, match="unknown key 'never_released'"):
            bstats.run(tmp_path / "recipe.yaml", tmp_path)
