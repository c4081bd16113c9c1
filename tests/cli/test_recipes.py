import pytest

from bstats.cli.recipe_file import read_recipe
from bstats.forecasts import datasets
from bstats.paths import shipped
from tests.figures.test_report import Page

# The other two are run from a wheel, with their figures painted.
RECIPES = sorted(path for path in shipped("recipes").glob("*.yaml") if path.stem not in ("demo", "storm"))


@pytest.mark.filterwarnings("error:constrained_layout")
@pytest.mark.parametrize("recipe", RECIPES, ids=lambda path: path.stem)
def test_shipped_recipe_runs(cli, data, recipe, tmp_path, sketched):
    for entry in datasets.registry():
        if f"data:{entry.name}" in recipe.read_text():
            data(entry.file)
    cli("run", recipe.stem, "-o", tmp_path)
    for step in read_recipe(recipe).steps:
        assert "output" not in step.arguments or (tmp_path / step.arguments["output"]).exists()
    figures = list(tmp_path.rglob("*.png"))
    page = Page((tmp_path / "index.html").read_text())
    assert all((tmp_path / link).exists() for link in page.links if not link.startswith("data:"))
    aside = "numbers" if read_recipe(recipe).shown.get("tidy") else ""
    assert figures and all(f.with_suffix(".pdf").stat().st_size for f in figures)
    assert all(
        (f.parent / aside / f"{f.stem}{end}").stat().st_size for f in figures for end in (".csv", ".txt")
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("stesp: []", "Did you mean 'steps'"),
        ("steps:\n- estimat: {}", "Did you mean 'estimate'"),
        ("steps:\n- estimate: {inputs: a, diferences: nmc}", "Did you mean 'differences'"),
        ("steps:\n- analyse: {b: a, background: a, rednmk: 1}", "Did you mean 'rednmc'"),
        ("steps:\n- estimate: {output: B.nc}", "'inputs' is missing"),
        ("steps:\n- synthetic: {output: a, nx: many}", "'nx' is 'many'"),
        ("steps:\n- synthetic: {output: a, nx: 8, nx: 9}", "line 2: 'nx' is given twice"),
        ("steps:\n- synthetic: {output: a}\n- estimate: {inputs: elsewhere}", "no earlier step writes it"),
        ("steps:\n- estimate: {inputs: 'data:arome-artic'}", "Did you mean 'arome-arctic'"),
        ("version: 2\nsteps: []", "Upgrade bstats"),
        ("steps:\n- evaluate: {inputs: a, b: a, experiments: {x: {ensembel: a}}}", "Did you mean 'ensemble'"),
        ("steps: [", "line 1"),
        ("title: &a x\nsteps: *a", "aliases"),
        ("#" * 200_000, "the limit"),
    ],
    ids=range(14),
)
def test_bad_recipe_is_refused_before_any_step(cli, tmp_path, text, words):
    (tmp_path / "r.yaml").write_text(text)
    assert words in cli("run", tmp_path / "r.yaml", "-o", tmp_path / "out", status=2)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_recipe_as_windows_saves_it(tmp_path, encoding):
    text = "Title: Météo\r\nsteps:\r\n\t- synthetic:\r\n\t\t\toutput: no\r\n\t\t\tspacing-km: 010\r\n"
    (tmp_path / "r.yaml").write_bytes(text.encode(encoding))
    recipe = read_recipe(tmp_path / "r.yaml")
    (step,) = recipe.steps
    assert (recipe.title, step.arguments) == ("Météo", {"output": "no", "spacing_km": 10.0})


def test_a_recipe_takes_a_date_and_variables(cli, tmp_path):
    (recipe := tmp_path / "daily.yaml").write_text(
        "date:\nvariables:\n  size: 12\n  name:\nsteps:\n  - say: '{other} stays'\n"
        "  - synthetic: {output: '{name}_{date-6h:%d%H}', nx: '{size}', ny: 10, levels: 2, dates: 1}"
    )
    assert "--set name=" in cli("run", recipe, "--date", "2024060100", status=2)
    assert "--date" in cli("run", recipe, "--set", "name=a", status=2)
    assert "no variable 'sise'" in cli("run", recipe, "--set", "sise=1", status=2)
    given = ["--date", "2024-06-01T00:00", "--set", "name=a: b", "--set", "size=14", "-o", tmp_path]
    assert "{other} stays" in cli("run", recipe, *given)
    assert "14x10" in cli("inspect", tmp_path / "a: b_3118")
