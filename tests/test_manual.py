"""The manual's commands and snippets work."""

import re

import pandas as pd
import pytest
import typer

import bstats
from bstats.cli.main import app
from bstats.paths import shipped
from docs.tools.snippets import ROOT, blocks, commands, follow

PAGES = sorted(str(path.relative_to(ROOT)) for path in [ROOT / "README.md", *ROOT.glob("d*/*.md")])


@pytest.fixture
def empty(tmp_path, monkeypatch, sketched):
    """The folder that the reader works in."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_readme(empty):
    shell = [
        command for language, block in blocks("README.md") if language == "sh" for command in commands(block)
    ]
    assert shell == [["pip", "install", "."], ["bstats", "run", "storm"]]  # as tests/cli/test_package.py does
    assert follow("README.md", languages=["python"]) and (empty / "report" / "sigma_b.png").exists()


def test_tutorial_and_the_figures_that_follow_from_it(empty):
    assert follow("docs/tutorial.md") and follow("docs/figures.md")
    rmse = pd.read_csv("scores/scores.csv").groupby(["experiment", "variable"])["rmse"].mean()
    assert rmse["analysis", "u"] < rmse["forecast", "u"]
    shown = re.findall(r"\(pictures/(\w+\.png)\)", (ROOT / "docs/tutorial.md").read_text(encoding="utf-8"))
    assert shown and set(shown) <= {path.name for path in empty.rglob("*.png")}


def test_path_for_aladin(empty):
    assert follow("docs/aladin.md") and (empty / "errgrib").read_bytes().startswith(b"GRIB")


@pytest.mark.parametrize("page", ["changing", "operator", "first-b", "making-an-ensemble", "tuning", "paper"])
def test_examples_of_a_page(empty, page):
    assert follow(f"docs/{page}.md")


def test_path_for_wrf(data, empty):
    for file in sorted(data("ensembles/wrf-synoptic").glob("*/*12:00:00"))[:2]:
        (empty / "members" / file.parent.name).mkdir(parents=True)
        (empty / "members" / file.parent.name / file.name).symlink_to(file)
    for name in ("wrfinput_d01", "wrfbdy_d01"):
        (empty / name).symlink_to(data(f"reference/wrf-start/{name}"))
    assert follow("docs/wrf.md")
    assert all((empty / name).stat().st_size for name in ("be.dat", "run/wrfinput_d01", "run/wrfbdy_d01"))


def test_recipe_of_the_manual(empty):
    ((_, text),) = blocks("docs/recipes.md")
    (empty / "mine.yaml").write_text(text)
    assert (bstats.run("mine.yaml") / "report" / "index.html").exists()


def test_every_shipped_recipe_is_listed():
    text = (ROOT / "docs" / "recipes.md").read_text(encoding="utf-8")
    assert not [path.stem for path in shipped("recipes").glob("*.yaml") if f"`{path.stem}`" not in text]


def flags_of(command):
    return {flag for parameter in command.params for flag in parameter.opts + parameter.secondary_opts}


@pytest.mark.parametrize("page", PAGES)
def test_commands_and_flags_exist(page):
    group, text = typer.main.get_command(app), (ROOT / page).read_text(encoding="utf-8")
    flags = {name: flags_of(command) | flags_of(group) for name, command in group.commands.items()}
    for name, rest in re.findall(r"(?:^ *|`)bstats ([a-z][\w-]+) ((?:\\\n|[^`\n])*)", text, re.MULTILINE):
        if re.search(r"(^|[ \[])--?[a-z]", rest):  # or else it is a sentence
            assert set(re.findall(r"(?<![\w-])--?[a-z][\w-]*", rest)) <= flags[name], f"bstats {name} {rest}"
    if page != "docs/performance.md":  # whose benchmarks have flags of their own
        assert set(re.findall(r"`(--[a-z][\w-]*)", text)) <= {"--help"}.union(*flags.values())
    for language, block in blocks(page):
        if language == "python":
            compile(block, page, "exec")
